#include "base/histogram.h"

#include "base/env.h"

static const uint32_t BOUNDS_US[HISTOGRAM_BOUNDS] = {
    10,    25,    50,     100,    250,    500,     1000,    2500,    5000,     10000,
    25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000, 30000000,
};

uint64_t histogram_bound_ns(size_t index)
{
    return BOUNDS_US[index] * MICROSECOND;
}

void histogram_add_many(struct histogram *histogram, uint64_t duration_ns, uint64_t count)
{
    size_t index = 0;
    while (index < HISTOGRAM_BOUNDS && duration_ns > histogram_bound_ns(index)) {
        index++;
    }

    histogram->buckets[index] += count;
    histogram->count += count;
    histogram->sum_us += (duration_ns * count + MICROSECOND / 2) / MICROSECOND;
}

void histogram_add(struct histogram *histogram, uint64_t duration_ns)
{
    histogram_add_many(histogram, duration_ns, 1);
}

void histogram_merge(struct histogram *into, const struct histogram *from)
{
    for (size_t i = 0; i <= HISTOGRAM_BOUNDS; i++) {
        into->buckets[i] += from->buckets[i];
    }
    into->count += from->count;
    into->sum_us += from->sum_us;
}
