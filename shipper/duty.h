/* The shipper of a node in a cluster. The other copies of its partitions are one more destination,
 * whose acknowledgement the replies to clients wait for. Until its first duty, such a node neither
 * ships nor receives. */
#pragma once

#include "shipper/decrees.h"
#include "shipper/shipper.h"
#include "shipper/sites/layout.h"
#include "store/share.h"

/* A node that must have this one's writes to some partitions before a client is told of them. */
struct awaited_copy {
    char name[NAME_SIZE];
    struct partitions partitions;
};

struct duty {
    struct layout layout;
    LIST(struct awaited_copy) awaited;
    struct decrees decrees;
    struct partitions mastered;
    struct service service;
    uint64_t lease_until; /* steady time; from then on no write is confirmed */
    uint64_t stamp_floor; /* former masters have stamped nothing above this */
    bool is_migrating;    /* one of its partitions is gaining or losing a copy */
};

/* Copies the duty. From a timer. */
void shipper_take_duty(struct shipper *shipper, const struct duty *duty);

/* The partitions that every namespace holds. One that is wanted may have to be cleared first. */
struct partitions shipper_held(const struct shipper *shipper);

/* Whether every write to the partitions that are no longer writable is on all awaited copies. */
bool shipper_is_confirmed(const struct shipper *shipper);

/* Fails the replies that wait for other copies. */
void shipper_disown(struct shipper *shipper, const struct error *error);

/* How another node stands with some of this one's partitions, in its worst namespace. */
struct copy_report {
    bool is_flowing;     /* no scan or reconcile is owed to it */
    bool has_all;        /* that was here when it came to be awaited; and it has been heard from */
    uint64_t stalled_ns; /* for how long it has acknowledged none of what it is owed */
};

struct copy_report shipper_report_copy(const struct shipper *shipper, const char *name,
                                       struct partitions partitions);

/* Whether the site that a decree of the last duty retires has been heard from since. */
bool shipper_has_heard_again(const struct shipper *shipper, const struct decree *decree);

/* The layout of this node's own site, as its data has it. NULL if it has never been a cluster. */
const struct layout *shipper_home_layout(const struct shipper *shipper);

/* The store of a namespace, once it is open. */
struct store *shipper_store(const struct shipper *shipper, size_t namespace_index);
