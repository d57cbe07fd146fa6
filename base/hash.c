#include "base/hash.h"

#include "base/partitions.h"

/* OpenSSL 3 deprecates the SHA256_ functions, but their replacement allocates and looks up the
 * algorithm, which costs several times what hashing a short key does. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

struct digest digest_of(struct slice key)
{
    SHA256_CTX state;
    uint8_t whole[SHA256_DIGEST_LENGTH];
    SHA256_Init(&state);
    SHA256_Update(&state, key.data, key.size);
    SHA256_Final(whole, &state);

    struct digest digest;
    memcpy(digest.bytes, whole, DIGEST_SIZE);
    digest.bytes[DIGEST_SIZE - 1] = (uint8_t)key_partition(key);
    return digest;
}

uint64_t checksum(struct slice bytes, uint64_t seed)
{
    if (bytes.data == NULL) {
        bytes = slice_of_text("");
    }
    return XXH3_64bits_withSeed(bytes.data, bytes.size, seed);
}
