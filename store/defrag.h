/* Chooses which segment to rewrite next, for one of three reasons: too little of it is needed, it
 * holds bytes of a deleted record that must be erased, or it is damaged. It also writes the
 * summaries of full segments. */
#pragma once

#include "base/env.h"
#include "store/index.h"
#include "store/segment.h"

struct store;

struct defrag {
    uint64_t unerased_since; /* the oldest stain of any segment; 0: none */
    uint64_t unplaced_stain; /* a delete whose older copies could be in any segment with garbage */
    uint64_t started_at;     /* trusted time, at the end of the cold start */
    bool was_tight;          /* when it last chose a segment */

    struct segment *summarizing; /* held while its summary is being written */
    struct job summary_job;
    bool summary_written;
    uint64_t next_summary_try; /* steady time */
};

/* Notes that an entry's record, and any older copy of it, has been due for erasure since `time`. */
void defrag_stain(struct store *store, const struct entry *entry, uint64_t time);

/* Notes that any segment with garbage may hold such bytes. */
void defrag_stain_garbage(struct store *store, uint64_t time);

/* Has every stained segment rewritten at once. */
void defrag_erase_now(struct store *store);
bool defrag_is_erasing(const struct store *store);

void defrag_upkeep(struct store *store);
