/* The bins of a record: named, typed values, in the order in which they were put.
 *
 * A bin is encoded as: varint name size, name, type byte, varint value size, value. The top bit of
 * the type byte is kept for a version of the bin's own, and is refused today. */
#pragma once

#include "base/buffer.h"
#include "base/reader.h"
#include "store/record.h"

/* These numbers are on disk and on the wire. */
enum bin_type {
    BIN_BYTES = 1,   /* text or binary */
    BIN_INTEGER = 2, /* 8 bytes, signed, little-endian */
    BIN_DOUBLE = 3,  /* 8 bytes, IEEE 754, little-endian */
    BIN_BOOLEAN = 4, /* 1 byte, 0 or 1 */
    BIN_JSON = 5,    /* a list or a map, as JSON text; a reader must not assume that it parses */
};

struct bin {
    struct slice name;
    enum bin_type type;
    union {
        struct slice bytes; /* BIN_BYTES and BIN_JSON */
        int64_t integer;
        double real;
        bool boolean;
    };
};

struct bin_cursor {
    struct reader reader;
    bool is_string;
};

/* Walks the bins of any record. A string has the one bin `value`, and a tombstone has none. */
struct bin_cursor bins_of(const struct record *record);
bool bins_next(struct bin_cursor *cursor, struct bin *bin);

bool bins_find(const struct record *record, struct slice name, struct bin *bin);

/* Adds a bin to the body of a RECORD_BINS record. The caller keeps the names distinct. */
void bins_put(struct buffer *body, const struct bin *bin);

/* What counts against `max-record-size`: the values together. Names may take as much again, so
 * this is at least half the size of the body. */
uint64_t bins_size(const struct record *record);
