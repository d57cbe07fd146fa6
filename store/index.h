/* The index: an entry of 56 bytes for each digest, and at most 8 more for finding it.
 *
 * Entries lie in pages and never move, so a walk by entry number misses nothing while the index
 * grows. They are found through 1,024 small hash tables, chosen by the digest's first bits. Each
 * grows on its own, so no growth stalls the loop, and a range of digests is cheap to visit. */
#pragma once

#include "base/memory.h"
#include "store/record.h"

#define INDEX_PAGE_ENTRIES 1024
#define INDEX_SHARD_BITS 10
#define INDEX_BYTES_PER_ENTRY 64

#define SEGMENT_SLOTS_MAX (1U << 20)
#define ORIGINS_MAX (1U << 18)
#define COPIES_MAX ((1U << 28) - 1)

/* An entry's state is the kind of its record, or one of these. */
enum entry_state {
    ENTRY_FREE = 0,
    ENTRY_LOST = RECORD_TRUNCATION + 1, /* live, but the disk has damaged its bins */
    ENTRY_EXPIRED_VALUE,                /* a tombstone whose record on disk is still the live one */
    ENTRY_TRUNCATED_VALUE,              /* the same, for a truncation that misses an older copy */
    ENTRY_TRUNCATED_AWAY,  /* needs no record, since a truncation hides every copy; counts them */
    ENTRY_EXPUNGED_HIDDEN, /* has shipped, and only hides older copies from a cold start */
};

struct entry {
    struct digest digest;
    uint64_t stamp;
    uint64_t time; /* live: the expiry in ms, or 0. Otherwise: the applied time */
    uint64_t offset : 30;
    uint64_t size : 28;
    uint64_t state : 4;
    uint64_t origin_high : 2;
    uint64_t segment : 20; /* its slot; 0: none */
    uint64_t copies : 28;  /* live records of this digest on disk, the current one included */
    uint64_t origin_low : 16;
    uint32_t generation;
    uint32_t set;
};

struct index_page {
    uint64_t soonest_expiry_ms; /* none of its entries expires before; UINT64_MAX if none does */
    uint32_t dead_count;        /* entries that are neither live nor free */
    uint32_t unnoticed_count;   /* those that `notice.h` speaks of */
    struct entry entries[INDEX_PAGE_ENTRIES];
};

struct index_shard {
    struct index_bucket *buckets;
    uint32_t bucket_count;
    uint32_t entry_count;
};

/* Zeroed, it is empty and ready. Entry number 0 stands for none. */
struct index {
    LIST(struct index_page *) pages;
    uint32_t end; /* every entry in use is below this number */
    uint32_t first_free;
    uint64_t count;
    uint64_t bucket_count;
    struct index_shard shards[1 << INDEX_SHARD_BITS];
};

/* The digests that begin with the top `bits` bits of `start`, whose other bits are 0. */
struct digest_range {
    uint64_t start;
    unsigned bits;
};

static inline struct index_page *index_page_of(const struct index *index, uint32_t number)
{
    return index->pages.items[number / INDEX_PAGE_ENTRIES];
}

static inline struct entry *index_at(const struct index *index, uint32_t number)
{
    return &index_page_of(index, number)->entries[number % INDEX_PAGE_ENTRIES];
}

static inline uint32_t entry_origin_number(const struct entry *entry)
{
    return (uint32_t)entry->origin_high << 16 | entry->origin_low;
}

static inline bool entry_is_live(const struct entry *entry)
{
    return record_is_live(entry->state) || entry->state == ENTRY_LOST;
}

void index_free(struct index *index);

uint32_t index_find(const struct index *index, const struct digest *digest);

/* Two steps that bring what index_find needs into the processor's cache. The second waits for the
 * first, so there should be other work between them. */
void index_prefetch_buckets(const struct index *index, const struct digest *digest);
void index_prefetch_entries(const struct index *index, const struct digest *digest);

/* For a bulk load: sizes the tables for about this many entries, and afterwards for those that
 * came. Each may rebuild every table. */
void index_reserve(struct index *index, uint64_t count);
void index_fit(struct index *index);

/* Adds an entry that is zero but for its digest, which must be absent. */
uint32_t index_add(struct index *index, const struct digest *digest);
void index_remove(struct index *index, uint32_t number);

bool index_is_full(const struct index *index);
uint64_t index_bytes(const struct index *index);

bool digest_range_contains(struct digest_range range, const struct digest *digest);

/* `visit` must not add or remove an entry. */
void index_visit_range(const struct index *index, struct digest_range range,
                       void (*visit)(void *context, const struct entry *entry), void *context);
