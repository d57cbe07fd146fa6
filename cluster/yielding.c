/* A master whose disk takes no commit can neither write nor finish a handover. It lets its lease
 * run out, so that its partitions fail over as those of a paused one do. Then it joins again, out
 * of sync, and goes on serving reads of what no other member could take. */
#include "cluster/internal.h"
#include "store/maintenance.h"
#include "store/replica.h"

#define PATIENCE_SHARE 2 /* of a lease */

static uint64_t least_durable_clock(const struct cluster *cluster)
{
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < cluster->config->namespace_count; i++) {
        least = MIN(least, store_history(shipper_store(cluster->shipper, i)).durable_clock);
    }
    return least;
}

static bool refuses_writes(const struct cluster *cluster)
{
    bool refuses = false;
    for (size_t i = 0; !refuses && i < cluster->config->namespace_count; i++) {
        struct store_stats stats;
        store_get_stats(shipper_store(cluster->shipper, i), &stats);
        refuses = stats.write_alarm != NULL;
    }
    return refuses;
}

/* A member commits a heartbeat even when it is idle, or merely full. */
static bool has_disk_failed(struct cluster *cluster)
{
    uint64_t now = cluster_steady(cluster);
    uint64_t clock = least_durable_clock(cluster);
    if (clock != cluster->durable_clock) {
        cluster->durable_clock = clock;
        cluster->durable_at = now;
    }
    return now - cluster->durable_at > cluster->config->cluster.lease_ns / PATIENCE_SHARE &&
           refuses_writes(cluster);
}

static bool has_heir(const struct cluster *cluster)
{
    const struct member *self = cluster_self_in(cluster, &cluster->map);
    for (size_t i = 0; i < cluster->map.members.count; i++) {
        const struct member *other = &cluster->map.members.items[i];
        if (other != self && roll_is_up(&cluster->roll, other) &&
            partitions_meet(other->in_sync, self->mastered)) {
            return true;
        }
    }
    return false;
}

void yielding_update(struct cluster *cluster)
{
    bool is_yielding = cluster->is_joined && has_disk_failed(cluster) && has_heir(cluster);
    if (is_yielding && !cluster->is_yielding) {
        cluster_log(cluster, LOG_WARNING,
                    "this node's disk takes no writes; it lets its lease run out, so that other "
                    "copies take over");
    }
    cluster->is_yielding = is_yielding;
}
