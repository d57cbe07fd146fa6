/* Seeded randomness (SplitMix64). Equal seeds give equal runs, so draw in separate statements: C
 * leaves the order of a call's arguments open. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct sim_random {
    uint64_t state; /* the seed, to begin with */
};

static inline uint64_t sim_random_next(struct sim_random *random)
{
    random->state += UINT64_C(0x9e3779b97f4a7c15);

    uint64_t mixed = random->state;
    mixed = (mixed ^ (mixed >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ (mixed >> 27)) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ (mixed >> 31);
}

/* From 0 to `bound` - 1; 0 if `bound` is 0. */
static inline uint64_t sim_random_below(struct sim_random *random, uint64_t bound)
{
    return bound == 0 ? 0 : sim_random_next(random) % bound;
}

/* Both ends are included. */
static inline uint64_t sim_random_between(struct sim_random *random, uint64_t least, uint64_t most)
{
    return least + sim_random_below(random, most - least + 1);
}

static inline bool sim_random_chance(struct sim_random *random, unsigned percent)
{
    return sim_random_below(random, 100) < percent;
}
