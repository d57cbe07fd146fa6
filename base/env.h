/* All that the store, the digest log and the shipper know of the world besides files (`disk.h`):
 * time, randomness, timers, worker threads and the log. `system.h` gives the real ones, and the
 * simulator gives ones that run on one thread from a seed.
 *
 * Only the loop's thread may call these, except `wall_ns`, `steady_ns` and the log. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)

struct log;
struct timer;

typedef void (*callback_fn)(void *context);

/* Each lane has threads of its own, so that slow work in one never delays another. Jobs of one
 * lane may run at the same time, and end in any order. */
enum lane {
    LANE_COMMIT,     /* the writes and syncs that replies wait for */
    LANE_FOREGROUND, /* cold reads and decompression */
    LANE_BACKGROUND, /* defrag, summaries, the digest log, cold start */
    LANE_COUNT,
};

/* The caller owns a job, and keeps it in place until `done` is called. */
struct job {
    callback_fn work; /* runs on a worker thread */
    callback_fn done; /* then runs on the loop, never from within `submit` */
    void *context;
    struct job *next; /* belongs to the env */
};

struct env {
    struct log *log;

    /* Nanoseconds of Unix time, which may jump. */
    uint64_t (*wall_ns)(struct env *env);
    /* Nanoseconds from an arbitrary start, above 0. Never jumps. */
    uint64_t (*steady_ns)(struct env *env);
    uint64_t (*random)(struct env *env);

    /* A timer fires once for each start, and a new start replaces the last. With a delay of 0 it
     * fires after the input that is ready now has been handled, and a timer that keeps restarting
     * itself so never starves input. It may be freed from its own callback. */
    struct timer *(*timer_new)(struct env *env, callback_fn fire, void *context);
    void (*timer_start)(struct timer *timer, uint64_t delay_ns);
    void (*timer_stop)(struct timer *timer);
    void (*timer_free)(struct timer *timer);

    void (*submit)(struct env *env, enum lane lane, struct job *job);
    /* Blocks until a job has ended and calls its `done`, or returns false if there is no job. No
     * timer fires. For shutting down: `while (busy && env->finish_job(env)) {}`. */
    bool (*finish_job)(struct env *env);
};
