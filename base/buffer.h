/* Growing bytes, and the integer encodings of every file format: little-endian, or LEB128 for a
 * varint. A zeroed buffer is empty and ready. `reader.h` is the other direction. */
#pragma once

#include "base/slice.h"

#include <endian.h>

#define VARINT_SIZE_MAX 10

struct buffer {
    uint8_t *data;
    size_t size;
    size_t capacity;
};

/* Leaves the buffer empty and ready. */
void buffer_free(struct buffer *buffer);

/* The slow path of buffer_reserve. */
void buffer_grow(struct buffer *buffer, size_t extra);

/* Drops the first `size` bytes. */
void buffer_consume(struct buffer *buffer, size_t size);

/* Appends text. A NUL follows it, and is not counted in `size`. */
void buffer_printf(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Makes room for `extra` bytes and returns where they start. The caller adds to `size`. */
static inline uint8_t *buffer_reserve(struct buffer *buffer, size_t extra)
{
    if (buffer->data == NULL || buffer->capacity - buffer->size < extra) {
        buffer_grow(buffer, extra);
    }
    return buffer->data + buffer->size;
}

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return slice_of(buffer->data, buffer->size);
}

static inline void buffer_put(struct buffer *buffer, const void *bytes, size_t size)
{
    if (size > 0) {
        memcpy(buffer_reserve(buffer, size), bytes, size);
        buffer->size += size;
    }
}

static inline void buffer_put_slice(struct buffer *buffer, struct slice bytes)
{
    buffer_put(buffer, bytes.data, bytes.size);
}

static inline void buffer_put_u8(struct buffer *buffer, uint8_t value)
{
    buffer_put(buffer, &value, sizeof value);
}

static inline void buffer_put_u32(struct buffer *buffer, uint32_t value)
{
    value = htole32(value);
    buffer_put(buffer, &value, sizeof value);
}

static inline void buffer_put_u64(struct buffer *buffer, uint64_t value)
{
    value = htole64(value);
    buffer_put(buffer, &value, sizeof value);
}

static inline void buffer_put_varint(struct buffer *buffer, uint64_t value)
{
    uint8_t *next = buffer_reserve(buffer, VARINT_SIZE_MAX);
    for (; value >= 0x80; value >>= 7) {
        *next++ = (uint8_t)(value | 0x80);
    }
    *next++ = (uint8_t)value;
    buffer->size = (size_t)(next - buffer->data);
}

/* Puts the difference of two numbers, which is short when they are close, in either order. */
static inline void buffer_put_delta(struct buffer *buffer, uint64_t value, uint64_t base)
{
    uint64_t delta = value - base;
    buffer_put_varint(buffer, (delta << 1) ^ (0 - (delta >> 63)));
}

/* Puts a varint length, then the bytes. */
static inline void buffer_put_sized(struct buffer *buffer, struct slice bytes)
{
    buffer_put_varint(buffer, bytes.size);
    buffer_put_slice(buffer, bytes);
}
