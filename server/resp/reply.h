/* Encodes replies, in RESP2 or RESP3. */
#pragma once

#include "base/buffer.h"

struct reply {
    struct buffer bytes;
    bool is_resp3;
};

/* A line of a type byte and a number, such as "*3\r\n". */
void reply_number_line(struct reply *reply, char type, int64_t number);

static inline void reply_ok(struct reply *reply)
{
    static const char ok[] = "+OK\r\n";
    buffer_put(&reply->bytes, ok, sizeof ok - 1);
}

static inline void reply_integer(struct reply *reply, int64_t value)
{
    reply_number_line(reply, ':', value);
}

/* These three begin an aggregate. The caller adds its elements: for a map, twice `count`. */
static inline void reply_array(struct reply *reply, size_t count)
{
    reply_number_line(reply, '*', (int64_t)count);
}
void reply_map(struct reply *reply, size_t count);
void reply_set(struct reply *reply, size_t count);

/* A line of a type byte and any text, whose line breaks become spaces. */
void reply_line(struct reply *reply, char type, struct slice text);

/* `text` is the program's own, and has no line break. */
void reply_status(struct reply *reply, const char *text);

/* `message` begins with a code such as "ERR". Line breaks in it become spaces. */
void reply_error(struct reply *reply, const char *message);

void reply_bulk(struct reply *reply, struct slice bytes);
void reply_text(struct reply *reply, const char *text);

/* Text of many lines, which redis-cli prints as it is. */
void reply_verbatim(struct reply *reply, struct slice text);
/* `format` has three letters. */
void reply_verbatim_as(struct reply *reply, const char *format, struct slice text);

void reply_null(struct reply *reply);
void reply_null_array(struct reply *reply);
