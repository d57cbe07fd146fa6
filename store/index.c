#include "store/index.h"

#include <assert.h>
#include <endian.h>
#include <stdlib.h>

#define BUCKET_SLOTS 12
#define BUCKET_LOAD_MAX 11 /* on average, before a table grows */
#define TAG_BITS 8
#define CACHE_LINE 64

/* One cache line. A digest whose home bucket is full goes to the next, and `overflow` counts those
 * that passed through, so a search knows when to stop and a removal moves nothing. */
struct index_bucket {
    uint8_t tags[BUCKET_SLOTS];
    uint32_t overflow;
    uint32_t numbers[BUCKET_SLOTS];
};

static_assert(sizeof(struct entry) == 56, "the index promises 64 bytes a record");
static_assert(sizeof(struct index_bucket) == CACHE_LINE, "a bucket is a cache line");

static uint64_t digest_start(const struct digest *digest)
{
    uint64_t start;
    memcpy(&start, digest->bytes, sizeof start);
    return be64toh(start);
}

static size_t shard_of(uint64_t start)
{
    return start >> (64 - INDEX_SHARD_BITS);
}

static uint8_t tag_of(uint64_t start)
{
    return (uint8_t)(start >> (64 - INDEX_SHARD_BITS - TAG_BITS));
}

/* From the digest's second half, so that digests that arrive in order do not pile up. */
static uint32_t home_of(const struct index_shard *shard, const struct digest *digest)
{
    uint32_t bits;
    memcpy(&bits, digest->bytes + sizeof(uint64_t), sizeof bits);
    return (uint32_t)(((uint64_t)bits * shard->bucket_count) >> 32);
}

static uint32_t next_bucket(const struct index_shard *shard, uint32_t at)
{
    return at + 1 == shard->bucket_count ? 0 : at + 1;
}

/* The buckets are aligned inside a plain allocation, whose address is kept just before them:
 * aligned_alloc fragments the heap badly when a thousand tables grow in step. */
static struct index_bucket *buckets_new(uint32_t count)
{
    uint8_t *memory = memory_new(count + 1, sizeof(struct index_bucket));
    uint8_t *aligned = memory + CACHE_LINE - (uintptr_t)memory % CACHE_LINE;
    memcpy(aligned - sizeof memory, &memory, sizeof memory);
    return (struct index_bucket *)aligned;
}

static void buckets_free(struct index_bucket *buckets)
{
    if (buckets != NULL) {
        uint8_t *memory;
        memcpy(&memory, (uint8_t *)buckets - sizeof memory, sizeof memory);
        free(memory);
    }
}

void index_free(struct index *index)
{
    for (size_t i = 0; i < index->pages.count; i++) {
        free(index->pages.items[i]);
    }
    free(index->pages.items);
    for (size_t i = 0; i < COUNT_OF(index->shards); i++) {
        buckets_free(index->shards[i].buckets);
    }
}

uint32_t index_find(const struct index *index, const struct digest *digest)
{
    uint64_t start = digest_start(digest);
    const struct index_shard *shard = &index->shards[shard_of(start)];
    uint8_t tag = tag_of(start);

    uint32_t at = home_of(shard, digest);
    for (uint32_t left = shard->bucket_count; left > 0; left--, at = next_bucket(shard, at)) {
        const struct index_bucket *bucket = &shard->buckets[at];
        for (size_t slot = 0; slot < BUCKET_SLOTS; slot++) {
            uint32_t number = bucket->numbers[slot];
            if (bucket->tags[slot] == tag && number != 0 &&
                digest_equal(&index_at(index, number)->digest, digest)) {
                return number;
            }
        }
        if (bucket->overflow == 0) {
            break;
        }
    }
    return 0;
}

void index_prefetch(const struct index *index, const struct digest *digest)
{
    const struct index_shard *shard = &index->shards[shard_of(digest_start(digest))];
    if (shard->buckets != NULL) {
        __builtin_prefetch(&shard->buckets[home_of(shard, digest)]);
    }
}

static void shard_insert(struct index_shard *shard, const struct digest *digest, uint32_t number)
{
    for (uint32_t at = home_of(shard, digest);; at = next_bucket(shard, at)) {
        struct index_bucket *bucket = &shard->buckets[at];
        for (size_t slot = 0; slot < BUCKET_SLOTS; slot++) {
            if (bucket->numbers[slot] == 0) {
                bucket->numbers[slot] = number;
                bucket->tags[slot] = tag_of(digest_start(digest));
                return;
            }
        }
        bucket->overflow++;
    }
}

static void prefetch_entries(const struct index *index, const struct index_bucket *bucket)
{
    for (size_t slot = 0; slot < BUCKET_SLOTS; slot++) {
        __builtin_prefetch(index_at(index, bucket->numbers[slot]));
    }
}

/* By a third, which keeps the tables under 8 bytes an entry. */
static void shard_grow(struct index *index, struct index_shard *shard)
{
    struct index_shard old = *shard;
    shard->bucket_count += shard->bucket_count / 3 + 1;
    shard->buckets = buckets_new(shard->bucket_count);
    index->bucket_count += shard->bucket_count - old.bucket_count;

    for (uint32_t at = 0; at < old.bucket_count; at++) {
        prefetch_entries(index, &old.buckets[next_bucket(&old, at)]);
        for (size_t slot = 0; slot < BUCKET_SLOTS; slot++) {
            uint32_t number = old.buckets[at].numbers[slot];
            if (number != 0) {
                shard_insert(shard, &index_at(index, number)->digest, number);
            }
        }
    }
    buckets_free(old.buckets);
}

/* Free entries are chained through their generation. */
static uint32_t take_number(struct index *index)
{
    if (index->first_free != 0) {
        uint32_t number = index->first_free;
        index->first_free = index_at(index, number)->generation;
        return number;
    }

    if (index->end % INDEX_PAGE_ENTRIES == 0) {
        struct index_page *page = memory_new(1, sizeof *page);
        page->soonest_expiry_ms = UINT64_MAX;
        LIST_PUSH(index->pages, page);
        index->end = MAX(index->end, 1);
    }
    return index->end++;
}

uint32_t index_add(struct index *index, const struct digest *digest)
{
    uint32_t number = take_number(index);
    *index_at(index, number) = (struct entry){.digest = *digest};

    struct index_shard *shard = &index->shards[shard_of(digest_start(digest))];
    if (shard->entry_count >= shard->bucket_count * BUCKET_LOAD_MAX) {
        shard_grow(index, shard);
    }
    shard_insert(shard, digest, number);
    shard->entry_count++;
    index->count++;
    return number;
}

static void shard_remove(struct index_shard *shard, const struct digest *digest, uint32_t number)
{
    for (uint32_t at = home_of(shard, digest);; at = next_bucket(shard, at)) {
        struct index_bucket *bucket = &shard->buckets[at];
        for (size_t slot = 0; slot < BUCKET_SLOTS; slot++) {
            if (bucket->numbers[slot] == number) {
                bucket->numbers[slot] = 0;
                return;
            }
        }
        assert(bucket->overflow > 0);
        bucket->overflow--;
    }
}

void index_remove(struct index *index, uint32_t number)
{
    struct entry *entry = index_at(index, number);
    struct index_shard *shard = &index->shards[shard_of(digest_start(&entry->digest))];
    shard_remove(shard, &entry->digest, number);
    shard->entry_count--;
    index->count--;

    *entry = (struct entry){.generation = index->first_free};
    index->first_free = number;
}

bool index_is_full(const struct index *index)
{
    /* The margin is for a group of writes that was admitted as a whole. */
    return index->count >= UINT32_MAX - (UINT32_MAX >> 4);
}

uint64_t index_bytes(const struct index *index)
{
    return index->pages.count * sizeof(struct index_page) +
           index->bucket_count * sizeof(struct index_bucket);
}

static uint64_t range_last(struct digest_range range)
{
    return range.bits >= 64 ? range.start : range.start | (UINT64_MAX >> range.bits);
}

bool digest_range_contains(struct digest_range range, const struct digest *digest)
{
    uint64_t start = digest_start(digest);
    return start >= range.start && start <= range_last(range);
}

void index_visit_range(const struct index *index, struct digest_range range,
                       void (*visit)(void *context, const struct entry *entry), void *context)
{
    uint64_t last = range_last(range);
    for (size_t s = shard_of(range.start); s <= shard_of(last); s++) {
        const struct index_shard *shard = &index->shards[s];
        for (uint32_t at = 0; at < shard->bucket_count; at++) {
            const struct index_bucket *bucket = &shard->buckets[at];
            for (size_t slot = 0; slot < BUCKET_SLOTS; slot++) {
                /* The tags spare a narrow range from touching every entry of its table. */
                uint8_t tag = bucket->tags[slot];
                if (bucket->numbers[slot] == 0 || tag < tag_of(range.start) || tag > tag_of(last)) {
                    continue;
                }
                const struct entry *entry = index_at(index, bucket->numbers[slot]);
                if (digest_range_contains(range, &entry->digest)) {
                    visit(context, entry);
                }
            }
        }
    }
}
