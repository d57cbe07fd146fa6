/* The work of a stream that does not come from the digest log. A stream has one task at a time,
 * and its lanes keep running beside it.
 *
 * A task fixes its cut before it reads anything, and hands it over only when all is acknowledged.
 *
 * - A *scan* walks the index, and ships what the destination's marks do not cover.
 * - A *reconcile* ships only the tombstones, and what its own cut has not seen, in that way. For
 *   the rest it compares fingerprints of ranges, narrows down those that differ, and lists them.
 *   The destination asks for what it lacks, and subtracts what the list lacks.
 * - A *verification* compares all live records, and only counts. */
#pragma once

#include "shipper/comparison.h"
#include "shipper/shipper.h"
#include "shipper/stream/flight.h"

struct ranges {
    LIST(struct digest_range) list;
};

struct task {
    enum {
        TASK_NONE,
        TASK_SCAN,
        TASK_RECONCILE,
        TASK_VERIFY,
    } kind;
    struct cut cut;
    struct key_filter filter; /* the stream's, or for a verification a part of it */
    struct marks marks;       /* the cut's, as the stream's filter leaves them */
    Ship__Mode mode;
    uint64_t rewind_to;

    bool is_walking;
    uint64_t walk_cursor;

    unsigned first_bits; /* of the widest ranges */
    uint64_t next_first; /* the number of the next of those */
    struct ranges to_compare;
    struct ranges to_list;
    size_t unanswered;
    LIST(struct digest) wanted;

    uint64_t compared_until; /* the store's clock when a reconcile had no work left; else 0 */

    struct verify_report found;
    uint64_t doubtful;
    /* It has listed a record that is damaged or subtracted. That may hide a good copy from the
     * count, until its tombstone is reaped. */
    bool has_listed_loss;
};

/* ---- task.c ---- */

void task_begin_if_due(struct stream *stream);

/* Drops the task, which is owed again, and fails every verification. */
void task_abandon(struct stream *stream);

/* Adds records to a flight. Returns whether the task has moved on, or is ready to end. */
bool task_fill(struct flight *flight);

/* If the task has no work left, it ends with this flight, which gets its cut if `is_whole`. */
void task_hand_over(struct flight *flight, bool is_whole);

static inline bool task_is_repair(const struct task *task)
{
    return task->kind == TASK_RECONCILE || task->kind == TASK_SCAN;
}

static inline struct scope task_scope(const struct task *task)
{
    return (struct scope){&task->filter, task->kind == TASK_VERIFY ? NULL : &task->marks};
}

/* ---- reconcile.c ---- */

/* False if there is nothing to compare now. */
bool task_launch_comparison(struct stream *stream);
void task_take_verdicts(struct flight *flight, const Ship__Reply *reply);

bool task_has_compared_all(const struct task *task);
