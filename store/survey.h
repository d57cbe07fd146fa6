/* The first half of a cold start: finds the files, the last commit and its checkpoint, and whether
 * any segment is missing. It changes no file. `cold_start.c` then fills the index. */
#pragma once

#include "store/segment_scan.h"
#include "store/store.h"

struct listed {
    uint32_t id;
    uint32_t salt;
};

/* A cold start that is under way. */
struct starting {
    struct store *store;
    const struct store_options *options;
    struct error *error;

    LIST(struct listed) segments;
    LIST(struct listed) summaries;
    LIST(char *) leftovers; /* files that a crash left, to be removed once all is read */

    struct buffer bytes;
    struct buffer newest_bytes;
    struct segment_scan newest;
    uint64_t now_ms;
    uint64_t replay_after;
    bool lost_unknown; /* something is gone, and it is not known what */
};

/* Reports the progress, and fails if the start has been cancelled. Every loop that reads the disk
 * asks in each round. */
bool survey_may_go_on(struct starting *starting, size_t segments_done, size_t segment_count);

bool survey_folder(struct starting *starting);
