/* The state behind `share.h`, and the pass that takes the entries of dropped partitions out of the
 * index. Such an entry needs no record, and stays only to count the copies on disk. */
#pragma once

#include "store/index.h"
#include "store/share.h"

struct portion {
    bool is_shared; /* store_serve has been called */
    struct service service;

    uint64_t last_own;     /* the stamp of this node's last change */
    uint64_t durable_own;  /* the same, among the durable ones */
    uint64_t narrowed_own; /* the same, when a partition last ceased to be writable */
    uint64_t confirmed;
    uint64_t stamp_floor; /* no former master has stamped a write above this */
    struct error disowning;

    struct timer *timer;
    uint32_t next_number; /* of the pass; 0: none is under way */
};

void portion_start(struct store *store);
void portion_upkeep(struct store *store);

/* Takes out all the entries of dropped partitions, without a pause. */
void portion_drop_now(struct store *store);

/* Whether this node may change a record of this partition now. If so, `stamp` is the change's. */
bool portion_stamps(struct store *store, unsigned partition, uint64_t *stamp, struct error *error);

static inline bool portion_counts(const struct portion *portion, const struct entry *entry)
{
    return partitions_have(&portion->service.counted, digest_partition(&entry->digest));
}

static inline bool portion_awaits_copies(const struct portion *portion)
{
    return portion->is_shared && portion->confirmed < portion->durable_own;
}
