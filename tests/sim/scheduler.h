/* Virtual time. Everything in a simulation is an event of one scheduler, run on one thread, in the
 * order of its time and then of its scheduling. Time passes only between events. */
#pragma once

#include "base/env.h"
#include "tests/sim/random.h"

#include <stddef.h>

struct scheduler;

/* The caller owns an event, zeroes it, sets the first two fields, and keeps it in place while it
 * is pending. It may be freed or scheduled again from its own callback. */
struct sim_event {
    callback_fn fire;
    void *context;
    size_t place; /* belongs to the scheduler; 0: not pending */
};

struct scheduler *scheduler_new(uint64_t seed);

/* Pending events are dropped, and not touched. */
void scheduler_free(struct scheduler *scheduler);

/* Nanoseconds since the simulation began. */
uint64_t scheduler_now(const struct scheduler *scheduler);

struct sim_random *scheduler_random(struct scheduler *scheduler);

/* An event that is pending already is moved. */
void scheduler_add(struct scheduler *scheduler, struct sim_event *event, uint64_t delay_ns);

/* Does nothing if the event is not pending. */
void scheduler_cancel(struct scheduler *scheduler, struct sim_event *event);

/* Runs the next event that is due at or before `deadline`, a time like scheduler_now. If there is
 * none, it moves the time to `deadline` and returns false. */
bool scheduler_step(struct scheduler *scheduler, uint64_t deadline);

void scheduler_run_for(struct scheduler *scheduler, uint64_t duration_ns);

/* Runs until `*flag` is set, or for `limit_ns` at most. Returns the flag. */
bool scheduler_run_until(struct scheduler *scheduler, const bool *flag, uint64_t limit_ns);

/* How many events have run. Two runs of a seed must agree on it. */
uint64_t scheduler_event_count(const struct scheduler *scheduler);
