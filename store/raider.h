/* The tomb raider: walks the index, and forgets each tombstone that nothing holds (`hold.h`). It
 * reads nothing from the disk. Defrag takes the forgotten tombstones' bytes away later. */
#pragma once

#include "store/hold.h"
#include "store/index.h"

struct raid_request {
    bool erase;
    void (*done)(void *context, const struct raid_report *report, const struct error *error);
    void *context;
};

struct raid_requests {
    LIST(struct raid_request) list;
};

struct raider {
    enum {
        RAID_IDLE,
        RAID_SWEEPING, /* waits until all that has expired or was truncated is marked */
        RAID_ERASING,
        RAID_WALKING,
        RAID_SAVING,
    } phase;
    struct raid_requests serving;
    struct raid_requests queued;
    bool erase;
    uint64_t began_ms;
    uint64_t failures_before; /* of rewrites */
    size_t next_page;
    struct raid_report report;

    uint64_t last_raid_at; /* steady time */
    struct timer *timer;
    struct store_waiter waiter;
};

/* Also raids once, without a pause, so that a node which is often restarted still reaps. */
void raider_start(struct store *store);

/* Fails the raids that were asked for. */
void raider_stop(struct store *store);

/* Something that a raid may be waiting for has ended. */
void raider_poke(struct store *store);

void raider_upkeep(struct store *store);

const struct reap_limits *raider_limits(struct store *store);

/* hold_check for an entry that is a tombstone. */
bool raider_check(struct store *store, uint32_t number,
                  bool (*visit)(void *context, const struct hold *hold), void *context);

/* Whether a tombstone with this stamp would be held though it had shipped: an older write to the
 * group may then still come. */
bool raider_would_hold(struct store *store, struct key_group group, uint64_t stamp);
