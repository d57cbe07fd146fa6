/* The stage for scripts about clusters: east has three nodes, and west is a lone site. */
#pragma once

#include "tests/sim/sites/script.h"

#define EAST_NODES 3
#define WEST EAST_NODES

struct copies {
    int master;
    int replica;
};

struct plan east_plan(void);
struct world *east_begin(int seed);
struct copies east_copies(struct world *world, int key);

/* Returns once the order is in the map. */
void east_retire_west(struct world *world);
