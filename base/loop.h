/* The event loop and its timers, which behave as `env.h` says. A turn of the loop handles the
 * input that is ready, and then fires the timers that were started with a delay of 0. */
#pragma once

#include "base/env.h"
#include "base/error.h"

struct event_base;
struct loop;

struct loop *loop_new(struct error *error);
void loop_free(struct loop *loop);
struct event_base *loop_event_base(struct loop *loop);

/* A stop that comes before the run ends that run at once. A loop can be run again. */
void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);

uint64_t loop_steady_ns(void);
uint64_t loop_wall_ns(void);

struct timer *loop_timer_new(struct loop *loop, callback_fn fire, void *context);
void loop_timer_start(struct timer *timer, uint64_t delay_ns);
void loop_timer_stop(struct timer *timer);

/* Accepts NULL. */
void loop_timer_free(struct timer *timer);
