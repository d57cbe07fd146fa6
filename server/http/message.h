/* One request of HTTP/1.1 or 1.0 as it comes off the wire, read with the http-parser library. It
 * does no I/O. It stops after the head, so that a refused request's body is never kept. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "base/memory.h"

/* The request line and the headers. A key of KEY_SIZE_MAX takes three times that in a path. */
#define MESSAGE_HEAD_SIZE_MAX (32 * KIB)

struct message {
    /* Set once it has its head. */
    bool has_head;
    const char *method;
    const char *target;     /* the path and the query, still encoded */
    uint64_t declared_size; /* of the body; 0 if that is chunked */
    bool is_chunked;
    bool expects_continue;
    bool keeps_alive;

    /* The caller's to set after the head. */
    size_t body_size_max;
    bool skips_body;

    bool has_begun;
    bool is_whole;
    struct buffer body;
    struct error error; /* after MESSAGE_BAD: ERROR_INVALID, ERROR_UNSUPPORTED or ERROR_TOO_LARGE */

    struct http_parser *parser;
    struct buffer head; /* the target, then names and values in turn, each with a NUL after it */
    size_t head_size;   /* as it was sent */
    bool is_in_name;
};

enum message_step {
    MESSAGE_MORE,  /* all the input is used */
    MESSAGE_HEAD,  /* once for each request, and before its body */
    MESSAGE_WHOLE, /* message_clear comes next */
    MESSAGE_BAD,   /* nothing after it can be read */
};

/* Prepares a zeroed or a used message for the next request. It must then stay in place. */
void message_clear(struct message *message);
void message_free(struct message *message);

/* Takes bytes from the front of `input`, up to the next step. */
enum message_step message_read(struct message *message, struct slice *input);

/* The value of a header, whatever the case of its name, or NULL. */
const char *message_header(const struct message *message, const char *name);
