#include "store/cache.h"

#include "base/memory.h"

#include <stdlib.h>

#define WAYS 4
#define BYTES_PER_SET 512 /* of the whole cache, so that a slot serves the smallest records */
#define COPY_SIZE_MAX (4 * KIB)
#define GOLDEN_RATIO UINT64_C(0x9E3779B97F4A7C15)

/* One cache line. */
struct cache_set {
    struct cache_slot {
        uint64_t place; /* 0: none */
        uint64_t start; /* the head when it was added */
    } slots[WAYS];
};

void cache_init(struct cache *cache, size_t size)
{
    size_t set_count = MIN(size / BYTES_PER_SET, UINT32_MAX);
    *cache = (struct cache){.set_count = set_count};
    cache->ring_size = set_count * (BYTES_PER_SET - sizeof(struct cache_set));
}

void cache_free(struct cache *cache)
{
    memory_free_lines(cache->sets);
    free(cache->ring);
}

static struct cache_set *set_of(const struct cache *cache, uint64_t place)
{
    return &cache->sets[(place * GOLDEN_RATIO >> 32) * cache->set_count >> 32];
}

void cache_prefetch(const struct cache *cache, uint64_t place)
{
    if (cache->sets != NULL) {
        memory_prefetch(set_of(cache, place), 1);
    }
}

const uint8_t *cache_find(const struct cache *cache, uint64_t place)
{
    if (cache->sets == NULL) {
        return NULL;
    }

    const struct cache_slot *slots = set_of(cache, place)->slots;
    for (size_t way = 0; way < WAYS; way++) {
        if (slots[way].place == place && cache->head - slots[way].start <= cache->ring_size) {
            return cache->ring + slots[way].start % cache->ring_size;
        }
    }
    return NULL;
}

static struct cache_slot *oldest_slot(struct cache_set *set)
{
    struct cache_slot *oldest = set->slots;
    for (size_t way = 1; way < WAYS && oldest->place != 0; way++) {
        if (set->slots[way].place == 0 || set->slots[way].start < oldest->start) {
            oldest = &set->slots[way];
        }
    }
    return oldest;
}

void cache_add(struct cache *cache, uint64_t place, struct slice bytes)
{
    if (bytes.size > MIN(COPY_SIZE_MAX, cache->ring_size)) {
        return;
    }
    if (cache->sets == NULL) {
        cache->sets = memory_new_lines(cache->set_count);
        cache->ring = memory_resize(NULL, cache->ring_size, 1);
    }

    /* A copy lies in one piece, so the end of a lap may stay unused. */
    size_t room = cache->ring_size - cache->head % cache->ring_size;
    cache->head += bytes.size > room ? room : 0;

    memcpy(cache->ring + cache->head % cache->ring_size, bytes.data, bytes.size);
    *oldest_slot(set_of(cache, place)) = (struct cache_slot){place, cache->head};
    cache->head += bytes.size;
}
