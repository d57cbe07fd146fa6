/* The ways in which a map changes, as plain functions. A node applies them to a copy of the map
 * that it has just read, and the result counts only if nobody has changed the map since. */
#pragma once

#include "cluster/roll.h"

/* ---- failover.c ---- */

/* Takes the members that are down out of sync, and gives their partitions to copies that are up and
 * in sync. A partition with no such copy waits. `now` is Unix time. */
void steps_fail_over(struct map *map, const struct roll *roll, uint64_t now);

/* For a member that is back under a new lease. It stays in sync only where it is intact and no
 * other such copy is up. Returns the partitions that had no other copy in sync though it is not. */
struct partitions steps_return(struct map *map, const struct roll *roll, struct member *member,
                               bool is_intact);

/* For a member that seems to have lost data. A witness can be out of date, so this leaves its
 * partitions only to copies that are in sync, up or down. */
void steps_doubt(struct map *map, const struct roll *roll, struct member *member);

/* The partitions of which no other member has a copy in sync. */
struct partitions steps_held_alone(const struct map *map, const struct member *member);

/* Takes out a member that is down. What it alone had in sync goes to another copy, or else starts
 * empty. Another member must be up. */
void steps_remove(struct map *map, const struct roll *roll, struct member *member);

/* Takes copies out of sync, and out of the way to it. */
void steps_leave_sync(struct member *member, struct partitions partitions);

/* ---- balance.c ---- */

struct balance_rules {
    unsigned copies;
    uint64_t replace_before; /* a member that has been down since then loses its copies */
};

/* `now` is Unix time. */
struct balance_rules steps_balance_rules(const struct cluster_config *config, uint64_t now);

/* Gives each partition its copies, on different racks and spread evenly, by the fewest moves; drops
 * the copies that have been replaced; and names successors so that masters are spread too. */
void steps_balance(struct map *map, const struct roll *roll, const struct balance_rules *rules);
