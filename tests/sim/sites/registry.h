/* A stand-in for the etcd of one site. Each step of a call travels by itself, so that it can be
 * lost, lose its answer, or take effect long after its caller has given up. */
#pragma once

#include "cluster/map.h"
#include "cluster/registry.h"
#include "tests/sim/sites/outcome.h"

/* How a node reaches it. */
enum contact {
    CONTACT_GOOD,
    CONTACT_FLAKY,
    CONTACT_NONE,
};

struct sim_registry;

struct sim_registry *sim_registry_new(struct story *story);

/* Every connection must be closed. */
void sim_registry_free(struct sim_registry *registry);

/* For one start of a node. If `*is_crashing` when it is closed, the lease is left to run out. */
struct registry *sim_registry_connect(struct sim_registry *registry, int node, struct env *env,
                                      const bool *is_crashing);

void sim_registry_set_contact(struct sim_registry *registry, int node, enum contact contact);

/* When an outage ends, the leases from before it begin anew, as in etcd. */
void sim_registry_set_outage(struct sim_registry *registry, bool is_out);

void sim_registry_take_snapshot(struct sim_registry *registry);
bool sim_registry_has_snapshot(const struct sim_registry *registry);

/* Goes back to the snapshot, which that uses up, or else to nothing. */
void sim_registry_lose_data(struct sim_registry *registry);

/* It is no map if there is none, or only an old one from a snapshot. */
const struct map *sim_registry_map(const struct sim_registry *registry);
