/* A random history: a seed picks the plan, then a row of writes and faults. */
#pragma once

#include "tests/sim/sites/world.h"

#define HISTORY_STEPS_DEFAULT 80

struct history_options {
    struct plan_limits limits;
    unsigned steps; /* fewer steps give a beginning of the same history */
    bool has_clusters;
    enum telling telling;
};

struct outcome history_run(uint64_t seed, const struct history_options *options);
