/* Where the nodes of a cluster meet: etcd (`etcd.h`), or the simulator's stand-in. For one site it
 * holds the map, and for each node a lease that shows it to be alive, and its last report. */
#pragma once

#include "base/buffer.h"
#include "base/env.h"
#include "base/memory.h"
#include "config/config.h"

struct registry_entry {
    char name[NAME_SIZE];
    uint64_t lease;       /* 0: it has none */
    struct buffer report; /* it outlives the lease; empty if there is none */
    uint64_t revision;    /* of the report: it rises with each write of any, unless data is lost */
};

/* One visit. Its steps are done in this order, each atomically, and it ends at the first that gets
 * no answer. Such a step may still take effect later. */
struct registry_call {
    /* 1. Renews this node's lease. With none, or one that has run out, it takes a new one, unless
     * the node's name is still under another. */
    bool renews;
    /* 2. If not empty, replaces this node's report, provided that it has the lease `held_lease`. */
    struct buffer report;
    uint64_t held_lease;
    /* 3. If not empty, replaces the map, provided that this node has that lease and the map is
     * still at `base_revision`. With it goes the report of the node `forgotten`, if that is set. */
    struct buffer new_map;
    uint64_t base_revision;
    char forgotten[NAME_SIZE];

    /* 4. Reads all, as of one moment that is after the steps above. */
    struct error error; /* ERROR_NONE: the rest is filled in */
    uint64_t lease;     /* the one that step 1 has renewed or taken; 0 if none */
    bool has_reported;
    struct buffer map;     /* empty if there is none */
    uint64_t map_revision; /* changes with each write of the map; 0 if there is none */
    LIST(struct registry_entry) entries;

    callback_fn done; /* called on the loop, exactly once, never from within `call` */
    void *context;
};

struct registry {
    /* One at a time. It ends within about a third of the lease's length. A lease that was renewed
     * lasts at least `cluster.lease` from the moment of this call. */
    void (*call)(struct registry *registry, struct registry_call *call);
    /* Ends a call that is under way, without its `done`. Then, if it has a lease, it stores a last
     * report unless that is empty, and gives the lease up; that blocks for a second at most. Frees
     * the registry. */
    void (*close)(struct registry *registry, struct slice last_report);
};

/* Empties all but `done` and `context`. */
void registry_call_clear(struct registry_call *call);
