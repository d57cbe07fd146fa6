/* Takes one segment off the disk:
 *
 *   1. read its summary, and its records if any is needed;
 *   2. append those that are needed, as a tombstone where one has expired;
 *   3. commit them, with a checkpoint that says that the segment is going;
 *   4. remove its files;
 *   5. count its live copies out of the index, which may free their tombstones;
 *   6. close it, on a worker, since that is when the file system frees its blocks.
 *
 * A crash or an error at any step leaves either the whole segment or none of it in force. */
#pragma once

#include "store/lookahead.h"
#include "store/segment.h"
#include "store/store.h"

struct rewrite {
    bool under_way;
    struct segment *segment; /* until step 6 */
    uint32_t doomed_id;      /* from step 3 on */
    callback_fn step;        /* what the timer runs next */
    struct timer *timer;
    struct job job;
    struct store_waiter waiter;

    bool needs_records;
    bool succeeded;
    uint64_t failures_before; /* of commits, when it began */
    struct buffer summary;
    struct buffer records;
    struct lookahead lines;

    struct file *closing;
    struct error error; /* a worker may be writing it */

    uint64_t failures; /* of rewrites */
    struct error last_failure;
};

void rewrite_start(struct store *store);
void rewrite_free(struct rewrite *rewrite);

/* When it has ended, well or not, it calls defrag_upkeep and raider_poke. */
void rewrite_begin(struct store *store, struct segment *segment);
