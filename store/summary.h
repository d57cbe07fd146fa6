/* The summary of a segment: all that the index needs of each record, without keys or values. It is
 * a file beside a full segment, ending in ".summary". It can be made again from the segment.
 *
 *    0 16  header, as in `frame.h`, with "TSHPSUMM"
 *   16  8  XXH3 of the rest, seeded like the segment
 *   24  8  size of the segment
 *   32     lines
 *
 * A line is: kind and flags, a byte each; the digest; then as varints the gap since the last
 * record, the size, the generation, and the stamp as a delta from the last. As its flags say, these
 * follow: the origin and the set, where they differ from the last line's; the expiry; and the
 * applied time, as a delta from the last that was given. */
#pragma once

#include "base/reader.h"
#include "store/frame.h"

/* What a line takes on average, for counting a record's share of the disk. */
#define SUMMARY_LINE_SIZE 24

struct summary_line {
    struct digest digest;
    struct version version;
    uint64_t applied;
    uint64_t expires_at_ms;
    struct slice set;
    uint32_t generation;
    uint32_t offset;
    uint32_t size;
    enum record_kind kind;
    bool lost;
};

/* Zeroed, it is empty and ready. */
struct summary_writer {
    struct buffer bytes;
    struct version last_version;
    uint64_t last_applied;
    uint32_t last_end;
    size_t last_set_at; /* in `bytes` */
    size_t last_set_size;
};

struct summary_reader {
    struct reader reader;
    struct summary_line line;
    uint64_t last_applied;
};

struct summary_line summary_line_of(const struct frame *frame, const struct digest *digest,
                                    uint32_t offset, uint32_t size);

/* Lines come in the order of their offsets. */
void summary_add(struct summary_writer *writer, const struct summary_line *line);

/* Makes the writer's bytes those of the file. */
void summary_finish(struct summary_writer *writer, uint64_t seed, uint64_t segment_size);

bool summary_check(struct slice file, uint64_t seed, uint64_t *segment_size, struct error *error);

/* Reads a checked file, or the bytes of a writer, finished or not. */
struct summary_reader summary_read(struct slice bytes);

/* NULL at the end. The line lasts until the next. */
const struct summary_line *summary_next(struct summary_reader *reader);
