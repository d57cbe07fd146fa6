/* What a store remembers besides its records. It travels in the newest segment, in the same commits
 * as the records, so marks can neither reach the disk before what they cover nor outlive it. Every
 * segment's first commit has a state frame and a marks frame.
 *
 * The body of a state frame, in varints unless it says otherwise: the number of segments, the sum
 * of their ids, and the id of one that is being removed and is not counted (0: none); the times
 * `reaped_through`, `reaped_stamp`, `late_write_at` and `unerased_since`; the dropped partitions;
 * the number of ancestors, and for each its origin in 8 bytes and its time; the listener's annex,
 * with its size. */
#pragma once

#include "store/replica.h"

struct history {
    uint64_t origin;
    uint64_t born;
    LIST(struct ancestor) ancestors;
    struct marks marks;
    struct marks durable_marks;
    uint64_t durable_clock;
    uint64_t reaped_through;
    uint64_t reaped_stamp; /* the newest stamp among the reaped tombstones */
    uint64_t late_write_at;
    struct version late_write; /* the last one, until a cut covers it; in memory only */
    struct partitions dropped; /* whatever the disk has of these does not count */
    struct buffer annex;
    bool state_changed; /* since the last frame of each kind */
    bool marks_changed;
};

/* Which segments there should be. */
struct manifest {
    uint64_t count;
    uint64_t id_sum;
    uint32_t doomed_id;
};

void history_free(struct history *history);

/* Takes a new origin. */
void history_begin(struct store *store);

/* Notes in the marks that the store reflects its own origin up to `clock`. */
void history_mark_own(struct history *history, uint64_t origin, uint64_t clock);

/* Takes back the marks and the ancestors, after a loss. */
void history_withdraw(struct store *store);

void checkpoint_encode(struct store *store, struct buffer *into);
bool checkpoint_decode(struct store *store, struct slice bytes, struct manifest *manifest);
