/* Checksums, and the digest that names a key. Safe on any thread; nothing here allocates. */
#pragma once

#include "base/slice.h"

#define DIGEST_SIZE 16

struct digest {
    uint8_t bytes[DIGEST_SIZE];
};

/* The first 15 bytes of the SHA-256, and then the key's partition. So the index, the digest log and
 * a reconcile know where a record belongs without its key. */
struct digest digest_of(struct slice key);

static inline unsigned digest_partition(const struct digest *digest)
{
    return digest->bytes[DIGEST_SIZE - 1];
}

static inline bool digest_equal(const struct digest *a, const struct digest *b)
{
    return memcmp(a->bytes, b->bytes, DIGEST_SIZE) == 0;
}

/* XXH3, 64 bits. */
uint64_t checksum(struct slice bytes, uint64_t seed);
