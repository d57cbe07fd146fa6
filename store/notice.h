/* Death notices. A record that expires or is truncated goes with nothing written, but a feed such
 * as Kafka must be told each key. So where `has_feeds` is set, each such entry gets a tombstone of
 * its own at its version, which the listener hears of like any other change.
 *
 * Until that is durable the value stays on disk with its key: a cold start finds the notice still
 * owed, and the entry cannot be reaped, since it hides a copy. */
#pragma once

#include "store/index.h"
#include "store/store.h"

struct frame;

struct notices {
    bool under_way;
    uint32_t next_number;
    LIST(struct digest) round;
    struct store_waiter waiter;
};

/* Writes the notices that are owed, in rounds between clients. */
void notice_upkeep(struct store *store);

/* Writes one, from the entry's frame as load_as_entry has left it. The journal must have room. */
void notice_write(struct store *store, uint32_t number, struct frame *frame);

static inline bool entry_lacks_notice(const struct entry *entry)
{
    return entry->state == ENTRY_EXPIRED_VALUE || entry->state == ENTRY_TRUNCATED_VALUE;
}
