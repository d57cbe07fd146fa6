/* The frame around each value that a cluster keeps, in etcd or on disk: a byte for the format, the
 * value, and the XXH3 of both in 8 bytes. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "base/reader.h"

/* A value has the second only while it needs it, so that an upgrade can go node by node. */
enum sealing_format {
    FORMAT_PLAIN = 1,
    FORMAT_EXTENDED = 2, /* with more at its end */
};

/* Returns what sealing_end needs. */
size_t sealing_begin(struct buffer *into, enum sealing_format format);
void sealing_end(struct buffer *into, size_t start);

/* Gives a reader of the value. A newer format is ERROR_UNSUPPORTED. */
bool sealing_open(struct slice bytes, struct reader *value, struct error *error);
