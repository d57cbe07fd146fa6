#include "store/internal.h"

#include <stdlib.h>

#define PAGES_PER_SLICE 8
#define VICTIMS_MIN 256
#define VICTIMS_MAX 16384
#define VICTIM_SHARE 32
#define FETCH_COUNT_MAX 256
#define FETCH_BYTES_MAX (4 * MIB)

static bool is_above(uint64_t used, uint64_t limit, uint64_t percent)
{
    return percent != 0 && limit != 0 && used > limit / 100 * percent;
}

/* Garbage and tombstones do not count: they go by themselves, and evicting only makes more. */
static bool is_above_mark(const struct store *store)
{
    const struct namespace_config *config = store->config;
    uint64_t disk = store->ledger.live_bytes;
    uint64_t memory =
        store->ledger.live * INDEX_BYTES_PER_ENTRY + (config->storage == STORAGE_MEMORY ? disk : 0);
    return store->ledger.expiring > 0 &&
           (is_above(disk, config->max_disk_size, config->evict_disk_pct) ||
            is_above(memory, config->max_memory_size, config->evict_memory_pct));
}

static int compare_victims(const void *left, const void *right)
{
    const struct victim *a = left;
    const struct victim *b = right;
    if (a->expires_at_ms != b->expires_at_ms) {
        return a->expires_at_ms < b->expires_at_ms ? -1 : 1;
    }
    return memcmp(&a->digest, &b->digest, DIGEST_SIZE);
}

static void keep_soonest(struct eviction *eviction)
{
    if (eviction->victims.count > 1) {
        qsort(eviction->victims.items, eviction->victims.count, sizeof(struct victim),
              compare_victims);
    }
    if (eviction->victims.count >= eviction->wanted) {
        eviction->victims.count = eviction->wanted;
        eviction->latest_ms = eviction->victims.items[eviction->wanted - 1].expires_at_ms;
    }
}

/* NULL if the record has changed since it was chosen. */
static const struct entry *entry_of(const struct store *store, const struct victim *victim)
{
    uint32_t number = index_find(&store->ledger.index, &victim->digest);
    const struct entry *entry = number == 0 ? NULL : index_at(&store->ledger.index, number);
    return entry != NULL && entry_is_live(entry) && entry->time == victim->expires_at_ms ? entry
                                                                                         : NULL;
}

static void evict(struct store *store, const struct victim *victim)
{
    struct store_access access = {0};
    struct record record;
    if (entry_of(store, victim) == NULL ||
        store_get(store, &victim->digest, &access, &record) != STORE_OK) {
        return;
    }

    struct store_key key = {record.key, victim->digest};
    enum record_kind cause = store->config->durable_delete ? RECORD_EVICTED : RECORD_EXPUNGED;
    if (store_delete(store, &key, cause, &access) == STORE_OK) {
        store->stats.evicted++;
    }
}

static void evict_fetched(void *context);

static void fetch_next_victims(struct store *store)
{
    struct eviction *eviction = &store->eviction;
    struct digest digests[FETCH_COUNT_MAX];
    size_t count = 0;
    size_t bytes = 0;
    for (size_t i = eviction->next_victim;
         i < eviction->victims.count && count < FETCH_COUNT_MAX && bytes < FETCH_BYTES_MAX; i++) {
        const struct entry *entry = entry_of(store, &eviction->victims.items[i]);
        bytes += entry == NULL ? 0 : entry->size;
        digests[count++] = eviction->victims.items[i].digest;
    }

    eviction->fetched_end = eviction->next_victim + count;
    eviction->under_way = count > 0 && store->running && is_above_mark(store);
    if (eviction->under_way) {
        store_fetch(store, digests, count, evict_fetched, store);
    }
}

static void evict_fetched(void *context)
{
    struct store *store = context;
    struct eviction *eviction = &store->eviction;
    uint64_t evicted_before = store->stats.evicted;
    while (eviction->next_victim < eviction->fetched_end && is_above_mark(store)) {
        evict(store, &eviction->victims.items[eviction->next_victim++]);
    }

    fetch_next_victims(store);
    if (store->stats.evicted > evicted_before) {
        eviction_upkeep(store);
    }
}

static void gather_page(struct store *store, const struct index_page *page)
{
    struct eviction *eviction = &store->eviction;
    for (size_t i = 0; i < INDEX_PAGE_ENTRIES; i++) {
        const struct entry *entry = &page->entries[i];
        if (entry_is_live(entry) && entry->time != 0 && entry->time < eviction->latest_ms &&
            portion_counts(&store->portion, entry)) {
            LIST_PUSH(eviction->victims, (struct victim){entry->time, entry->digest});
        }
    }
    if (eviction->victims.count >= 2 * eviction->wanted) {
        keep_soonest(eviction);
    }
}

static void gather_slice(void *context)
{
    struct store *store = context;
    struct eviction *eviction = &store->eviction;
    const struct index *index = &store->ledger.index;
    for (size_t gathered = 0; eviction->next_page < index->pages.count; eviction->next_page++) {
        const struct index_page *page = index->pages.items[eviction->next_page];
        if (page->soonest_expiry_ms >= eviction->latest_ms) {
            continue;
        }
        if (gathered++ == PAGES_PER_SLICE) {
            store_schedule(store, eviction->timer, 0);
            return;
        }
        gather_page(store, page);
    }

    keep_soonest(eviction);
    fetch_next_victims(store);
}

void eviction_upkeep(struct store *store)
{
    struct eviction *eviction = &store->eviction;
    if (eviction->under_way || !is_above_mark(store)) {
        return;
    }

    eviction->under_way = true;
    eviction->next_page = 0;
    eviction->next_victim = 0;
    eviction->victims.count = 0;
    eviction->latest_ms = UINT64_MAX;
    eviction->wanted = MIN(MAX(store->ledger.expiring / VICTIM_SHARE, VICTIMS_MIN), VICTIMS_MAX);
    store_schedule(store, eviction->timer, 0);
}

void eviction_start(struct store *store)
{
    store->eviction.timer = store->env->timer_new(store->env, gather_slice, store);
}
