/* Appends JSON text piece by piece, spelled as the HTTP API spells it. It builds no tree, which
 * would cost several times what the rest of publishing a record does. */
#pragma once

#include "store/bins.h"

/* Text that is JSON already: punctuation and the names of fields. */
static inline void json_put_raw(struct buffer *into, const char *text)
{
    buffer_put(into, text, strlen(text));
}

void json_put_count(struct buffer *into, uint64_t count);

/* 0 gives null. */
void json_put_time(struct buffer *into, uint64_t time);

/* `text` is UTF-8. */
void json_put_string(struct buffer *into, struct slice text);

/* NULL gives null. */
void json_put_text(struct buffer *into, const char *text);

/* A string of the bytes in base64. */
void json_put_base64(struct buffer *into, struct slice bytes);

/* A string, or {"$base64": ...}. */
void json_put_bytes(struct buffer *into, struct slice bytes);

/* Always a string: as it is, or "$base64:...". */
void json_put_name(struct buffer *into, struct slice name);

/* What a bin is in JSON. */
enum json_shape {
    SHAPE_TEXT,
    SHAPE_BINARY,
    SHAPE_INTEGER,
    SHAPE_REAL,
    SHAPE_NOT_FINITE, /* spelled as a string */
    SHAPE_BOOLEAN,
    SHAPE_LIST,
    SHAPE_MAP,
};

enum json_shape json_shape_of(const struct bin *bin);
void json_put_bin(struct buffer *into, const struct bin *bin, enum json_shape shape);

/* An object of all the bins of a record. */
void json_put_bins(struct buffer *into, const struct record *record);
