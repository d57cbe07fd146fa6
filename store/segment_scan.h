/* Reads a whole segment frame by frame: where it really ends, what it holds, and what is damaged.
 * It is for the newest segment, and for one without a good summary. Safe on any thread. */
#pragma once

#include "base/memory.h"
#include "store/summary.h"

struct segment_fault {
    enum frame_check check;
    uint32_t offset;
    uint32_t size;
    bool in_record; /* the head says that a record is there, whose key this is */
    struct slice key;
};

/* Its slices point into the bytes that were scanned. */
struct segment_scan {
    uint32_t size;         /* up to the end of the last whole commit; 0 if there is none */
    uint32_t commit_start; /* where that commit began */
    struct frame commit;
    bool torn;          /* bytes that were never committed lie past `size` */
    bool unclosed;      /* another segment follows, yet this one's last commit is missing */
    struct slice state; /* the last good ones */
    struct slice marks;
    struct summary_writer summary; /* not finished */
    LIST(struct segment_fault) faults;
};

/* It may repair `bytes`. A bad header is the caller's to report. */
void segment_scan(uint8_t *bytes, size_t size, uint64_t seed, bool is_newest,
                  struct segment_scan *scan);
void segment_scan_free(struct segment_scan *scan);

/* Whether something is gone of which the segment does not tell what it was. */
bool segment_scan_lost_unknown(const struct segment_scan *scan);

struct fault_text {
    char text[256];
};
struct fault_text segment_fault_describe(const struct segment_fault *fault);
