/* The frame around each value that a cluster keeps, in etcd or on disk: a byte for the format, the
 * value, and the XXH3 of both in 8 bytes. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "base/reader.h"

/* Returns what sealing_end needs. */
size_t sealing_begin(struct buffer *into);
void sealing_end(struct buffer *into, size_t start);

/* Gives a reader of the value. A newer format is ERROR_UNSUPPORTED. */
bool sealing_open(struct slice bytes, struct reader *value, struct error *error);
