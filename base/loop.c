#include "base/loop.h"

#include "base/memory.h"

#include <assert.h>
#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <time.h>

#define DELAY_MAX (UINT64_MAX / 4)

struct timer {
    struct loop *loop;
    callback_fn fire;
    void *context;
    uint64_t deadline_ns; /* 0 unless `event` is pending */
    uint64_t turn;        /* in which it fires; 0 unless it is in `immediate` */
    TAILQ_ENTRY(timer) link;
    struct event *event;
};

struct loop {
    struct event_base *base;
    TAILQ_HEAD(, timer) immediate; /* in order of `turn` */
    uint64_t turn;
    bool stopping;
};

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

uint64_t loop_steady_ns(void)
{
    return read_clock(CLOCK_MONOTONIC) + 1;
}

uint64_t loop_wall_ns(void)
{
    return read_clock(CLOCK_REALTIME);
}

struct loop *loop_new(struct error *error)
{
    /* Not EVENT_BASE_FLAG_PRECISE_TIMER, which costs a system call in every turn. */
    struct event_config *settings = event_config_new();
    assert(settings != NULL);
    event_config_set_flag(settings, EVENT_BASE_FLAG_NOLOCK | EVENT_BASE_FLAG_IGNORE_ENV);
    event_config_require_features(settings, EV_FEATURE_ET);
    struct event_base *base = event_base_new_with_config(settings);
    int failure = errno;
    event_config_free(settings);
    if (base == NULL) {
        error_set_errno(error, failure, "cannot make the event loop");
        return NULL;
    }

    struct loop *loop = memory_new(1, sizeof *loop);
    loop->base = base;
    loop->turn = 1;
    TAILQ_INIT(&loop->immediate);
    return loop;
}

void loop_free(struct loop *loop)
{
    event_base_free(loop->base);
    free(loop);
}

struct event_base *loop_event_base(struct loop *loop)
{
    return loop->base;
}

/* A timer that these callbacks start belongs to the next turn, and so waits for more input. */
static void fire_immediate_timers(struct loop *loop)
{
    uint64_t turn = loop->turn++;
    while (!loop->stopping) {
        struct timer *timer = TAILQ_FIRST(&loop->immediate);
        if (timer == NULL || timer->turn > turn) {
            return;
        }
        loop_timer_stop(timer);
        timer->fire(timer->context);
    }
}

void loop_run(struct loop *loop)
{
    while (!loop->stopping) {
        int patience = TAILQ_EMPTY(&loop->immediate) ? 0 : EVLOOP_NONBLOCK;
        int result = event_base_loop(loop->base, EVLOOP_ONCE | patience);
        assert(result >= 0);
        fire_immediate_timers(loop);
    }
    loop->stopping = false;
}

void loop_stop(struct loop *loop)
{
    loop->stopping = true;
    event_base_loopbreak(loop->base);
}

static void schedule(struct timer *timer, uint64_t delay_ns)
{
    uint64_t rounded_up = delay_ns + MICROSECOND - 1;
    struct timeval delay = {
        .tv_sec = (time_t)(rounded_up / SECOND),
        .tv_usec = (suseconds_t)(rounded_up % SECOND / MICROSECOND),
    };
    int result = evtimer_add(timer->event, &delay);
    assert(result == 0);
}

static void on_timeout(evutil_socket_t unused, short events, void *context)
{
    (void)unused;
    (void)events;
    struct timer *timer = context;

    /* libevent reads a coarse clock, and can be a few milliseconds early by ours. */
    uint64_t now_ns = loop_steady_ns();
    if (now_ns < timer->deadline_ns) {
        schedule(timer, timer->deadline_ns - now_ns);
        return;
    }
    timer->deadline_ns = 0;
    timer->fire(timer->context);
}

struct timer *loop_timer_new(struct loop *loop, callback_fn fire, void *context)
{
    struct timer *timer = memory_new(1, sizeof *timer);
    timer->loop = loop;
    timer->fire = fire;
    timer->context = context;
    timer->event = evtimer_new(loop->base, on_timeout, timer);
    assert(timer->event != NULL);
    return timer;
}

void loop_timer_start(struct timer *timer, uint64_t delay_ns)
{
    /* One that is due already keeps its place, so that other timers cannot put it off for ever. */
    if (delay_ns == 0 && timer->turn != 0) {
        return;
    }
    loop_timer_stop(timer);

    if (delay_ns == 0) {
        timer->turn = timer->loop->turn;
        TAILQ_INSERT_TAIL(&timer->loop->immediate, timer, link);
        return;
    }
    delay_ns = MIN(delay_ns, DELAY_MAX);
    timer->deadline_ns = loop_steady_ns() + delay_ns;
    schedule(timer, delay_ns);
}

void loop_timer_stop(struct timer *timer)
{
    if (timer->turn != 0) {
        TAILQ_REMOVE(&timer->loop->immediate, timer, link);
        timer->turn = 0;
    }
    if (timer->deadline_ns != 0) {
        evtimer_del(timer->event);
        timer->deadline_ns = 0;
    }
}

void loop_timer_free(struct timer *timer)
{
    if (timer == NULL) {
        return;
    }
    loop_timer_stop(timer);
    event_free(timer->event);
    free(timer);
}
