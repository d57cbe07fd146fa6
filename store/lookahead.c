#include "store/lookahead.h"

#define BURST_LINES (LOOKAHEAD_LINES / 2)

static const struct digest *digest_at(const struct lookahead *lines, size_t number)
{
    return &lines->ring[number % LOOKAHEAD_LINES].digest;
}

/* In a large index each prefetch waits for the page tables, and those of a burst wait together.
 * The lines of the burst before have their buckets by now. */
static void read_burst(struct lookahead *lines, const struct index *index)
{
    size_t first = lines->read;
    while (!lines->has_ended && lines->read - first < BURST_LINES) {
        const struct summary_line *line = summary_next(&lines->reader);
        lines->has_ended = line == NULL;
        if (line != NULL) {
            lines->ring[lines->read++ % LOOKAHEAD_LINES] = *line;
        }
    }

    for (size_t i = lines->taken; i < first; i++) {
        index_prefetch_entries(index, digest_at(lines, i));
    }
    for (size_t i = first; i < lines->read; i++) {
        index_prefetch_buckets(index, digest_at(lines, i));
    }
}

const struct summary_line *lookahead_next(struct lookahead *lines, const struct index *index)
{
    while (!lines->has_ended && lines->read - lines->taken <= BURST_LINES) {
        read_burst(lines, index);
    }
    return lines->taken == lines->read ? NULL : &lines->ring[lines->taken++ % LOOKAHEAD_LINES];
}
