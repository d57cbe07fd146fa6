/* One node's part in a cluster. It keeps a lease in the registry, follows the map there, and tells
 * the shipper its duty. All of it runs on the loop, except where a comment says otherwise.
 *
 * A node serves a partition only as its master, and only while its lease surely lasts. A new lease
 * counts only once it is written into the map, so no failover can cross a return. There is no
 * leader election: any node may change the map, by compare-and-swap, and the first by name that is
 * up plans for all.
 *
 * Its life:
 *   cluster_open
 *   cluster_start, after shipper_start
 *   cluster_close, once no client is served, and before shipper_close */
#pragma once

#include "base/disk.h"
#include "cluster/roll.h"
#include "shipper/shipper.h"

#define CLUSTER_MAP_FILE "cluster-map"

struct cluster;

struct cluster_options {
    struct env *env;
    struct disk *disk;           /* the one that holds the data folder */
    const struct config *config; /* must outlive the cluster */
    struct shipper *shipper;
    struct registry *registry; /* the cluster closes it, also if it fails to open */
};

/* Reads what this node has kept of the cluster in its data folder. It blocks. It fails only if that
 * cannot be read, or is of a newer format. */
struct cluster *cluster_open(const struct cluster_options *options, struct error *error);
void cluster_start(struct cluster *cluster);

/* Gives up the lease, so that others take over at once. Every pending callback is called first. */
void cluster_close(struct cluster *cluster);

/* ---- Routing ---- */

enum course {
    COURSE_HERE,
    COURSE_MOVED, /* to `master` */
    COURSE_WAIT,  /* it is being handed over, from or to here: ask again in a few milliseconds */
    COURSE_DOWN,  /* this node has no lease, or no copy that is in sync is up */
};

struct route_to {
    enum course course;
    const struct member *master; /* NULL with no map; lasts until the loop turns */
    bool has_enough_copies;      /* `min-copies` are in sync; otherwise writes are refused */
};

/* Holds for this turn of the loop only. It is cheap. */
struct route_to cluster_route(const struct cluster *cluster, unsigned partition);

/* ---- Seeing it ---- */

struct cluster_view {
    const struct map *map; /* that this node acts on; it has no members until there is one */
    const struct roll *roll;
    const struct member *self; /* NULL if this node is none */
    bool has_lease;
    const char *problem; /* a sentence about why it has none, or NULL */
    uint64_t failovers;  /* from a master that was down to this node, since this start */
    /* Each member that is up has reported within this time. 0 if that is not known yet. */
    uint64_t heard_within_ns;
};

/* Lasts until the loop turns. */
struct cluster_view cluster_view(const struct cluster *cluster);

/* ---- Orders ---- */

enum cluster_order {
    CLUSTER_DRAIN,   /* move all its copies to others; it stays a member */
    CLUSTER_UNDRAIN, /* let it hold copies again */
    CLUSTER_REMOVE,  /* forget a member that is down; a rebuild of etcd goes on without it */
    CLUSTER_REMOVE_LOSING_DATA, /* also if it has the only copy in sync of some partitions */
};

/* `done` is called exactly once, perhaps before this returns: when the order is in the map, with
 * the work still to come; or with ERROR_NOT_FOUND, ERROR_INVALID, ERROR_BUSY or
 * ERROR_UNREACHABLE. */
void cluster_order(struct cluster *cluster, enum cluster_order order, const char *member,
                   void (*done)(void *context, const struct error *error), void *context);

/* Puts a pause, a resumption or a retirement into the map, where every member finds it. The name
 * must be one that shipper_steer takes. `done` is called as above, or with ERROR_FULL. */
void cluster_decree(struct cluster *cluster, enum steering order, const char *name,
                    void (*done)(void *context, const struct error *error), void *context);
