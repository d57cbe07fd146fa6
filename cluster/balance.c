#include "cluster/steps.h"

#include <stdlib.h>

/* A member, as the balance sees it. */
struct seat {
    struct member *member;
    bool is_lost;                  /* it has been down for `replace-after` */
    bool keeps;                    /* it may go on holding what it has */
    bool receives;                 /* it may be given more */
    bool leads;                    /* it may be made a master */
    struct partitions was_leaving; /* in the map as it came */
};

struct balance {
    struct map *map;
    const struct roll *roll;
    struct seat *seats;
    size_t count;
    unsigned copies_wanted;
    unsigned copies; /* of those, as many as there are members to keep */
};

static struct partitions kept_by(const struct member *member)
{
    return partitions_without(member->held, member->leaving);
}

static unsigned load_of(const struct seat *seat)
{
    return partitions_count(kept_by(seat->member));
}

static bool is_kept(const struct seat *seat, unsigned partition)
{
    return partitions_have(&seat->member->held, partition) &&
           !partitions_have(&seat->member->leaving, partition);
}

static void give(struct member *member, unsigned partition)
{
    partitions_add(&member->held, partition);
    member->leaving = partitions_without(member->leaving, partitions_only(partition));
}

/* The partitions that others keep in a member's rack. A member with no rack is alone in one. */
static struct partitions kept_beside(const struct balance *balance, const struct member *member)
{
    struct partitions kept = {0};
    for (size_t i = 0; member->rack[0] != '\0' && i < balance->count; i++) {
        const struct member *other = balance->seats[i].member;
        if (other != member && strcmp(other->rack, member->rack) == 0) {
            kept = partitions_either(kept, kept_by(other));
        }
    }
    return kept;
}

static bool shares_rack(const struct balance *balance, const struct seat *seat, unsigned partition)
{
    struct partitions beside = kept_beside(balance, seat->member);
    return partitions_have(&beside, partition);
}

/* Lower is better: another rack, then a copy that is there already, then a light load. */
static unsigned cost_of(const struct balance *balance, const struct seat *seat, unsigned partition)
{
    unsigned rack = shares_rack(balance, seat, partition) ? 2 : 0;
    unsigned lack = partitions_have(&seat->member->in_sync, partition) ? 0 : 1;
    return (rack + lack) * 2 * PARTITION_COUNT + load_of(seat);
}

static struct seat *find_receiver(const struct balance *balance, unsigned partition)
{
    struct seat *best = NULL;
    for (struct seat *seat = balance->seats; seat < balance->seats + balance->count; seat++) {
        if (seat->receives && !is_kept(seat, partition) &&
            (best == NULL ||
             cost_of(balance, seat, partition) < cost_of(balance, best, partition))) {
            best = seat;
        }
    }
    return best;
}

/* Counts the copies that are kept, and finds the one that is least worth it. */
static unsigned count_copies(const struct balance *balance, unsigned partition, struct seat **worst)
{
    unsigned copies = 0;
    *worst = NULL;
    for (struct seat *seat = balance->seats; seat < balance->seats + balance->count; seat++) {
        if (is_kept(seat, partition)) {
            copies++;
            if (*worst == NULL ||
                cost_of(balance, seat, partition) > cost_of(balance, *worst, partition)) {
                *worst = seat;
            }
        }
    }
    return copies;
}

/* Makes one change, and returns whether one was due. */
static bool mend_copies(const struct balance *balance, unsigned partition)
{
    struct seat *worst;
    unsigned copies = count_copies(balance, partition, &worst);
    if (copies > balance->copies) {
        partitions_add(&worst->member->leaving, partition);
        return true;
    }

    bool is_crowded = worst != NULL && shares_rack(balance, worst, partition);
    struct seat *receiver =
        copies < balance->copies || is_crowded ? find_receiver(balance, partition) : NULL;
    if (receiver == NULL ||
        (copies == balance->copies && shares_rack(balance, receiver, partition))) {
        return false;
    }
    give(receiver->member, partition);
    return true;
}

/* What can go from one to the other without leaving a partition on fewer racks. */
static struct partitions movable(const struct balance *balance, const struct member *from,
                                 const struct member *to)
{
    struct partitions choice = partitions_without(kept_by(from), kept_by(to));
    bool changes_rack = to->rack[0] == '\0' || strcmp(from->rack, to->rack) != 0;
    struct partitions crowding =
        partitions_without(kept_beside(balance, to), kept_beside(balance, from));
    return changes_rack ? partitions_without(choice, crowding) : choice;
}

static int shared_by(const struct member *one, const struct member *other)
{
    return (int)partitions_count(partitions_both(kept_by(one), kept_by(other)));
}

/* A copy that has yet to be filled costs nothing to move. Among equals, it takes the one that
 * leaves each member sharing most evenly with the others, so that a failover spreads its load. */
static unsigned choose_move(const struct balance *balance, const struct member *from,
                            const struct member *to)
{
    struct partitions choice = movable(balance, from, to);
    struct partitions unfilled = partitions_without(choice, from->in_sync);
    choice = partitions_are_none(unfilled) ? choice : unfilled;

    int gains[PARTITION_COUNT] = {0};
    for (size_t i = 0; i < balance->count; i++) {
        const struct member *third = balance->seats[i].member;
        int gain = shared_by(third, from) - shared_by(third, to);
        for (unsigned partition = 0; third != from && partition < PARTITION_COUNT; partition++) {
            gains[partition] += is_kept(&balance->seats[i], partition) ? gain : 0;
        }
    }

    unsigned best = partitions_first(choice);
    for (unsigned partition = best; partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&choice, partition) && gains[partition] > gains[best]) {
            best = partition;
        }
    }
    return best;
}

/* Moves one copy across the widest gap in load that a move can narrow. */
static bool move_copy(const struct balance *balance)
{
    struct member *giver = NULL;
    struct member *taker = NULL;
    unsigned widest = 1;
    for (struct seat *from = balance->seats; from < balance->seats + balance->count; from++) {
        for (struct seat *to = balance->seats; to < balance->seats + balance->count; to++) {
            if (from->receives && to->receives && load_of(from) > load_of(to) + widest &&
                !partitions_are_none(movable(balance, from->member, to->member))) {
                widest = load_of(from) - load_of(to);
                giver = from->member;
                taker = to->member;
            }
        }
    }
    if (giver == NULL) {
        return false;
    }

    unsigned partition = choose_move(balance, giver, taker);
    partitions_add(&giver->leaving, partition);
    give(taker, partition);
    return true;
}

/* A member that has died still counts as up until its lease runs out. So a copy in sync, or the
 * last to leave it, goes only once those that stay have shown that they act on a map in which it is
 * leaving. */
static struct partitions kept_unsurely(const struct balance *balance, const struct member *member)
{
    const struct report *report = presence_report(roll_find(balance->roll, member->name));
    return report->map_version >= balance->map->version
               ? partitions_without(kept_by(member), member->in_sync)
               : kept_by(member);
}

/* The partitions that lack a copy because the member that must take it is down. */
static struct partitions unreplaced(const struct balance *balance)
{
    struct partitions lacking = {0};
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        struct seat *worst;
        if (count_copies(balance, partition, &worst) < balance->copies) {
            partitions_add(&lacking, partition);
        }
    }
    return lacking;
}

/* Whether a member that is down could make up for a leaving copy, as none that is up can: by
 * number, or by rack. It counts until it is drained or removed, though others have its copies. */
static bool awaits_absentee(const struct balance *balance, const struct seat *leaver,
                            unsigned partition)
{
    struct seat *worst;
    bool is_short = count_copies(balance, partition, &worst) < balance->copies_wanted;
    bool loses_rack = worst != NULL && shares_rack(balance, worst, partition) &&
                      !shares_rack(balance, leaver, partition);
    for (struct seat *seat = balance->seats; seat < balance->seats + balance->count; seat++) {
        bool could_take =
            !seat->receives && !seat->member->is_draining && !is_kept(seat, partition);
        if (could_take && (is_short || (loses_rack && !shares_rack(balance, seat, partition)))) {
            return true;
        }
    }
    return false;
}

/* What a member goes on holding while its drain waits. */
static struct partitions held_for_absentees(const struct balance *balance, const struct seat *seat)
{
    struct partitions held = {0};
    for (unsigned partition = 0; !seat->is_lost && partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&seat->member->leaving, partition) &&
            awaits_absentee(balance, seat, partition)) {
            partitions_add(&held, partition);
        }
    }
    return held;
}

static void drop_replaced(const struct balance *balance)
{
    struct partitions led = {0};
    struct partitions unsure = unreplaced(balance);
    for (size_t i = 0; i < balance->count; i++) {
        const struct member *member = balance->seats[i].member;
        unsure = partitions_either(unsure, kept_unsurely(balance, member));
        if (roll_is_up(balance->roll, member)) {
            led = partitions_either(led, member->mastered);
        }
    }

    for (size_t i = 0; i < balance->count; i++) {
        struct member *member = balance->seats[i].member;
        struct partitions too_soon =
            partitions_either(unsure, partitions_not(balance->seats[i].was_leaving));
        struct partitions good = partitions_either(member->in_sync, member->runner_up);
        struct partitions needed =
            partitions_either(member->mastered, partitions_both(good, too_soon));
        needed = partitions_either(needed, held_for_absentees(balance, &balance->seats[i]));
        struct partitions gone = partitions_without(partitions_both(member->leaving, led), needed);
        steps_leave_sync(member, gone);
        member->held = partitions_without(member->held, gone);
        member->leaving = partitions_without(member->leaving, gone);
    }
}

static struct partitions succeeded(const struct balance *balance)
{
    struct partitions all = {0};
    for (size_t i = 0; i < balance->count; i++) {
        all = partitions_either(all, balance->seats[i].member->succeeding);
    }
    return all;
}

/* What a member will master once the successors have taken over. */
static int lead_of(const struct member *member, struct partitions handed)
{
    return (int)(partitions_count(partitions_without(member->mastered, handed)) +
                 partitions_count(member->succeeding));
}

/* Names a successor for one partition: first of those that their master is leaving. */
static bool name_successor(const struct balance *balance)
{
    struct partitions handed = succeeded(balance);
    struct member *heir = NULL;
    struct partitions best = {0};
    int widest = 1;
    for (struct seat *from = balance->seats; from < balance->seats + balance->count; from++) {
        const struct member *master = from->member;
        struct partitions free = partitions_without(master->mastered, handed);
        for (struct seat *to = balance->seats; to < balance->seats + balance->count; to++) {
            struct partitions choice =
                partitions_both(free, partitions_both(to->member->in_sync, kept_by(to->member)));
            bool is_leaving = partitions_meet(choice, master->leaving);
            int gap = lead_of(master, handed) - lead_of(to->member, handed) +
                      (is_leaving ? 2 * PARTITION_COUNT : 0);
            if (to != from && to->leads && gap > widest && !partitions_are_none(choice) &&
                roll_is_up(balance->roll, master)) {
                widest = gap;
                heir = to->member;
                best = is_leaving ? partitions_both(choice, master->leaving) : choice;
            }
        }
    }
    if (heir != NULL) {
        partitions_add(&heir->succeeding, partitions_first(best));
    }
    return heir != NULL;
}

static void take_seats(struct balance *balance, const struct balance_rules *rules)
{
    unsigned keepers = 0;
    for (size_t i = 0; i < balance->count; i++) {
        struct member *member = &balance->map->members.items[i];
        bool is_up = roll_is_up(balance->roll, member);
        bool is_lost = member->down_since != 0 && member->down_since <= rules->replace_before;
        struct seat seat = {member, is_lost, .keeps = !member->is_draining && !is_lost};
        seat.was_leaving = member->leaving;
        seat.receives = seat.keeps && is_up;
        seat.leads =
            seat.receives && presence_report(roll_find(balance->roll, member->name))->is_ready;
        balance->seats[i] = seat;
        keepers += seat.keeps ? 1 : 0;
    }
    balance->copies_wanted = rules->copies;
    balance->copies = MIN(rules->copies, keepers);
}

static void place_copies(const struct balance *balance)
{
    bool has_receiver = false;
    for (size_t i = 0; i < balance->count; i++) {
        has_receiver = has_receiver || balance->seats[i].receives;
    }

    /* With every member draining nothing can move, and tombstones must not wait for that. */
    for (size_t i = 0; balance->copies == 0 && i < balance->count; i++) {
        balance->seats[i].member->leaving = PARTITIONS_NONE;
    }
    if (!has_receiver) {
        return;
    }

    for (size_t i = 0; i < balance->count; i++) {
        struct member *member = balance->seats[i].member;
        member->leaving = balance->seats[i].keeps ? member->leaving : member->held;
    }
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        while (mend_copies(balance, partition)) {
        }
    }
    while (move_copy(balance)) {
    }
    drop_replaced(balance);
}

struct balance_rules steps_balance_rules(const struct cluster_config *config, uint64_t now)
{
    return (struct balance_rules){
        .copies = (unsigned)config->replication_factor,
        .replace_before = now - MIN(now, config->replace_after_ns),
    };
}

void steps_balance(struct map *map, const struct roll *roll, const struct balance_rules *rules)
{
    struct balance balance = {map, roll, .count = map->members.count};
    balance.seats = memory_new(balance.count, sizeof *balance.seats);
    take_seats(&balance, rules);
    place_copies(&balance);

    if (partitions_are_none(succeeded(&balance))) {
        while (name_successor(&balance)) {
        }
    }
    free(balance.seats);
}
