/* The partition map of a cluster: its members, and what each has of which partitions. etcd holds it
 * as one value, which changes only by compare-and-swap. It is plain state, with no I/O.
 *
 * A copy is *in sync* while it has every acknowledged write. Only the master adds one, and it first
 * marks it as *joining*, from when on replies wait for it too. */
#pragma once

#include "shipper/decrees.h"
#include "shipper/sites/layout.h"

struct member {
    char name[NAME_SIZE];
    char rack[NAME_SIZE];
    char url[NODE_URL_SIZE];
    struct address resp;
    uint64_t lease;      /* under which it joined; with any other it counts as down */
    uint64_t down_since; /* Unix time; 0: up */
    bool is_draining;

    struct partitions held;
    struct partitions in_sync;    /* of those */
    struct partitions joining;    /* of the others */
    struct partitions leaving;    /* of the held: to be dropped once the other copies are in sync */
    struct partitions mastered;   /* of those in sync. Each partition has one master */
    struct partitions succeeding; /* of those in sync: their master is to hand them over */
    /* Of those behind: it was the last to leave sync, so it has the most if the only copy in sync
     * is lost. That is all, if that copy was dead by then. */
    struct partitions runner_up;
};

/* Takes the place of a map that is outdated. It fails to decode, so every node seeks a map. */
#define MAP_VOID "void: to be rebuilt from the nodes"

/* Zeroed, it is no map. */
struct map {
    uint64_t id;      /* random, from the founding */
    uint64_t version; /* begins at the time of the founding, and rises by one */
    /* The last versions that changed the layout, moved a copy, and named a successor. */
    uint64_t layout_version;
    uint64_t placed_version;
    uint64_t succession_version;
    uint64_t stamp_floor;        /* no former master has stamped a write above this */
    LIST(struct member) members; /* by name */
    struct decrees decrees;
};

void map_free(struct map *map);
void map_copy(struct map *into, const struct map *from);

/* NULL if there is none of that name. */
struct member *map_find(const struct map *map, const char *name);

/* Adds a member that holds nothing. Pointers to the others are void afterwards. */
struct member *map_add(struct map *map, const char *name);
void map_remove(struct map *map, const struct member *member);

struct member *map_master(const struct map *map, unsigned partition);

/* The partitions with at least `count` copies in sync. */
struct partitions map_with_copies(const struct map *map, unsigned count);

/* The partitions that have a copy which is not in sync, and those with one that is leaving. */
struct partitions map_lagging(const struct map *map);
struct partitions map_leaving(const struct map *map);

/* Gives `next` its versions, as the successor of `map`. False if it is no different. */
bool map_advance(struct map *next, const struct map *map);

/* "SITE/NAME": what a member is called on the wire. */
struct site_name map_wire_name(const char *site, const struct member *member);

/* Fills an empty layout. */
void map_layout(const struct map *map, const char *site, struct layout *layout);

/* Sealed (`sealing.h`): the fields in their order. */
void map_encode(const struct map *map, struct buffer *into);
/* Replaces `map`. On failure it is no map. */
bool map_decode(struct map *map, struct slice bytes, struct error *error);
