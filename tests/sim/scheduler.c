#include "tests/sim/scheduler.h"

#include "base/memory.h"

#include <stdlib.h>

struct pending {
    uint64_t time;
    uint64_t sequence;
    struct sim_event *event;
};

struct scheduler {
    uint64_t now;
    uint64_t sequence;
    uint64_t event_count;
    struct sim_random random;
    LIST(struct pending) heap; /* a binary heap from index 1 */
};

struct scheduler *scheduler_new(uint64_t seed)
{
    struct scheduler *scheduler = memory_new(1, sizeof *scheduler);
    scheduler->random.state = seed;
    LIST_PUSH(scheduler->heap, (struct pending){0});
    return scheduler;
}

void scheduler_free(struct scheduler *scheduler)
{
    free(scheduler->heap.items);
    free(scheduler);
}

uint64_t scheduler_now(const struct scheduler *scheduler)
{
    return scheduler->now;
}

struct sim_random *scheduler_random(struct scheduler *scheduler)
{
    return &scheduler->random;
}

uint64_t scheduler_event_count(const struct scheduler *scheduler)
{
    return scheduler->event_count;
}

static bool is_before(const struct pending *a, const struct pending *b)
{
    return a->time != b->time ? a->time < b->time : a->sequence < b->sequence;
}

static void put(struct pending *heap, size_t place, struct pending pending)
{
    heap[place] = pending;
    pending.event->place = place;
}

/* Fills the hole at `place`, moving it up or down to where `pending` belongs. */
static void settle(struct scheduler *scheduler, size_t place, struct pending pending)
{
    struct pending *heap = scheduler->heap.items;
    size_t count = scheduler->heap.count;

    while (place > 1 && is_before(&pending, &heap[place / 2])) {
        put(heap, place, heap[place / 2]);
        place /= 2;
    }

    for (size_t child = 2 * place; child < count; child = 2 * place) {
        if (child + 1 < count && is_before(&heap[child + 1], &heap[child])) {
            child++;
        }
        if (!is_before(&heap[child], &pending)) {
            break;
        }
        put(heap, place, heap[child]);
        place = child;
    }

    put(heap, place, pending);
}

static uint64_t time_after(const struct scheduler *scheduler, uint64_t delay_ns)
{
    return scheduler->now + MIN(delay_ns, UINT64_MAX - scheduler->now);
}

void scheduler_add(struct scheduler *scheduler, struct sim_event *event, uint64_t delay_ns)
{
    struct pending pending = {time_after(scheduler, delay_ns), scheduler->sequence++, event};
    if (event->place == 0) {
        event->place = scheduler->heap.count;
        LIST_PUSH(scheduler->heap, pending);
    }
    settle(scheduler, event->place, pending);
}

void scheduler_cancel(struct scheduler *scheduler, struct sim_event *event)
{
    size_t place = event->place;
    if (place == 0) {
        return;
    }

    event->place = 0;
    scheduler->heap.count--;
    if (place < scheduler->heap.count) {
        settle(scheduler, place, scheduler->heap.items[scheduler->heap.count]);
    }
}

bool scheduler_step(struct scheduler *scheduler, uint64_t deadline)
{
    if (scheduler->heap.count == 1 || scheduler->heap.items[1].time > deadline) {
        scheduler->now = MAX(scheduler->now, deadline);
        return false;
    }

    struct pending next = scheduler->heap.items[1];
    scheduler_cancel(scheduler, next.event);
    scheduler->now = next.time;
    scheduler->event_count++;
    next.event->fire(next.event->context);
    return true;
}

bool scheduler_run_until(struct scheduler *scheduler, const bool *flag, uint64_t limit_ns)
{
    uint64_t deadline = time_after(scheduler, limit_ns);
    while (!*flag && scheduler_step(scheduler, deadline)) {
    }
    return *flag;
}

void scheduler_run_for(struct scheduler *scheduler, uint64_t duration_ns)
{
    const bool never = false;
    scheduler_run_until(scheduler, &never, duration_ns);
}
