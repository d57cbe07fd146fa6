/* A reply as it goes on the wire. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"

#include <jansson.h>

#define JSON_TYPE "application/json"

enum http_status {
    STATUS_OK = 200,
    STATUS_NOT_MODIFIED = 304,
    STATUS_BAD_REQUEST = 400,
    STATUS_UNAUTHORIZED = 401,
    STATUS_FORBIDDEN = 403,
    STATUS_NOT_FOUND = 404,
    STATUS_METHOD_NOT_ALLOWED = 405,
    STATUS_TIMEOUT = 408,
    STATUS_CONFLICT = 409,
    STATUS_GONE = 410,
    STATUS_PRECONDITION_FAILED = 412,
    STATUS_TOO_LARGE = 413,
    STATUS_MISDIRECTED = 421, /* only between members */
    STATUS_HEAD_TOO_LARGE = 431,
    STATUS_INTERNAL_ERROR = 500,
    STATUS_BAD_GATEWAY = 502,
    STATUS_UNAVAILABLE = 503,
    STATUS_FULL = 507,
};

struct response {
    enum http_status status;
    const char *content_type;
    struct slice headers; /* whole lines, besides those that every reply has */
    struct slice body;
};

/* Appends the status line and the headers. */
void response_put_head(struct buffer *into, const struct response *response, bool is_last,
                       uint64_t unix_ns);

/* Whether a number is one of `enum http_status`. */
bool response_has_status(long status);

enum http_status response_status_of(enum error_code code);

/* {"error": {"code", "message"}} */
json_t *response_error(const char *code, const char *message);

/* Appends a value as the body of a reply, and releases it. */
void response_put_json(struct buffer *into, json_t *value);

/* Appends a whole reply that is an error, and the last on its connection. */
void response_put_farewell(struct buffer *into, enum http_status status, const char *code,
                           const char *message, uint64_t unix_ns);
