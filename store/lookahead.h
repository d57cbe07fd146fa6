/* Reads a summary's lines some way ahead of their use, so that what the index has of each is in the
 * processor's cache when its turn comes. */
#pragma once

#include "store/index.h"
#include "store/summary.h"

#define LOOKAHEAD_LINES 32

struct lookahead {
    struct summary_reader reader;
    struct summary_line ring[LOOKAHEAD_LINES];
    size_t read;
    size_t taken;
    bool has_ended;
};

static inline void lookahead_begin(struct lookahead *lines, struct slice summary)
{
    *lines = (struct lookahead){.reader = summary_read(summary)};
}

/* NULL at the end. The line lasts until the next call. */
const struct summary_line *lookahead_next(struct lookahead *lines, const struct index *index);
