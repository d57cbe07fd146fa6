#include "store/index.h"

#include <assert.h>
#include <endian.h>
#include <stdlib.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define BUCKET_SLOTS 12
#define TAG_BITS 8
#define TAG_FREE 0
#define TAG_CLASSES 4

/* Entries for each bucket, on average. Within these, a table takes 6 to 8 bytes an entry. */
#define BUCKET_LOAD_MIN 8
#define BUCKET_LOAD_MAX 11

/* From this size on, the tables are up to a third apart, so that they grow at different times. */
#define STAGGERED_BUCKETS_MIN 24

/* A visit to a range has the entries of a later bucket on their way from memory. */
#define BUCKETS_AHEAD 2

/* One cache line. A digest whose home bucket is full goes to the next, and `passed` counts those
 * that went through, so a search knows when to stop and a removal moves nothing. A count that has
 * reached the top stays there until the table is rebuilt. */
struct index_bucket {
    uint8_t tags[BUCKET_SLOTS];
    uint8_t passed[TAG_CLASSES];
    uint32_t numbers[BUCKET_SLOTS];
};

/* What it takes to put an entry into a table. */
struct slot {
    uint32_t number;
    uint32_t spread;
    uint8_t tag;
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

/* Within a table, tags are in the order of their digests. */
static uint8_t tag_of(uint64_t start)
{
    uint8_t bits = (uint8_t)(start >> (64 - INDEX_SHARD_BITS - TAG_BITS));
    return MAX(bits, TAG_FREE + 1);
}

/* A bit for each slot. */
static unsigned slots_tagged(const struct index_bucket *bucket, uint8_t tag)
{
#ifdef __SSE2__
    __m128i tags = _mm_load_si128((const __m128i *)bucket);
    __m128i matches = _mm_cmpeq_epi8(tags, _mm_set1_epi8((char)tag));
    return (unsigned)_mm_movemask_epi8(matches) & ((1U << BUCKET_SLOTS) - 1);
#else
    unsigned slots = 0;
    for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
        slots |= (unsigned)(bucket->tags[slot] == tag) << slot;
    }
    return slots;
#endif
}

/* From the digest's second half, so that digests that arrive in order do not pile up. */
static uint32_t spread_of(const struct digest *digest)
{
    uint32_t bits;
    memcpy(&bits, digest->bytes + sizeof(uint64_t), sizeof bits);
    return bits;
}

static uint32_t home_of(const struct index_shard *shard, uint32_t spread)
{
    return (uint32_t)(((uint64_t)spread * shard->bucket_count) >> 32);
}

static uint32_t next_bucket(const struct index_shard *shard, uint32_t at)
{
    return at + 1 == shard->bucket_count ? 0 : at + 1;
}

void index_free(struct index *index)
{
    for (size_t i = 0; i < index->pages.count; i++) {
        free(index->pages.items[i]);
    }
    free(index->pages.items);
    for (size_t i = 0; i < COUNT_OF(index->shards); i++) {
        memory_free_lines(index->shards[i].buckets);
    }
}

/* The entries that have a digest's tag, among which it must be. */
struct search {
    const struct index_shard *shard;
    uint32_t at;
    uint32_t buckets_left;
    unsigned slots; /* of that bucket, still to be tried */
    uint8_t tag;
};

static inline struct search search_for(const struct index *index, const struct digest *digest)
{
    uint64_t start = digest_start(digest);
    const struct index_shard *shard = &index->shards[shard_of(start)];
    struct search search = {shard, home_of(shard, spread_of(digest)), shard->bucket_count, 0,
                            tag_of(start)};
    if (search.buckets_left > 0) {
        search.slots = slots_tagged(&shard->buckets[search.at], search.tag);
    }
    return search;
}

/* 0 at the end. */
static inline uint32_t search_next(struct search *search)
{
    const struct index_bucket *buckets = search->shard->buckets;
    while (search->slots == 0) {
        if (search->buckets_left <= 1 ||
            buckets[search->at].passed[search->tag % TAG_CLASSES] == 0) {
            return 0;
        }
        search->buckets_left--;
        search->at = next_bucket(search->shard, search->at);
        search->slots = slots_tagged(&buckets[search->at], search->tag);
    }

    int slot = __builtin_ctz(search->slots);
    search->slots &= search->slots - 1;
    return buckets[search->at].numbers[slot];
}

uint32_t index_find(const struct index *index, const struct digest *digest)
{
    struct search search = search_for(index, digest);
    uint32_t number;
    do {
        number = search_next(&search);
    } while (number != 0 && !digest_equal(&index_at(index, number)->digest, digest));
    return number;
}

void index_prefetch_buckets(const struct index *index, const struct digest *digest)
{
    const struct index_shard *shard = &index->shards[shard_of(digest_start(digest))];
    if (shard->buckets != NULL) {
        uint32_t home = home_of(shard, spread_of(digest));
        memory_prefetch(&shard->buckets[home], 1);
        memory_prefetch(&shard->buckets[next_bucket(shard, home)], 1);
    }
}

void index_prefetch_entries(const struct index *index, const struct digest *digest)
{
    struct search search = search_for(index, digest);
    for (uint32_t number; (number = search_next(&search)) != 0;) {
        memory_prefetch(index_at(index, number), sizeof(struct entry));
    }
}

static void shard_insert(struct index_shard *shard, struct slot slot)
{
    for (uint32_t at = home_of(shard, slot.spread);; at = next_bucket(shard, at)) {
        struct index_bucket *bucket = &shard->buckets[at];
        unsigned free_slots = slots_tagged(bucket, TAG_FREE);
        if (free_slots != 0) {
            bucket->numbers[__builtin_ctz(free_slots)] = slot.number;
            bucket->tags[__builtin_ctz(free_slots)] = slot.tag;
            return;
        }

        uint8_t *passed = &bucket->passed[slot.tag % TAG_CLASSES];
        *passed += *passed < UINT8_MAX;
    }
}

/* The entries are read in a loop of their own, where the processor can wait for many at once. */
static struct slot *gather_slots(const struct index *index, const struct index_shard *shard)
{
    struct slot *slots = memory_resize(NULL, shard->entry_count + 1, sizeof *slots);
    size_t count = 0;
    for (uint32_t at = 0; at < shard->bucket_count; at++) {
        const struct index_bucket *bucket = &shard->buckets[at];
        for (size_t i = 0; i < BUCKET_SLOTS; i++) {
            slots[count] = (struct slot){.number = bucket->numbers[i], .tag = bucket->tags[i]};
            count += bucket->numbers[i] != 0;
        }
    }

    for (size_t i = 0; i < count; i++) {
        slots[i].spread = spread_of(&index_at(index, slots[i].number)->digest);
    }
    return slots;
}

static void shard_resize(struct index *index, struct index_shard *shard, uint32_t bucket_count)
{
    struct slot *slots = gather_slots(index, shard);
    index->bucket_count = index->bucket_count - shard->bucket_count + bucket_count;
    memory_free_lines(shard->buckets);
    shard->buckets = memory_new_lines(bucket_count);
    shard->bucket_count = bucket_count;

    for (size_t i = 0; i < shard->entry_count; i++) {
        shard_insert(shard, slots[i]);
    }
    free(slots);
}

/* A part of the way from a size to a third more, which differs from table to table. */
static uint32_t staggered(const struct index *index, const struct index_shard *shard, uint64_t size)
{
    return (uint32_t)(size + size * (size_t)(shard - index->shards) / COUNT_OF(index->shards) / 3);
}

static void shard_grow(struct index *index, struct index_shard *shard)
{
    uint32_t count = shard->bucket_count + shard->bucket_count / 3 + 1;
    if (shard->bucket_count < STAGGERED_BUCKETS_MIN && count >= STAGGERED_BUCKETS_MIN) {
        count = staggered(index, shard, STAGGERED_BUCKETS_MIN);
    }
    shard_resize(index, shard, count);
}

void index_reserve(struct index *index, uint64_t count)
{
    uint64_t size = MIN(count, UINT32_MAX) / COUNT_OF(index->shards) / BUCKET_LOAD_MAX;
    for (size_t i = 0; i < COUNT_OF(index->shards); i++) {
        struct index_shard *shard = &index->shards[i];
        if (size > shard->bucket_count) {
            shard_resize(index, shard, staggered(index, shard, size));
        }
    }
}

void index_fit(struct index *index)
{
    for (size_t i = 0; i < COUNT_OF(index->shards); i++) {
        struct index_shard *shard = &index->shards[i];
        if (shard->bucket_count > shard->entry_count / BUCKET_LOAD_MIN + 1) {
            shard_resize(index, shard,
                         staggered(index, shard, shard->entry_count / BUCKET_LOAD_MAX + 1));
        }
    }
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
    shard_insert(shard, (struct slot){number, spread_of(digest), tag_of(digest_start(digest))});
    shard->entry_count++;
    index->count++;
    return number;
}

static void shard_remove(struct index_shard *shard, const struct digest *digest, uint32_t number)
{
    uint8_t tag = tag_of(digest_start(digest));
    for (uint32_t at = home_of(shard, spread_of(digest));; at = next_bucket(shard, at)) {
        struct index_bucket *bucket = &shard->buckets[at];
        for (size_t slot = 0; slot < BUCKET_SLOTS; slot++) {
            if (bucket->numbers[slot] == number) {
                bucket->numbers[slot] = 0;
                bucket->tags[slot] = TAG_FREE;
                return;
            }
        }

        uint8_t *passed = &bucket->passed[tag % TAG_CLASSES];
        assert(*passed > 0);
        *passed -= *passed < UINT8_MAX;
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

/* A bit for each slot. The tags spare a narrow range from touching every entry of its table. */
static unsigned slots_within(const struct index_bucket *bucket, struct digest_range range)
{
    uint8_t first = tag_of(range.start);
    uint8_t last = tag_of(range_last(range));
    unsigned slots = 0;
    for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
        slots |= (unsigned)(bucket->tags[slot] >= first && bucket->tags[slot] <= last) << slot;
    }
    return slots;
}

static void prefetch_within(const struct index *index, const struct index_bucket *bucket,
                            struct digest_range range)
{
    for (unsigned slots = slots_within(bucket, range); slots != 0; slots &= slots - 1) {
        memory_prefetch(index_at(index, bucket->numbers[__builtin_ctz(slots)]),
                        sizeof(struct entry));
    }
}

void index_visit_range(const struct index *index, struct digest_range range,
                       void (*visit)(void *context, const struct entry *entry), void *context)
{
    for (size_t s = shard_of(range.start); s <= shard_of(range_last(range)); s++) {
        const struct index_shard *shard = &index->shards[s];
        for (uint32_t at = 0; at < shard->bucket_count; at++) {
            if (at + BUCKETS_AHEAD < shard->bucket_count) {
                prefetch_within(index, &shard->buckets[at + BUCKETS_AHEAD], range);
            }

            const struct index_bucket *bucket = &shard->buckets[at];
            for (unsigned slots = slots_within(bucket, range); slots != 0; slots &= slots - 1) {
                const struct entry *entry = index_at(index, bucket->numbers[__builtin_ctz(slots)]);
                if (digest_range_contains(range, &entry->digest)) {
                    visit(context, entry);
                }
            }
        }
    }
}
