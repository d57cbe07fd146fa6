/* Keeps the records that subtraction removed, for an operator to look at, until they are due for
 * erasure. Each round of a subtraction makes one file, "<time in ns, 20 digits>.quarantine":
 *
 *    0 16  header, as in `frame.h`, with "TSHPQUAR"
 *   16 64  the name of the site on whose word it was done, padded with zeros
 *   80     frames, as in a segment, each seeded with its offset */
#pragma once

#include "base/env.h"
#include "base/error.h"
#include "base/memory.h"
#include "config/config.h"
#include "store/frame.h"

struct store;

#define QUARANTINE_SUFFIX ".quarantine"

struct quarantine {
    LIST(uint64_t) times; /* of the files */
    uint64_t erase_through;
    LIST(uint64_t) removing;
    struct job job;
    struct error job_error;
    struct error error; /* of the last removal */
};

/* Whether a name is that of a quarantine file. */
bool quarantine_parse_name(const char *name, uint64_t *time);

/* Replaces `file` with all that comes before the frames. */
void quarantine_begin_file(struct buffer *file, const char by_site[NAME_SIZE]);

/* Blocks. */
bool quarantine_write_file(const struct store *store, uint64_t time, struct slice file,
                           struct error *error);

/* Calls `visit` for each frame of a file, and returns whether they were all whole. */
bool quarantine_visit_frames(struct buffer *file, void (*visit)(void *context, struct frame *frame),
                             void *context);

void quarantine_erase_now(struct store *store);
bool quarantine_is_erasing(const struct store *store);
void quarantine_upkeep(struct store *store);
