#include "store/hybrid_clock.h"

#include "base/memory.h"

/* Stamps follow the wall clock in steps of 16 us and count within a step, so that neighbours
 * differ by 1, which takes almost no room in a summary or on the wire. */
#define STAMP_STEP (UINT64_C(1) << 14)

/* A node that was down and finds no peer must still stamp its writes with the real time, or they
 * would lose to older ones. This bounds how long a wrong clock can then stall its links. */
#define DOWNTIME_BELIEVED DAY

void hybrid_clock_confirm(struct hybrid_clock *clock)
{
    clock->is_new = false;
    clock->state = CLOCK_TRUSTED;
    clock->anchor_wall = clock->env->wall_ns(clock->env);
    clock->anchor_steady = clock->env->steady_ns(clock->env);
}

void hybrid_clock_resume(struct hybrid_clock *clock, uint64_t trusted)
{
    hybrid_clock_confirm(clock);
    clock->is_new = clock->has_witness && trusted == 0;
    if (clock->has_witness && trusted != 0 && clock->anchor_wall > trusted + clock->skew_max) {
        clock->state = CLOCK_UNCONFIRMED;
        clock->anchor_wall = trusted;
    }
}

uint64_t hybrid_clock_trusted(struct hybrid_clock *clock)
{
    uint64_t wall = clock->env->wall_ns(clock->env);
    uint64_t steady = clock->env->steady_ns(clock->env);
    uint64_t expected = clock->anchor_wall + (steady - clock->anchor_steady);
    if (!clock->has_witness || wall <= expected + clock->skew_max) {
        clock->state = CLOCK_TRUSTED;
        clock->anchor_wall = wall;
        clock->anchor_steady = steady;
        return wall;
    }

    if (clock->state == CLOCK_TRUSTED) {
        clock->state = CLOCK_JUMPED;
    }
    return expected;
}

bool hybrid_clock_is_suspect(struct hybrid_clock *clock)
{
    uint64_t trusted = hybrid_clock_trusted(clock);
    return clock->state == CLOCK_JUMPED ||
           (clock->state == CLOCK_UNCONFIRMED &&
            clock->env->wall_ns(clock->env) > trusted + DOWNTIME_BELIEVED);
}

uint64_t hybrid_clock_to_save(struct hybrid_clock *clock)
{
    return clock->is_new ? 0 : hybrid_clock_trusted(clock);
}

static uint64_t time_for_stamps(struct hybrid_clock *clock)
{
    uint64_t wall = clock->env->wall_ns(clock->env);
    if (wall <= clock->anchor_wall + clock->skew_max) {
        return wall;
    }

    uint64_t trusted = hybrid_clock_trusted(clock);
    bool believed = clock->state == CLOCK_UNCONFIRMED && wall <= trusted + DOWNTIME_BELIEVED;
    return believed ? wall : trusted;
}

uint64_t hybrid_clock_peek(struct hybrid_clock *clock)
{
    return MAX(clock->last, time_for_stamps(clock));
}

static uint64_t tick_at(struct hybrid_clock *clock, uint64_t time)
{
    clock->last = MAX(clock->last + 1, time - time % STAMP_STEP);
    return clock->last;
}

uint64_t hybrid_clock_tick(struct hybrid_clock *clock)
{
    clock->is_new = false;
    return tick_at(clock, time_for_stamps(clock));
}

uint64_t hybrid_clock_tick_trusted(struct hybrid_clock *clock)
{
    return tick_at(clock, hybrid_clock_to_save(clock));
}

uint64_t hybrid_clock_horizon(struct hybrid_clock *clock)
{
    return MAX(clock->last, time_for_stamps(clock) + clock->skew_max);
}

void hybrid_clock_hear(struct hybrid_clock *clock, uint64_t peer_wall)
{
    uint64_t wall = clock->env->wall_ns(clock->env);
    uint64_t apart = wall > peer_wall ? wall - peer_wall : peer_wall - wall;
    if (apart <= clock->skew_max) {
        hybrid_clock_confirm(clock);
    } else if (clock->is_new) {
        /* It has nothing else to go by, and a clock that is behind does no lasting harm. */
        hybrid_clock_confirm(clock);
        clock->anchor_wall = MIN(wall, peer_wall);
        hybrid_clock_trusted(clock);
    } else if (clock->state == CLOCK_UNCONFIRMED) {
        clock->state = CLOCK_JUMPED;
    }
}
