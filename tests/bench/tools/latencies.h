/* A histogram of latencies for each 20 ms of a run, so that a window can be chosen afterwards.
 * A bucket is at most 1/32 of its value wide. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Zeroed but for `start_ns`, it is empty. */
struct latencies {
    uint64_t start_ns;
    struct histogram *slots;
    size_t slot_count;
};

/* Counts a request in the slot of the time at which it was due. */
void latencies_add(struct latencies *latencies, uint64_t due_ns, uint64_t done_ns);

/* A line for each bucket in use: its slot's start in ns, its upper bound in us, and its count. */
void latencies_print(const struct latencies *latencies);
