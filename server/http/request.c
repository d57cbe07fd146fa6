/* What a handler reads of its request. `reply.c` has the rest of `request.h`. */
#include "server/http/call.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>

#define DECIMAL 10

/* A byte of a value can take six in JSON, and the names of bins come on top. */
#define JSON_EXPANSION 8
#define JSON_OVERHEAD (64 * KIB)

const char *http_header(const struct http_request *request, const char *name)
{
    return message_header(&call_of(request)->connection->message, name);
}

struct buffer *call_parameter(struct call *call, struct slice name)
{
    for (size_t i = 0; i < ROUTE_PARAMETERS_MAX && call->route->parameters[i] != NULL; i++) {
        if (slice_equal(name, slice_of_text(call->route->parameters[i]))) {
            return &call->parameters[i];
        }
    }
    return NULL;
}

const char *http_query(const struct http_request *request, const char *name)
{
    const struct buffer *value = call_parameter(call_of(request), slice_of_text(name));
    return value == NULL ? NULL : (const char *)value->data;
}

bool http_query_flag(const struct http_request *request, const char *name, bool *value,
                     struct error *error)
{
    const char *text = http_query(request, name);
    if (text == NULL) {
        return true;
    }
    if (strcmp(text, "true") != 0 && strcmp(text, "false") != 0) {
        return error_set(error, ERROR_INVALID, "%s is \"%s\", and should be true or false", name,
                         slice_printable(slice_of_text(text)).text);
    }
    *value = strcmp(text, "true") == 0;
    return true;
}

bool http_query_count(const struct http_request *request, const char *name, uint64_t *value,
                      struct error *error)
{
    const char *text = http_query(request, name);
    if (text == NULL) {
        return true;
    }

    char *end = NULL;
    errno = 0;
    *value = strtoull(text, &end, DECIMAL);
    return (isdigit((unsigned char)text[0]) && *end == '\0' && errno == 0) ||
           error_set(error, ERROR_INVALID, "%s must be a whole number, not '%s'", name,
                     slice_printable(slice_of_text(text)).text);
}

size_t call_json_size_max(const struct namespace_config *config)
{
    return JSON_EXPANSION * config->max_record_size + JSON_OVERHEAD;
}

/* Each value costs time and memory, and the shortest that a record can hold is "0,". */
size_t call_json_values_max(const struct namespace_config *config)
{
    return config->max_record_size / 2 + JSON_OVERHEAD;
}

json_t *http_body_object(struct http_request *request, const char *const *known,
                         struct error *error)
{
    struct call *call = call_of(request);
    if (call->body == NULL) {
        call->body = json_parse_within(request->body, request->json_values_max, error);
    }
    if (call->body == NULL || !json_check_fields(call->body, known, error)) {
        error_wrap(error, "the body");
        return NULL;
    }
    return call->body;
}

json_t *http_body_list(struct http_request *request, const char *name, size_t count_max,
                       struct error *error)
{
    json_t *body = http_body_object(request, (const char *const[]){name, NULL}, error);
    return body == NULL ? NULL : json_get_list(body, name, count_max, error);
}
