/* Keeps defrag up with the writers. As garbage piles up, rewrites drop their pauses and take larger
 * slices. If the disk grows even so, the replies to writes wait for them.
 *
 * Garbage that appears at once, as after a truncation, holds no reply back: only growth does. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct store;

struct pace {
    uint64_t ceiling;       /* of the disk's bytes; 0 until it is first worked out */
    uint64_t holding_since; /* steady time; 0: no reply is held */

    uint64_t changes;      /* since the last upkeep, not counting what defrag moves */
    uint64_t counted_from; /* steady time */
    uint64_t rush_until;   /* steady time */
};

void pace_upkeep(struct store *store);

/* Whether sparse segments may wait: writes come in a rush, and the disk as a whole is within the
 * low-water mark. Each overwrite meanwhile is a record less to move. */
bool pace_puts_off(const struct store *store);

/* 0 if rewrites may take their time. Otherwise, how many slices' work they should do at once. */
unsigned pace_urgency(const struct store *store);

/* Whether the disk has grown past its ceiling while a rewrite is working against that. */
bool pace_is_overrun(const struct store *store);

/* Moves the ceiling, and says whether the replies that are due should wait. None waits long. */
bool pace_holds_replies(struct store *store);
