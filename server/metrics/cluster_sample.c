#include "server/metrics/cluster_sample.h"

#include "cluster/steps.h"

const char *member_state_name(enum member_state state)
{
    static const char *const names[MEMBER_STATE_COUNT] = {
        [MEMBER_UP] = "up",
        [MEMBER_DOWN] = "down",
        [MEMBER_DRAINING] = "draining",
        [MEMBER_DRAINED] = "drained",
    };
    return names[state];
}

enum member_state member_state(const struct cluster_view *view, const struct member *member)
{
    if (!roll_is_up(view->roll, member)) {
        return MEMBER_DOWN;
    }
    if (!member->is_draining) {
        return MEMBER_UP;
    }
    return partitions_are_none(member->held) ? MEMBER_DRAINED : MEMBER_DRAINING;
}

struct partitions member_filling(const struct member *member)
{
    return partitions_without(member->held, partitions_either(member->in_sync, member->leaving));
}

static void count_partitions(struct cluster_sample *sample, const struct cluster_config *config)
{
    const struct map *map = sample->view.map;
    unsigned copies[PARTITION_COUNT] = {0};
    struct partitions served = {0};
    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *member = &map->members.items[i];
        if (roll_is_up(sample->view.roll, member)) {
            served = partitions_either(served, member->mastered);
            for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
                copies[partition] += partitions_have(&member->in_sync, partition) ? 1 : 0;
            }
        }
    }

    sample->unavailable = partitions_count(partitions_not(served));
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        sample->short_of_copies += copies[partition] < config->replication_factor ? 1 : 0;
        sample->unwritable += copies[partition] < config->min_copies ? 1 : 0;
    }
}

/* The records and tombstones of some partitions, if each master's are spread evenly. */
static uint64_t estimate_size(const struct cluster_view *view, struct partitions choice)
{
    uint64_t size = 0;
    for (size_t i = 0; i < view->map->members.count; i++) {
        const struct member *master = &view->map->members.items[i];
        const struct report *report = &roll_find(view->roll, master->name)->report;
        unsigned chosen = partitions_count(partitions_both(master->mastered, choice));
        if (chosen > 0) {
            size += (report->mastered_records + report->mastered_tombstones) * chosen /
                    partitions_count(master->mastered);
        }
    }
    return size;
}

static void count_migration(struct cluster_sample *sample, const struct member *member)
{
    struct partitions filling = member_filling(member);
    sample->filling += partitions_count(filling);
    sample->leaving += partitions_count(member->leaving);
    sample->handovers += partitions_count(member->succeeding);
    if (partitions_are_none(filling)) {
        return;
    }

    const struct report *report = presence_report(roll_find(sample->view.roll, member->name));
    uint64_t to_fill = estimate_size(&sample->view, filling);
    uint64_t when_full = estimate_size(&sample->view, member->held);
    uint64_t lacking = when_full - MIN(when_full, report->records + report->tombstones);
    sample->to_fill += to_fill;
    sample->unfilled += MIN(to_fill, lacking);
}

static bool is_member_settled(const struct cluster_view *view, const struct member *member)
{
    if (!roll_is_up(view->roll, member)) {
        return partitions_are_none(member->held);
    }
    const struct report *report = presence_report(roll_find(view->roll, member->name));
    return report->is_ready && report->map_version >= view->map->version &&
           partitions_are_equal(member->held, member->in_sync) &&
           partitions_are_none(partitions_either(member->leaving, member->succeeding));
}

/* Between two steps of a migration, the map alone looks at rest. */
static bool is_move_due(const struct cluster_view *view, const struct cluster_config *config,
                        uint64_t now)
{
    struct balance_rules rules = steps_balance_rules(config, now);
    struct map next = {0};
    map_copy(&next, view->map);
    steps_balance(&next, view->roll, &rules);
    bool is_due = map_advance(&next, view->map);
    map_free(&next);
    return is_due;
}

struct cluster_sample cluster_sample_take(const struct cluster *cluster,
                                          const struct cluster_config *config, uint64_t now)
{
    struct cluster_sample sample = {.view = cluster_view(cluster)};
    const struct cluster_view *view = &sample.view;
    sample.has_lease = view->has_lease;
    if (view->self != NULL) {
        sample.held = partitions_count(view->self->held);
        sample.in_sync = partitions_count(view->self->in_sync);
        sample.mastered = partitions_count(view->self->mastered);
    }
    count_partitions(&sample, config);

    bool is_at_rest = view->has_lease;
    for (size_t i = 0; i < view->map->members.count; i++) {
        const struct member *member = &view->map->members.items[i];
        enum member_state state = member_state(view, member);
        sample.members[state]++;
        if (state != MEMBER_DOWN) {
            count_migration(&sample, member);
        }
        is_at_rest = is_at_rest && is_member_settled(view, member);
    }
    sample.is_settled = is_at_rest && !is_move_due(view, config, now);
    return sample;
}
