/* What a member changes in the map by itself. */
#include "base/hash.h"
#include "cluster/internal.h"

/* The balance is worked out again after this long, though the map and the roll are the same. */
#define PLANNING_PERIOD (2 * SECOND)

/* Brings a member's copies of this master's partitions into sync, or takes them out. That goes for
 * those that are leaving too: the balance drops them as soon as they are not needed. */
static void tend_copies(struct cluster *cluster, const struct member *self, struct member *other)
{
    struct site_name name = map_wire_name(cluster->config->site, other);
    struct partitions shared = partitions_both(other->held, self->mastered);
    struct partitions joining = partitions_both(other->joining, shared);
    struct partitions awaited = partitions_either(partitions_both(other->in_sync, shared), joining);
    struct partitions behind = partitions_without(shared, awaited);
    struct copy_report report = shipper_report_copy(cluster->shipper, name.text, shared);

    if (report.stalled_ns > cluster->config->cluster.lease_ns) {
        steps_leave_sync(other, awaited);
        return;
    }
    if (report.has_all) {
        other->in_sync = partitions_either(other->in_sync, joining);
        other->joining = partitions_without(other->joining, joining);
    }
    if (report.is_flowing && roll_is_up(&cluster->roll, other)) {
        other->joining = partitions_either(other->joining, behind);
    }
}

static void hand_over(struct cluster *cluster, struct map *next, struct member *self)
{
    if (partitions_are_none(cluster->frozen) || !shipper_is_confirmed(cluster->shipper)) {
        return;
    }

    for (size_t i = 0; i < next->members.count; i++) {
        struct member *heir = &next->members.items[i];
        struct partitions handed = partitions_both(heir->succeeding, cluster->frozen);
        self->mastered = partitions_without(self->mastered, handed);
        heir->mastered = partitions_either(heir->mastered, handed);
        heir->succeeding = partitions_without(heir->succeeding, handed);
    }
    next->stamp_floor = MAX(next->stamp_floor, serving_last_stamp(cluster));
}

/* A member that comes later must not retire a site that is back. */
static void end_retirements(const struct cluster *cluster, struct map *next)
{
    for (size_t i = 0; i < cluster->map.decrees.list.count; i++) {
        const struct decree *obeyed = &cluster->map.decrees.list.items[i];
        const struct decree *decree = decrees_find(&next->decrees, obeyed->order, obeyed->name);
        if (obeyed->order == STEER_RETIRE && decree != NULL && decree->id == obeyed->id &&
            shipper_has_heard_again(cluster->shipper, obeyed)) {
            decrees_remove(&next->decrees, decree);
        }
    }
}

static bool is_planner(const struct cluster *cluster, const struct map *map)
{
    for (size_t i = 0; i < map->members.count; i++) {
        if (roll_is_up(&cluster->roll, &map->members.items[i])) {
            return &map->members.items[i] == cluster_self_in(cluster, map);
        }
    }
    return false;
}

/* Stands for all that the balance depends on, but the time. */
static uint64_t input_of_balance(const struct cluster *cluster, const struct map *map)
{
    struct buffer bytes = {0};
    map_encode(map, &bytes);
    for (size_t i = 0; i < map->members.count; i++) {
        const struct presence *presence = roll_find(&cluster->roll, map->members.items[i].name);
        buffer_put_u8(&bytes, presence_report(presence)->is_ready);
        buffer_put_u8(&bytes, presence_report(presence)->map_version >= map->version);
    }
    uint64_t input = checksum(buffer_slice(&bytes), 0);
    buffer_free(&bytes);
    return input;
}

static void plan(struct cluster *cluster, struct map *next)
{
    const struct cluster_config *config = &cluster->config->cluster;
    uint64_t wall = cluster_wall(cluster);
    uint64_t now = cluster_steady(cluster);
    steps_fail_over(next, &cluster->roll, wall);

    uint64_t input = input_of_balance(cluster, next);
    if (input == cluster->planned_input && now - cluster->planned_at < PLANNING_PERIOD) {
        return;
    }
    struct balance_rules rules = steps_balance_rules(config, wall);
    steps_balance(next, &cluster->roll, &rules);
    cluster->planned_input = input == input_of_balance(cluster, next) ? input : 0;
    cluster->planned_at = now;
}

void leading_propose(struct cluster *cluster, struct map *next)
{
    struct member *self = cluster_self_in(cluster, next);
    if (cluster_has_lease(cluster)) {
        for (size_t i = 0; i < next->members.count; i++) {
            struct member *other = &next->members.items[i];
            if (other != self && partitions_meet(other->held, cluster->mastered)) {
                tend_copies(cluster, self, other);
            }
        }
        hand_over(cluster, next, self);
    }
    end_retirements(cluster, next);
    if (is_planner(cluster, next)) {
        plan(cluster, next);
    }
}
