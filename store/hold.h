/* The rule for reaping a tombstone, as plain functions over plain limits. */
#pragma once

#include "store/maintenance.h"
#include "store/marks.h"

struct reap_destination {
    const char *name;
    uint64_t last_ship_time;
};

/* A site with a path to this one. */
struct reap_writer {
    const char *name;
    uint32_t site;
    const struct key_filter *reach; /* the keys that can come from it */
};

/* What the rest of the node asks of the raider. Retired sites are left out. */
struct reap_limits {
    const struct reap_destination *destinations;
    size_t destination_count;
    const struct reap_writer *writers;
    size_t writer_count;
    bool migrating;
};

struct hold_rule {
    const struct reap_limits *limits;
    const struct marks *marks; /* durable ones */
    struct partitions dropped; /* no write to these can come */
    uint32_t own_site;
    const char *own_name;
    uint64_t now;
    uint64_t eligible_age;
};

struct hold_subject {
    enum record_kind cause;
    uint64_t stamp;
    uint64_t applied;
    struct key_group group;
    const struct key_filter *reach; /* of a truncation, in place of `group` */
    bool hides_copy;
};

/* Calls `visit` for each thing that holds a tombstone, in the order of the reasons, for as long as
 * it returns true. Returns whether there is any. */
bool hold_check(const struct hold_rule *rule, const struct hold_subject *subject,
                bool (*visit)(void *context, const struct hold *hold), void *context);
