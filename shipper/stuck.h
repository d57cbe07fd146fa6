/* Records that a stream or a feed could not send. They are tried again in rounds, and its position
 * does not move meanwhile. */
#pragma once

#include "base/error.h"
#include "base/hash.h"
#include "base/memory.h"

/* Zeroed, it has none. */
struct stuck {
    LIST(struct digest) digests;
    bool overflowed;   /* some are not listed, and a scan must find them */
    uint64_t retry_at; /* steady time of the next round */
    size_t left_in_round;
    uint64_t rest_ns; /* of a stream, after this round */
    char problem[ERROR_MESSAGE_SIZE];
};

/* Lists a record once, or notes that the list is full. */
void stuck_add(struct stuck *stuck, const struct digest *digest);

/* Takes records off the front of the list. */
void stuck_drop(struct stuck *stuck, size_t count);

/* The time between two rounds. A long list earns a longer one. */
uint64_t stuck_rest_ns(const struct stuck *stuck);

/* Whether some are not listed, and the list has room for them again. */
bool stuck_needs_scan(const struct stuck *stuck);
