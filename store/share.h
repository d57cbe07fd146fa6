/* The store as one node of a cluster: it holds some partitions, serves some of those, and lets a
 * reply go only once other copies have the write. A store that is told none of this holds and
 * serves all partitions by itself. */
#pragma once

#include "base/partitions.h"
#include "store/store.h"

/* ---- What it holds ---- */

/* Drops the partitions that are not wanted, with their marks; that is no delete, and ships nothing.
 * A dropped one is held again only when no copy of its records is left on the disk, so call this
 * until store_held has all that are wanted. */
void store_hold(struct store *store, struct partitions wanted);

struct partitions store_held(const struct store *store);

struct partition_counts {
    uint64_t records;
    uint64_t tombstones;
};

struct partition_counts store_count_partitions(const struct store *store, struct partitions choice);

/* ---- What it serves ---- */

struct service {
    struct partitions counted; /* what counts and scans show */
    struct partitions writable;
    /* A former master may still bring a write that it never acknowledged. A delete leaves a
     * tombstone against it even where there is no record. */
    struct partitions doubtful;
    /* A later master stamps above this, so a write that would pass it is refused. */
    uint64_t stamp_ceiling;
};

/* From the first call on, replies wait for store_confirm. */
void store_serve(struct store *store, const struct service *service);

/* Former masters have stamped up to here. Every later stamp is above it, and a partition is
 * doubtful until each of its writers has been heard that far. */
void store_stamp_above(struct store *store, uint64_t stamp);

/* About what a write would be stamped with now. It does not follow a wall clock that has jumped. */
uint64_t store_next_stamp(struct store *store);

/* The copies that must have this node's own changes have them up to `stamp`. */
void store_confirm(struct store *store, uint64_t stamp);

/* Whether every change to the partitions that are no longer writable is confirmed. */
bool store_is_confirmed(const struct store *store);

/* Fails the replies that wait. Their writes stay, and may yet take effect. */
void store_disown(struct store *store, const struct error *error);
