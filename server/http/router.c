#include "server/http/router.h"

#include "server/http/call.h"
#include "server/http/guard.h"
#include "server/http/relay.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define HEX_BASE 16
#define EMPTY_OBJECT "{}"

enum placeholder {
    PLACE_NAMESPACE,
    PLACE_NAME,
    PLACE_KEY,
    PLACE_COUNT,
};

static const char *const placeholders[PLACE_COUNT] = {"{namespace}", "{name}", "{key}"};

/* What stands in a path for each placeholder, still encoded; `data` is NULL for the others. */
struct captures {
    struct slice parts[PLACE_COUNT];
};

/* ---- Finding the route ---- */

static enum placeholder placeholder_at(const char *pattern)
{
    enum placeholder place = PLACE_NAMESPACE;
    while (place < PLACE_KEY &&
           strncmp(pattern, placeholders[place], strlen(placeholders[place])) != 0) {
        place++;
    }
    return place;
}

static bool matches(const char *pattern, const char *path, struct captures *captures)
{
    *captures = (struct captures){0};

    while (*pattern != '\0') {
        if (*pattern == '{') {
            enum placeholder place = placeholder_at(pattern);
            size_t size = place == PLACE_KEY ? strlen(path) : strcspn(path, "/");
            captures->parts[place] = slice_of(path, size);
            pattern += strlen(placeholders[place]);
            path += size;
        } else if (*pattern++ != *path++) {
            return false;
        }
    }
    return *path == '\0';
}

static const struct route *find_route(const char *method, const char *path,
                                      struct captures *captures)
{
    size_t count = 0;
    const struct route *routes = routes_list(&count);

    for (size_t i = 0; i < count; i++) {
        if (strcmp(routes[i].method, method) == 0 && matches(routes[i].path, path, captures)) {
            return &routes[i];
        }
    }
    return NULL;
}

static void refuse_path(struct call *call, const char *method, const char *path)
{
    size_t count = 0;
    const struct route *routes = routes_list(&count);
    struct buffer allowed = {0};
    for (size_t i = 0; i < count; i++) {
        struct captures unused;
        if (matches(routes[i].path, path, &unused)) {
            buffer_printf(&allowed, "%s%s", allowed.size == 0 ? "" : ", ", routes[i].method);
        }
    }

    struct error error;
    if (allowed.size == 0) {
        error_set(&error, ERROR_NOT_FOUND,
                  "there is no route %s; see /v1/status, or /v1/namespaces/NAME/records/KEY",
                  slice_printable(slice_of_text(path)).text);
        http_reply_error(&call->request, &error);
        return;
    }

    const char *methods = (const char *)allowed.data;
    error_set(&error, ERROR_INVALID, "this path takes %s, and not %s", methods, method);
    http_add_header(&call->request, "Allow", methods);
    http_reply_refusal(&call->request, STATUS_METHOD_NOT_ALLOWED, "method-not-allowed",
                       error.message);
    buffer_free(&allowed);
}

/* ---- Reading the path and the query ---- */

/* A broken escape is refused: taken as it is, it would name another key. */
static bool put_decoded(struct buffer *into, struct slice text, bool is_query, struct error *error)
{
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        if (byte != '%') {
            buffer_put_u8(into, is_query && byte == '+' ? ' ' : byte);
            continue;
        }

        if (i + 2 >= text.size || !isxdigit(text.data[i + 1]) || !isxdigit(text.data[i + 2])) {
            return error_set(error, ERROR_INVALID,
                             "\"%s\" has a %% without two hex digits; write a %% as %%25",
                             slice_printable(text).text);
        }
        char digits[] = {(char)text.data[i + 1], (char)text.data[i + 2], '\0'};
        buffer_put_u8(into, (uint8_t)strtoul(digits, NULL, HEX_BASE));
        i += 2;
    }
    return true;
}

static bool take_part(struct http_request *request, enum placeholder place, struct slice part,
                      struct error *error)
{
    if (place == PLACE_NAMESPACE) {
        if (!node_find_namespace(request->node, part, &request->namespace_index, error)) {
            return false;
        }
        request->store = node_store(request->node, request->namespace_index);
        request->json_values_max = call_json_values_max(store_config(request->store));
    } else if (place == PLACE_NAME) {
        if (!config_is_name(part)) {
            return error_set(error, ERROR_NOT_FOUND,
                             "no site, destination or member is named \"%s\"",
                             slice_printable(part).text);
        }
        snprintf(request->name, sizeof request->name, "%.*s", (int)part.size, part.data);
    } else {
        if (part.size > KEY_SIZE_MAX) {
            return error_set(error, ERROR_TOO_LARGE, "the key has %zu bytes, and may have %d",
                             part.size, KEY_SIZE_MAX);
        }
        request->key = store_key_of(part);
    }
    return true;
}

static bool read_path(struct call *call, const struct captures *captures, struct error *error)
{
    /* The key comes last, so it is what stays in the buffer. */
    for (enum placeholder place = 0; place < PLACE_COUNT; place++) {
        if (captures->parts[place].data == NULL) {
            continue;
        }

        call->key.size = 0;
        buffer_reserve(&call->key, captures->parts[place].size + 1);
        if (!put_decoded(&call->key, captures->parts[place], false, error) ||
            !take_part(&call->request, place, buffer_slice(&call->key), error)) {
            return false;
        }
    }
    return true;
}

static bool refuse_parameter(const struct route *route, struct slice name, struct error *error)
{
    struct buffer known = {0};
    for (size_t i = 0; i < ROUTE_PARAMETERS_MAX && route->parameters[i] != NULL; i++) {
        buffer_printf(&known, "%s%s", i == 0 ? "" : ", ", route->parameters[i]);
    }

    error_set(error, ERROR_INVALID, "unknown query parameter \"%s\"; this route takes: %s",
              slice_printable(name).text, known.size == 0 ? "none" : (const char *)known.data);
    buffer_free(&known);
    return false;
}

static bool read_parameter(struct call *call, struct slice name, struct slice text,
                           struct error *error)
{
    struct buffer *value = call_parameter(call, name);
    if (value == NULL) {
        return refuse_parameter(call->route, name, error);
    }
    if (value->size > 0) {
        return error_set(error, ERROR_INVALID, "the query gives \"%s\" twice",
                         slice_printable(name).text);
    }
    if (!put_decoded(value, text, true, error)) {
        return false;
    }

    buffer_put_u8(value, 0);
    if (strlen((const char *)value->data) + 1 < value->size) {
        return error_set(error, ERROR_INVALID, "the query's \"%s\" holds a NUL",
                         slice_printable(name).text);
    }
    return true;
}

static bool read_query(struct call *call, const char *query, struct error *error)
{
    if (strchr(call->connection->message.target, '#') != NULL) {
        return error_set(error, ERROR_INVALID, "the path has a '#'; write it as %%23");
    }

    for (const char *rest = query; *rest != '\0';) {
        const char *end = strchrnul(rest, '&');
        struct slice name = slice_of(rest, strcspn(rest, "=&"));
        const char *value = MIN(rest + name.size + 1, end);

        if (end > rest &&
            !read_parameter(call, name, slice_of(value, (size_t)(end - value)), error)) {
            return false;
        }
        rest = *end == '&' ? end + 1 : end;
    }
    return true;
}

/* ---- The body ---- */

static size_t body_size_max(const struct call *call)
{
    switch (call->route->body) {
    case BODY_NONE:
        return strlen(EMPTY_OBJECT);
    case BODY_BATCH:
        return shipper_request_size_max(node_config(call->request.node));
    default:
        return call_json_size_max(store_config(call->request.store));
    }
}

static bool check_body(const struct call *call, struct error *error)
{
    const struct route *route = call->route;
    uint64_t size = call->connection->message.declared_size;

    /* Many clients cannot POST nothing, and send an empty object. */
    bool is_empty = call->request.body.size == 0 ||
                    slice_equal(call->request.body, slice_of_text(EMPTY_OBJECT));
    if (route->body == BODY_NONE && (!is_empty || size > body_size_max(call))) {
        return error_set(error, ERROR_INVALID, "this route takes no body%s",
                         route->parameters[0] == NULL ? "" : "; its options go in the query");
    }
    return size <= body_size_max(call) ||
           error_set(error, ERROR_TOO_LARGE,
                     "the body has %" PRIu64
                     " bytes, and may have %zu; send less, or raise max-record-size",
                     size, body_size_max(call));
}

/* ---- Dispatching ---- */

/* A client that states a condition must not have it ignored. */
static bool check_conditions(const struct call *call, struct error *error)
{
    const struct http_request *request = &call->request;
    bool is_for_one = call->route->is_for_records && request->key.text.data != NULL;
    return is_for_one || route_only_reads(call->route) ||
           (http_header(request, "If-Match") == NULL &&
            http_header(request, "If-None-Match") == NULL) ||
           error_set(error, ERROR_INVALID,
                     "If-Match and If-None-Match are for a single record; in a batch, give a write "
                     "\"if_match\" or \"if_none_match\"");
}

static bool check_state(const struct call *call, struct error *error)
{
    enum node_state state = node_state(call->request.node);
    return (state >= call->route->needs && state != NODE_STOPPING) ||
           node_explain_wait(call->request.node, error);
}

/* Returns false if it has replied. */
static bool choose_route(struct call *call, const char *path, const char *query)
{
    const char *method = call->connection->message.method;
    struct captures captures = {0};
    call->route = find_route(strcmp(method, "HEAD") == 0 ? "GET" : method, path, &captures);
    if (!guard_lets_in(call)) {
        return false;
    }
    if (call->route == NULL) {
        refuse_path(call, method, path);
        return false;
    }

    struct error error;
    if (!check_state(call, &error) || !read_path(call, &captures, &error) ||
        !read_query(call, query, &error) || !check_conditions(call, &error) ||
        !check_body(call, &error)) {
        http_reply_error(&call->request, &error);
        return false;
    }
    return true;
}

/* NULL if the request has been refused. */
static struct call *open_call(struct calls *calls, struct http_connection *connection)
{
    const char *target = connection->message.target;
    char *path = memory_copy_text(target);
    char *query = strchrnul(path, '?');
    if (*query == '?') {
        *query++ = '\0';
    }

    struct call *call = call_new(calls, connection);
    bool is_chosen = choose_route(call, path, query);
    free(path);
    return is_chosen ? call : NULL;
}

bool router_admit(void *calls, struct http_connection *connection, size_t *size_max)
{
    struct call *call = open_call(calls, connection);
    if (call == NULL) {
        return false;
    }

    *size_max = body_size_max(call);
    call_free(call);
    return true;
}

void router_dispatch(void *calls, struct http_connection *connection)
{
    struct call *call = open_call(calls, connection);
    if (call != NULL) {
        relay_dispatch(&call->request);
    }
}
