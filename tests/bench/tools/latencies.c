#include "tests/bench/tools/latencies.h"

#include "tests/bench/tools/tool.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SLOT_NS (SECOND / 50)
#define STEPS 32 /* buckets for each doubling */
#define BUCKETS (24 * STEPS)

struct histogram {
    uint32_t counts[BUCKETS];
};

static size_t bucket_of(uint64_t latency_us)
{
    size_t shift = 0;
    while (latency_us >> shift >= 2 * STEPS) {
        shift++;
    }
    size_t bucket = shift * STEPS + (latency_us >> shift);
    return bucket < BUCKETS ? bucket : BUCKETS - 1;
}

static uint64_t upper_bound_us(size_t bucket)
{
    size_t shift = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return (uint64_t)(bucket - shift * STEPS + 1) << shift;
}

static void grow(struct latencies *latencies, size_t slot_count)
{
    struct histogram *slots = realloc(latencies->slots, slot_count * sizeof *slots);
    if (slots == NULL) {
        tool_fail("latencies", "out of memory");
    }
    memset(slots + latencies->slot_count, 0, (slot_count - latencies->slot_count) * sizeof *slots);
    latencies->slots = slots;
    latencies->slot_count = slot_count;
}

void latencies_add(struct latencies *latencies, uint64_t due_ns, uint64_t done_ns)
{
    size_t slot = (due_ns - latencies->start_ns) / SLOT_NS;
    if (slot >= latencies->slot_count) {
        grow(latencies, slot + 1);
    }
    latencies->slots[slot].counts[bucket_of((done_ns - due_ns) / MICROSECOND)]++;
}

void latencies_print(const struct latencies *latencies)
{
    for (size_t slot = 0; slot < latencies->slot_count; slot++) {
        for (size_t bucket = 0; bucket < BUCKETS; bucket++) {
            uint32_t count = latencies->slots[slot].counts[bucket];
            if (count > 0) {
                printf("%" PRIu64 " %" PRIu64 " %" PRIu32 "\n",
                       latencies->start_ns + slot * SLOT_NS, upper_bound_us(bucket), count);
            }
        }
    }
}
