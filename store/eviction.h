/* Above a high-water mark, deletes the records that would expire soonest. A pass over the index
 * gathers the soonest few, and they are then read, for their keys, and deleted in order. */
#pragma once

#include "base/env.h"
#include "base/memory.h"
#include "store/record.h"

struct store;

struct victim {
    uint64_t expires_at_ms;
    struct digest digest;
};

struct eviction {
    bool under_way;
    size_t next_page;
    size_t wanted;
    uint64_t latest_ms; /* a record that expires after this is not among the soonest */
    LIST(struct victim) victims;
    size_t next_victim;
    size_t fetched_end;
    struct timer *timer;
};

void eviction_start(struct store *store);
void eviction_upkeep(struct store *store);
