/* Checksums, and the digest that names a key. Safe on any thread; nothing here allocates. */
#pragma once

#include "base/slice.h"

#define DIGEST_SIZE 16

struct digest {
    uint8_t bytes[DIGEST_SIZE];
};

/* The first 16 bytes of the SHA-256. */
struct digest digest_of(struct slice key);

static inline bool digest_equal(const struct digest *a, const struct digest *b)
{
    return memcmp(a->bytes, b->bytes, DIGEST_SIZE) == 0;
}

/* XXH3, 64 bits. */
uint64_t checksum(struct slice bytes, uint64_t seed);
