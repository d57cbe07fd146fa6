/* What both sides of a reconcile must work out alike, and the receiver's part in one. */
#pragma once

#include "shipper/wire/columns.h"
#include "store/replica.h"

/* A range is never narrower than this many bits. */
#define RANGE_BITS_MAX 60

/* About how many index entries one request may make either side visit. Clients wait meanwhile. */
#define COMPARISON_VISITS_MAX 8192

/* What a reconcile is about. */
struct scope {
    const struct key_filter *filter;
    const struct marks *marks; /* the sender's, fixed at the start; NULL for a verification */
};

struct fingerprint {
    uint64_t sum;     /* of the live records in the scope. Tombstones come and go by themselves */
    uint64_t records; /* how many those are */
    uint64_t items;   /* all records and tombstones that pass the filter */
    bool has_lost;    /* a record in the scope is damaged, and so not in the sum */
};

bool scope_has(struct scope scope, const struct store_item *item);
struct fingerprint fingerprint_of(struct store *store, struct scope scope,
                                  struct digest_range range);

/* What a visit to a range costs, in entries. Even a narrow one reads the tags of a whole table. */
static inline uint64_t range_visits(uint64_t entries, struct digest_range range)
{
    return 1 + (entries >> MIN(range.bits, INDEX_SHARD_BITS + 4));
}

uint64_t range_encode(struct digest_range range);

/* The receiver's answer to one comparison. */
struct findings {
    LIST(Ship__Verdict) verdicts;
    LIST(uint32_t) wanted;
    LIST(struct subtraction) only_here;
    uint64_t only_at_sender;
    uint64_t different;
    uint64_t doubtful;
};

void findings_free(struct findings *findings);

/* False if the comparison is malformed. It changes nothing. */
bool comparison_answer(struct store *store, uint32_t sender, const struct key_filter *filter,
                       const Ship__Comparison *comparison, struct findings *findings);
