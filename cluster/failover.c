#include "cluster/steps.h"

void steps_leave_sync(struct member *member, struct partitions partitions)
{
    member->runner_up =
        partitions_either(member->runner_up, partitions_both(member->in_sync, partitions));
    member->in_sync = partitions_without(member->in_sync, partitions);
    member->joining = partitions_without(member->joining, partitions);
    member->succeeding = partitions_without(member->succeeding, partitions);
}

enum fitness {
    FIT_NOT,
    FIT_EMPTY,
    FIT_BEHIND_AND_DOWN,
    FIT_BEHIND,
    FIT_RUNNER_UP_AND_DOWN,
    FIT_RUNNER_UP,
    FIT_IN_SYNC_AND_DOWN,
    FIT_IN_SYNC,
};

static enum fitness fitness_of(const struct roll *roll, const struct member *member,
                               unsigned partition)
{
    bool is_up = roll_is_up(roll, member);
    if (partitions_have(&member->in_sync, partition)) {
        return is_up ? FIT_IN_SYNC : FIT_IN_SYNC_AND_DOWN;
    }
    if (partitions_have(&member->runner_up, partition)) {
        return is_up ? FIT_RUNNER_UP : FIT_RUNNER_UP_AND_DOWN;
    }
    if (partitions_have(&member->held, partition)) {
        return is_up ? FIT_BEHIND : FIT_BEHIND_AND_DOWN;
    }
    return is_up ? FIT_EMPTY : FIT_NOT;
}

/* The fittest other member, and among equals the one with the fewest partitions to master. NULL if
 * none is as fit as `least`. */
static struct member *find_heir(const struct map *map, const struct roll *roll,
                                const struct member *leaver, unsigned partition, enum fitness least)
{
    struct member *heir = NULL;
    for (size_t i = 0; i < map->members.count; i++) {
        struct member *member = &map->members.items[i];
        enum fitness fitness = member == leaver ? FIT_NOT : fitness_of(roll, member, partition);
        if (fitness > least ||
            (fitness == least && (heir == NULL || partitions_count(member->mastered) <
                                                      partitions_count(heir->mastered)))) {
            heir = member;
            least = fitness;
        }
    }
    return heir;
}

/* The leaver's copy is out of sync afterwards. What its last term had begun is forgotten. */
static void bequeath(struct map *map, const struct roll *roll, struct member *leaver,
                     struct member *heir, unsigned partition)
{
    struct partitions one = partitions_only(partition);
    steps_leave_sync(leaver, one);
    if (!partitions_have(&leaver->mastered, partition)) {
        return;
    }

    for (size_t i = 0; i < map->members.count; i++) {
        struct member *member = &map->members.items[i];
        member->joining = partitions_without(member->joining, one);
        member->succeeding = partitions_without(member->succeeding, one);
    }
    leaver->mastered = partitions_without(leaver->mastered, one);
    partitions_add(&heir->held, partition);
    partitions_add(&heir->in_sync, partition);
    partitions_add(&heir->mastered, partition);
    map->stamp_floor = MAX(map->stamp_floor, roll_find(roll, leaver->name)->report.stamp_ceiling);
}

/* The member stays in sync only where there is no heir. */
static void step_down(struct map *map, const struct roll *roll, struct member *member,
                      enum fitness least)
{
    member->joining = PARTITIONS_NONE;
    member->succeeding = PARTITIONS_NONE;
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        struct member *heir = partitions_have(&member->in_sync, partition)
                                  ? find_heir(map, roll, member, partition, least)
                                  : NULL;
        if (heir != NULL) {
            bequeath(map, roll, member, heir, partition);
        }
    }
}

void steps_fail_over(struct map *map, const struct roll *roll, uint64_t now)
{
    for (size_t i = 0; i < map->members.count; i++) {
        struct member *member = &map->members.items[i];
        if (!roll_is_up(roll, member)) {
            member->down_since = member->down_since == 0 ? now : member->down_since;
            step_down(map, roll, member, FIT_IN_SYNC);
        }
    }
}

struct partitions steps_held_alone(const struct map *map, const struct member *member)
{
    return partitions_without(member->in_sync, map_with_copies(map, 2));
}

struct partitions steps_return(struct map *map, const struct roll *roll, struct member *member,
                               bool is_intact)
{
    struct partitions alone = steps_held_alone(map, member);
    member->down_since = 0;
    step_down(map, roll, member, is_intact ? FIT_IN_SYNC : FIT_BEHIND_AND_DOWN);

    /* It may go on as master, and must then stamp above what its lost data had. */
    if (!is_intact) {
        member->runner_up = PARTITIONS_NONE;
        map->stamp_floor =
            MAX(map->stamp_floor, roll_find(roll, member->name)->report.stamp_ceiling);
    }
    return is_intact ? PARTITIONS_NONE : alone;
}

void steps_doubt(struct map *map, const struct roll *roll, struct member *member)
{
    step_down(map, roll, member, FIT_IN_SYNC_AND_DOWN);
    member->runner_up = PARTITIONS_NONE;
}

void steps_remove(struct map *map, const struct roll *roll, struct member *member)
{
    step_down(map, roll, member, FIT_EMPTY);
    map_remove(map, member);
}
