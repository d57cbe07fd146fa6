/* Counts durations in fixed buckets, from 10us to 30s. A zeroed histogram is empty and ready. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define HISTOGRAM_BOUNDS 20

struct histogram {
    /* Each counts what is above the bound before it, up to its own. The last has no bound. */
    uint64_t buckets[HISTOGRAM_BOUNDS + 1];
    uint64_t count;
    uint64_t sum_us; /* nanoseconds would wrap: many clients wait at the same time */
};

/* `index` is below HISTOGRAM_BOUNDS. */
uint64_t histogram_bound_ns(size_t index);

void histogram_add(struct histogram *histogram, uint64_t duration_ns);

/* Adds `count` durations of the same length. */
void histogram_add_many(struct histogram *histogram, uint64_t duration_ns, uint64_t count);

void histogram_merge(struct histogram *into, const struct histogram *from);
