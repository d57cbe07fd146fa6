/* The index together with all that is counted from it. Every change of an entry goes through here.
 *
 * An entry lasts for as long as a live copy of its record is anywhere on the disk, and counts those
 * copies. That is how a tombstone knows, without any read, whether it still hides one. */
#pragma once

#include "store/index.h"
#include "store/key_filter.h"
#include "store/names.h"
#include "store/segment.h"

struct store;

/* A truncation belongs to none. */
struct partition_tally {
    uint32_t entries;
    uint32_t needing_record;
    uint32_t live;
    uint32_t tombstones;
};

struct ledger {
    struct index index;
    struct names sets;
    struct names origins; /* never released */
    uint64_t last_origin;
    uint32_t last_origin_number;

    struct partition_tally partitions[PARTITION_COUNT];
    uint64_t live;
    uint64_t live_bytes; /* on disk */
    uint64_t expiring;
    uint64_t lost;
    uint64_t tombstones;
    uint64_t truncated; /* entries that only a truncation would hide from a cold start */
    uint64_t unnoticed; /* entries for which entry_lacks_notice holds */
    uint64_t truncated_unnoticed;
    uint64_t soonest_expiry_ms; /* nothing expires before */
};

void ledger_free(struct ledger *ledger);

struct version ledger_version(const struct ledger *ledger, const struct entry *entry);
uint64_t ledger_origin(const struct ledger *ledger, uint32_t number);

static inline struct slice ledger_set(const struct ledger *ledger, const struct entry *entry)
{
    return names_text(&ledger->sets, entry->set);
}

static inline struct key_group ledger_group(const struct ledger *ledger, const struct entry *entry)
{
    return (struct key_group){ledger_set(ledger, entry), digest_partition(&entry->digest)};
}

/* The kind of record that the entry stands for, whatever is on disk. */
enum record_kind entry_kind(const struct entry *entry);

/* Whether operators see it as a tombstone. */
bool entry_is_tombstone(const struct entry *entry);

/* NULL if the entry needs no record. */
struct segment *ledger_segment(const struct store *store, const struct entry *entry);

/* The segment's id and the offset, which no other record ever has. The entry must need a record. */
uint64_t ledger_place_of(const struct store *store, const struct entry *entry);

/* Points an entry at a record. `number` is the digest's entry, or 0 for a new one. */
uint32_t ledger_place(struct store *store, uint32_t number, struct segment *segment,
                      const struct summary_line *line);

/* Undoes ledger_place. `before` is free if the entry was new. */
void ledger_restore(struct store *store, uint32_t number, const struct entry *before,
                    bool placed_a_copy);

void ledger_set_state(struct store *store, uint32_t number, unsigned state, uint64_t time);

/* A live copy has left the disk. */
void ledger_drop_copy(struct store *store, uint32_t number);

void ledger_remove(struct store *store, uint32_t number);
