/* Reads each full segment once a day, so that damage is found, and repaired by a peer, before a
 * client meets it. A damaged segment is left to defrag, which finds out what is lost. */
#pragma once

#include "base/env.h"
#include "store/segment_scan.h"

struct store;

struct scrub {
    uint64_t next_at;       /* steady time; 0 before the first */
    uint64_t pass_began_at; /* steady time */
    size_t left_in_pass;
    uint32_t last_id;

    struct segment *segment; /* held while it is read */
    struct job job;
    struct fault_text fault; /* empty if there is none */
};

void scrub_upkeep(struct store *store);
