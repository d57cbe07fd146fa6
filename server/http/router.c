#include "server/http/call.h"

#include "base/memory.h"
#include "server/http/guard.h"

#include <ctype.h>
#include <event2/buffer.h>
#include <stdio.h>
#include <stdlib.h>

#define HEX_BASE 16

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

static const char *method_name(enum evhttp_cmd_type method)
{
    switch (method) {
    case EVHTTP_REQ_GET:
    case EVHTTP_REQ_HEAD:
        return "GET";
    case EVHTTP_REQ_POST:
        return "POST";
    case EVHTTP_REQ_PUT:
        return "PUT";
    case EVHTTP_REQ_PATCH:
        return "PATCH";
    case EVHTTP_REQ_DELETE:
        return "DELETE";
    default:
        return "OPTIONS";
    }
}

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
    evhttp_add_header(evhttp_request_get_output_headers(call->exchange), "Allow", methods);
    http_reply_refusal(&call->request, STATUS_METHOD_NOT_ALLOWED, "method-not-allowed",
                       error.message);
    buffer_free(&allowed);
}

/* ---- Reading the path and the query ---- */

/* evhttp's own decoder lets a broken escape through, which would name another key. */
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
    } else if (place == PLACE_NAME) {
        if (!config_is_name(part)) {
            return error_set(error, ERROR_NOT_FOUND, "no site or destination is named \"%s\"",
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

static bool read_query(struct call *call, const struct evhttp_uri *uri, struct error *error)
{
    if (evhttp_uri_get_fragment(uri) != NULL) {
        return error_set(error, ERROR_INVALID, "the path has a '#'; write it as %%23");
    }

    for (const char *rest = evhttp_uri_get_query(uri); rest != NULL && *rest != '\0';) {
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

static bool read_body(struct call *call, struct error *error)
{
    struct evbuffer *input = evhttp_request_get_input_buffer(call->exchange);
    size_t size = evbuffer_get_length(input);
    const uint8_t *bytes = evbuffer_pullup(input, -1);
    if (size > 0 && bytes == NULL) {
        return error_set(error, ERROR_BUSY, "the node has no memory for a body of this size");
    }
    call->request.body = slice_of(bytes, size);

    /* Many clients cannot POST nothing, and send an empty object. */
    if (call->route->takes_body || size == 0 ||
        slice_equal(call->request.body, slice_of_text("{}"))) {
        return true;
    }
    return error_set(error, ERROR_INVALID, "this route takes no body%s",
                     call->route->parameters[0] == NULL ? "" : "; its options go in the query");
}

static bool check_state(const struct call *call, struct error *error)
{
    enum node_state state = node_state(call->request.node);
    return (state >= call->route->needs && state != NODE_STOPPING) ||
           node_explain_wait(call->request.node, error);
}

void router_dispatch(struct call *call)
{
    struct error error;
    struct evkeyvalq *headers = evhttp_request_get_input_headers(call->exchange);
    if (!guard_admits(evhttp_find_header(headers, "Host"), evhttp_find_header(headers, "Origin"),
                      &error)) {
        http_reply_refusal(&call->request, STATUS_FORBIDDEN, "forbidden", error.message);
        return;
    }

    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(call->exchange);
    const char *path = evhttp_uri_get_path(uri) == NULL ? "" : evhttp_uri_get_path(uri);
    const char *method = method_name(evhttp_request_get_command(call->exchange));
    struct captures captures;
    call->route = find_route(method, path, &captures);
    if (call->route == NULL) {
        refuse_path(call, method, path);
        return;
    }

    if (!check_state(call, &error) || !read_path(call, &captures, &error) ||
        !read_query(call, uri, &error) || !read_body(call, &error)) {
        http_reply_error(&call->request, &error);
        return;
    }
    call->route->handler(&call->request);
}
