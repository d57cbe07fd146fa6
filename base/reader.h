/* Decodes what `buffer.h` encodes, from bytes that are not trusted. A read past the end sets
 * `failed` and gives zero or an empty slice, as does every later read, so a decoder checks once,
 * at its end. */
#pragma once

#include "base/slice.h"

#include <endian.h>

struct reader {
    struct slice rest;
    bool failed;
};

static inline struct reader reader_of(struct slice bytes)
{
    return (struct reader){.rest = bytes};
}

static inline void reader_fail(struct reader *reader)
{
    *reader = (struct reader){.failed = true};
}

/* Whether every byte was read, and no more. */
static inline bool reader_finished(const struct reader *reader)
{
    return !reader->failed && reader->rest.size == 0;
}

static inline struct slice reader_take(struct reader *reader, uint64_t size)
{
    if (size > reader->rest.size) {
        reader_fail(reader);
        return (struct slice){0};
    }
    struct slice taken = {reader->rest.data, size};
    if (size > 0) {
        reader->rest = slice_of(taken.data + size, reader->rest.size - size);
    }
    return taken;
}

static inline void reader_copy(struct reader *reader, void *into, size_t size)
{
    struct slice taken = reader_take(reader, size);
    if (taken.data == NULL) {
        memset(into, 0, size);
        return;
    }
    memcpy(into, taken.data, size);
}

static inline uint8_t reader_u8(struct reader *reader)
{
    uint8_t value;
    reader_copy(reader, &value, sizeof value);
    return value;
}

static inline uint32_t reader_u32(struct reader *reader)
{
    uint32_t value;
    reader_copy(reader, &value, sizeof value);
    return le32toh(value);
}

static inline uint64_t reader_u64(struct reader *reader)
{
    uint64_t value;
    reader_copy(reader, &value, sizeof value);
    return le64toh(value);
}

static inline uint64_t reader_varint(struct reader *reader)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64; shift += 7) {
        uint8_t byte = reader_u8(reader);
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) {
            return reader->failed ? 0 : value;
        }
    }
    reader_fail(reader);
    return 0;
}

static inline uint64_t reader_delta(struct reader *reader, uint64_t base)
{
    uint64_t folded = reader_varint(reader);
    return base + ((folded >> 1) ^ (0 - (folded & 1)));
}

/* A varint that fails above `most`. */
static inline uint64_t reader_count(struct reader *reader, uint64_t most)
{
    uint64_t count = reader_varint(reader);
    if (count > most) {
        reader_fail(reader);
        return 0;
    }
    return count;
}

static inline struct slice reader_sized(struct reader *reader)
{
    return reader_take(reader, reader_varint(reader));
}
