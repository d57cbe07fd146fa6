/* Takes the place of `checksum` in the targets that read files. A fuzzer cannot guess a checksum,
 * but it can leave a zero alone, or spoil it: so it gets both past the checks and into them. */
#include "base/hash.h"

uint64_t __wrap_checksum(struct slice bytes, uint64_t seed)
{
    (void)seed;
    if (bytes.size > 0) {
        /* The sanitizer still sees a range that leaves its buffer. */
        (void)*(const volatile uint8_t *)bytes.data;
        (void)*(const volatile uint8_t *)(bytes.data + bytes.size - 1);
    }
    return 0;
}
