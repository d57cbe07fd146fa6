/* Copies of the records that clients have read lately, so that reading one again needs no system
 * call and no checksum. A copy is found by its place on disk, whose bytes never change, so nothing
 * is ever taken out: new copies overwrite the oldest. */
#pragma once

#include "base/slice.h"

/* Zeroed, it holds nothing. */
struct cache {
    struct cache_set *sets; /* NULL until the first copy */
    size_t set_count;
    uint8_t *ring;
    size_t ring_size;
    uint64_t head; /* where the next copy goes, counting every lap */
};

/* It will take `size` bytes of memory, as it fills. */
void cache_init(struct cache *cache, size_t size);
void cache_free(struct cache *cache);

/* `place` is not 0. NULL if there is no copy. The bytes last until the next cache_add. */
const uint8_t *cache_find(const struct cache *cache, uint64_t place);

/* Of a place that has no copy. A large record is left to the system's cache. */
void cache_add(struct cache *cache, uint64_t place, struct slice bytes);

/* Has the processor begin to load what cache_find needs. */
void cache_prefetch(const struct cache *cache, uint64_t place);
