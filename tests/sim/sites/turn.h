/* What the steps of a random history share. */
#pragma once

#include "tests/sim/sites/world.h"

/* One step's dice: a site, another site, and a key. */
struct turn {
    struct world *world;
    struct sim_random *random;
    struct site *site;
    int other;
    int key;
};

static inline bool chance(const struct turn *turn, unsigned percent)
{
    return sim_random_chance(turn->random, percent);
}

static inline uint64_t between(const struct turn *turn, uint64_t least, uint64_t most)
{
    return sim_random_between(turn->random, least, most);
}

/* ---- cluster_steps.c ---- */

void step_pause_node(const struct turn *turn);
void step_depose_master(const struct turn *turn);
void step_trouble_etcd(const struct turn *turn);
void step_lose_etcd(const struct turn *turn);
void step_change_membership(const struct turn *turn);
