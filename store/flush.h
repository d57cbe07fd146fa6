/* The disk's side of a commit. These block, and touch nothing that the loop changes meanwhile. */
#pragma once

#include "store/segment.h"

struct chunk {
    struct segment *segment; /* held */
    uint32_t offset;         /* 0: the segment's file is made */
    struct slice bytes;
};

struct flush {
    struct disk *disk;
    const char *folder;
    uint64_t segment_size;
    LIST(struct chunk) chunks; /* in the order of their segments */

    /* The last commit that is known to be good: where the files must end after a failure. */
    struct segment *base; /* held; NULL if there is none */
    uint32_t base_size;
    struct buffer base_tail; /* at a cold start, that commit, to be written again */

    bool expects_more;  /* commits come in quick succession, and zeros should be laid for them */
    uint32_t zeros_end; /* of the newest segment's file; it has none if its frames reach that far */

    bool may_use_reserve; /* the commit makes room, so a full disk must not stop it */
    bool met_full_disk;
    struct error error; /* ERROR_NONE: the chunks are durable */
    bool needs_repair;  /* the files may still hold bytes past the base */
    struct error repair_error;
};

/* Writes and syncs the chunks in order. After a failure it tries flush_repair at once. */
void flush_write(struct flush *flush);

/* Removes what lies past the base. A sync that failed proves nothing by being retried, and bytes
 * that were never acknowledged must not turn up at the next start. */
void flush_repair(struct flush *flush);

/* On the loop: lets go of the segments. */
void flush_clear(struct flush *flush);
void flush_free(struct flush *flush);
