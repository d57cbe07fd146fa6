/* The hybrid logical clock of a store, and its guard against a wall clock that jumps ahead.
 *
 * Trusted time is the wall clock for as long as that keeps step with the steady one. After a jump
 * it goes on from where it was, until a peer or an operator confirms the new time. All that cannot
 * be taken back (stamps, erasing what has expired, reaping) goes by trusted time. */
#pragma once

#include "base/env.h"

enum clock_state {
    CLOCK_TRUSTED,
    CLOCK_UNCONFIRMED, /* it moved on while the node was down, as it normally does */
    CLOCK_JUMPED,      /* it jumped while the node ran, or a peer disagrees */
};

struct hybrid_clock {
    struct env *env;
    uint64_t last; /* the highest stamp given or seen */
    uint64_t skew_max;
    bool has_witness; /* with no peer to ask, the wall clock is always trusted */
    bool is_new;      /* it has no past, has stamped no change, and has heard no peer */
    enum clock_state state;
    uint64_t anchor_wall; /* the last trusted time, and the steady clock then */
    uint64_t anchor_steady;
};

/* Goes on from the trusted time of the last start; 0 if there was none. */
void hybrid_clock_resume(struct hybrid_clock *clock, uint64_t trusted);

uint64_t hybrid_clock_trusted(struct hybrid_clock *clock);

/* Whether the wall clock is further ahead than a stop of the node would explain. */
bool hybrid_clock_is_suspect(struct hybrid_clock *clock);

/* The trusted time to give hybrid_clock_resume at the next start. */
uint64_t hybrid_clock_to_save(struct hybrid_clock *clock);

/* About what the next change would be stamped with. */
uint64_t hybrid_clock_peek(struct hybrid_clock *clock);

/* A new stamp for a change. */
uint64_t hybrid_clock_tick(struct hybrid_clock *clock);

/* A new stamp that never rests on an unconfirmed wall clock, for what the node does by itself. */
uint64_t hybrid_clock_tick_trusted(struct hybrid_clock *clock);

/* The highest stamp that a peer may send now. */
uint64_t hybrid_clock_horizon(struct hybrid_clock *clock);

/* Takes a peer's wall clock as a witness for or against ours. */
void hybrid_clock_hear(struct hybrid_clock *clock, uint64_t peer_wall);

void hybrid_clock_confirm(struct hybrid_clock *clock);

static inline void hybrid_clock_observe(struct hybrid_clock *clock, uint64_t stamp)
{
    if (stamp > clock->last) {
        clock->last = stamp;
    }
}
