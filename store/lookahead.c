#include "store/lookahead.h"

const struct summary_line *lookahead_next(struct lookahead *lines, const struct index *index)
{
    while (!lines->has_ended && lines->read - lines->taken < LOOKAHEAD_LINES) {
        const struct summary_line *line = summary_next(&lines->reader);
        lines->has_ended = line == NULL;
        if (line != NULL) {
            lines->ring[lines->read++ % LOOKAHEAD_LINES] = *line;
            index_prefetch_buckets(index, &line->digest);
        }
    }

    size_t halfway = lines->taken + LOOKAHEAD_LINES / 2;
    if (halfway < lines->read) {
        index_prefetch_entries(index, &lines->ring[halfway % LOOKAHEAD_LINES].digest);
    }
    return lines->taken == lines->read ? NULL : &lines->ring[lines->taken++ % LOOKAHEAD_LINES];
}
