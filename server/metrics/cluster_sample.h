/* How a cluster stands, by the map and the roll that one of its nodes has last seen. */
#pragma once

#include "cluster/cluster.h"

enum member_state {
    MEMBER_UP,
    MEMBER_DOWN,
    MEMBER_DRAINING,
    MEMBER_DRAINED, /* up, and it holds nothing any more */
    MEMBER_STATE_COUNT,
};

/* "up", "down", "draining" or "drained". */
const char *member_state_name(enum member_state state);
enum member_state member_state(const struct cluster_view *view, const struct member *member);

/* The partitions that a member is to keep, and of which its copy is not in sync. */
struct partitions member_filling(const struct member *member);

struct cluster_sample {
    struct cluster_view view;
    uint64_t has_lease;
    uint64_t is_settled; /* every copy is in sync where it is to stay, and every node knows */
    uint64_t members[MEMBER_STATE_COUNT];

    /* Partitions, by their copies that are up and in sync. */
    uint64_t short_of_copies; /* fewer than `replication-factor` */
    uint64_t unwritable;      /* fewer than `min-copies` */
    uint64_t unavailable;     /* their master is down */

    /* This node's partitions. */
    uint64_t held;
    uint64_t in_sync;
    uint64_t mastered;

    /* Migrations: copies of partitions, on members that are up. */
    uint64_t filling;
    uint64_t leaving;
    uint64_t handovers;
    /* Estimates, in records and tombstones, for the copies that are being filled. */
    uint64_t to_fill;
    uint64_t unfilled;
};

/* Lasts until the loop turns. */
struct cluster_sample cluster_sample_take(const struct cluster *cluster,
                                          const struct cluster_config *config, uint64_t now);
