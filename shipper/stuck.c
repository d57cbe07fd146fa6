#include "shipper/stuck.h"

#include "base/env.h"

#define STUCK_MAX 4096
#define REST_MIN SECOND
#define REST_PER_RECORD (2 * MILLISECOND)

void stuck_add(struct stuck *stuck, const struct digest *digest)
{
    if (stuck->digests.count == STUCK_MAX) {
        stuck->overflowed = true;
        return;
    }

    for (size_t i = 0; i < stuck->digests.count; i++) {
        if (digest_equal(&stuck->digests.items[i], digest)) {
            return;
        }
    }
    LIST_PUSH(stuck->digests, *digest);
}

void stuck_drop(struct stuck *stuck, size_t count)
{
    stuck->digests.count -= count;
    memmove(stuck->digests.items, stuck->digests.items + count,
            stuck->digests.count * sizeof(struct digest));
}

uint64_t stuck_rest_ns(const struct stuck *stuck)
{
    return REST_MIN + stuck->digests.count * REST_PER_RECORD;
}

bool stuck_needs_scan(const struct stuck *stuck)
{
    return stuck->overflowed && stuck->digests.count < STUCK_MAX / 2;
}
