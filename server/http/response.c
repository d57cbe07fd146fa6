#include "server/http/response.h"

#include "base/env.h"
#include "server/json.h"

#include <time.h>

/* No cache keeps a reply, and no page from elsewhere can run, embed or frame one. */
#define GUARDING_HEADERS                                                                           \
    "Cache-Control: no-store\r\n"                                                                  \
    "Cross-Origin-Resource-Policy: same-origin\r\n"                                                \
    "X-Content-Type-Options: nosniff\r\n"                                                          \
    "X-Frame-Options: DENY\r\n"

static const char *reason_of(enum http_status status)
{
    static const char *const reasons[] = {
        [STATUS_OK] = "OK",
        [STATUS_NOT_MODIFIED] = "Not Modified",
        [STATUS_BAD_REQUEST] = "Bad Request",
        [STATUS_UNAUTHORIZED] = "Unauthorized",
        [STATUS_FORBIDDEN] = "Forbidden",
        [STATUS_NOT_FOUND] = "Not Found",
        [STATUS_METHOD_NOT_ALLOWED] = "Method Not Allowed",
        [STATUS_TIMEOUT] = "Request Timeout",
        [STATUS_CONFLICT] = "Conflict",
        [STATUS_GONE] = "Gone",
        [STATUS_PRECONDITION_FAILED] = "Precondition Failed",
        [STATUS_TOO_LARGE] = "Content Too Large",
        [STATUS_MISDIRECTED] = "Misdirected Request",
        [STATUS_HEAD_TOO_LARGE] = "Request Header Fields Too Large",
        [STATUS_INTERNAL_ERROR] = "Internal Server Error",
        [STATUS_BAD_GATEWAY] = "Bad Gateway",
        [STATUS_UNAVAILABLE] = "Service Unavailable",
        [STATUS_FULL] = "Insufficient Storage",
    };
    return reasons[status];
}

bool response_has_status(long status)
{
    return status >= STATUS_OK && status <= STATUS_FULL &&
           reason_of((enum http_status)status) != NULL;
}

static void put_date(struct buffer *into, uint64_t unix_ns)
{
    time_t seconds = (time_t)(unix_ns / SECOND);
    struct tm parts;
    char line[sizeof "Date: Thu, 31 Jan 2030 08:15:00 GMT\r\n"];

    gmtime_r(&seconds, &parts);
    buffer_put(into, line, strftime(line, sizeof line, "Date: %a, %d %b %Y %T GMT\r\n", &parts));
}

void response_put_head(struct buffer *into, const struct response *response, bool is_last,
                       uint64_t unix_ns)
{
    buffer_printf(into, "HTTP/1.1 %d %s\r\nConnection: %s\r\n" GUARDING_HEADERS,
                  (int)response->status, reason_of(response->status),
                  is_last ? "close" : "keep-alive");
    put_date(into, unix_ns);

    if (response->status != STATUS_NOT_MODIFIED) {
        buffer_printf(into, "Content-Type: %s\r\nContent-Length: %zu\r\n", response->content_type,
                      response->body.size);
    }
    if (response->status == STATUS_UNAVAILABLE) {
        buffer_printf(into, "Retry-After: 1\r\n");
    }
    buffer_put_slice(into, response->headers);
    buffer_printf(into, "\r\n");
}

enum http_status response_status_of(enum error_code code)
{
    switch (code) {
    case ERROR_INVALID:
    case ERROR_UNSUPPORTED:
        return STATUS_BAD_REQUEST;
    case ERROR_NOT_FOUND:
        return STATUS_NOT_FOUND;
    case ERROR_TOO_LARGE:
        return STATUS_TOO_LARGE;
    case ERROR_FULL:
        return STATUS_FULL;
    case ERROR_BUSY:
        return STATUS_UNAVAILABLE;
    case ERROR_UNREACHABLE:
        return STATUS_BAD_GATEWAY;
    default:
        return STATUS_INTERNAL_ERROR;
    }
}

json_t *response_error(const char *code, const char *message)
{
    return json_pack("{s:{s:s, s:o}}", "error", "code", code, "message", json_text(message));
}

void response_put_json(struct buffer *into, json_t *value)
{
    json_print(value, into);
    buffer_put_u8(into, '\n');
    json_decref(value);
}

void response_put_farewell(struct buffer *into, enum http_status status, const char *code,
                           const char *message, uint64_t unix_ns)
{
    struct buffer body = {0};
    response_put_json(&body, response_error(code, message));

    struct response response = {status, JSON_TYPE, .body = buffer_slice(&body)};
    response_put_head(into, &response, true, unix_ns);
    buffer_put_slice(into, response.body);
    buffer_free(&body);
}
