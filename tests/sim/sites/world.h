/* Simulated sites on one scheduler, under the eye of the oracle. `world.c` runs them, `site.c`
 * starts and stops them, `folder.c` harms their data, `member.c` has what is for clusters,
 * `client.c` uses them, `sightings.c` shows them to the oracle, and `settle.c` ends a history. */
#pragma once

#include "cluster/cluster.h"
#include "store/maintenance.h"
#include "tests/sim/disk.h"
#include "tests/sim/process.h"
#include "tests/sim/sites/network.h"
#include "tests/sim/sites/oracle.h"
#include "tests/sim/sites/registry.h"

struct backup {
    struct sim_disk *disk; /* NULL: none was taken */
    struct knowledge knowledge;
};

/* What was last passed to the oracle. */
struct sighting {
    bool is_valid;
    enum record_kind kind; /* 0: absent */
    struct version version;
};

struct site {
    struct world *world;
    int number;
    struct sim_process *process;
    struct sim_disk *disk;
    struct backup backup;

    /* NULL while the node is down. */
    struct config *config;
    struct disk *memory;
    struct shipper *shipper;
    struct store *store;
    struct cluster *cluster; /* also NULL for a lone node */

    uint64_t resumes_at;   /* from a pause */
    bool is_known_intact;  /* it has had a lease since it last lost data */
    uint64_t watched_duty; /* stands for its map and its lease, when it was last watched */

    bool is_crashing;
    bool has_sick_disk;
    bool was_damaged;         /* at any time, so perhaps in its backup too */
    bool began_in_the_future; /* it started with nothing on its disk, and its clock far ahead */
    uint64_t commit_failures;
    uint64_t damage_found;
    uint64_t jobs_done; /* only the end of a job makes something durable */
    struct sighting sightings[KEY_COUNT];

    int64_t clock_offset_ns;
    int64_t believed_offset_ns; /* after a far jump a node goes on from where its clock was */
    uint64_t jump_ends_at;      /* when a jump of the clock no longer hides records */
    unsigned paused;            /* a bit for each destination that may be */
    uint64_t troubled_at;       /* the last time that it may have held up its links */
};

struct world {
    struct story story;
    struct plan plan;
    struct sim_random random;
    struct network *network;
    struct ledger *ledger;
    struct sim_registry *registries[HOMES_MAX]; /* NULL without clusters */
    bool is_snapshot_outlived[HOMES_MAX];       /* every member has seen etcd since its snapshot */
    struct site sites[SITES_MAX];
    struct store_key keys[KEY_COUNT];
    struct sim_event tick;
    size_t filler_count;
    uint64_t last_deadline_ms; /* of the records that are meant to expire within the history */
};

enum telling {
    TELL_NOTHING,
    TELL_HISTORY,
    TELL_LOGS, /* too, on standard error */
};

/* Starts every site of the plan. */
struct world *world_new(uint64_t seed, const struct plan *plan, enum telling telling);
struct outcome world_finish(struct world *world);

/* This and the next two return early once the history has failed. */
void world_run(struct world *world, uint64_t duration_ns);

/* Ends every fault, and runs until the sites have agreed and been quiet for a reconcile period. */
void world_settle(struct world *world);

/* Runs until nothing is amiss for a moment. */
void world_await_order(struct world *world);

/* Restarts or reloads `from` with another link to `to`, or with none. */
void world_rewire(struct world *world, int from, int to, struct link_plan link);

/* False if the source is down or there is no such link. */
bool world_stream_stats(const struct world *world, int from, int to, struct stream_stats *stats);

/* ---- Sightings ---- */

/* Shows the oracle what has changed at a site. */
void world_watch(struct site *site);

/* The next watch then shows it every key, changed or not. */
static inline void site_forget_sightings(struct site *site)
{
    memset(site->sightings, 0, sizeof site->sightings);
}

/* Whether a job has ended or its duty has changed since it was last watched. The node must run. */
bool site_may_have_news(const struct site *site);

/* ---- Sites. Each call is harmless in any state ---- */

enum stop {
    STOP_CLEANLY,
    STOP_KILL,
    STOP_POWER_CUT,
    STOP_POWER_CUT_LOSING_ALL,
};

/* Adds a line to the story, after the name of the site. */
void site_tell(const struct site *site, const char *deed);

/* May fail on a sick disk. */
void site_start(struct site *site);
void site_stop(struct site *site, enum stop how);
void site_restart(struct site *site, enum stop how);
void site_reload(struct site *site);

/* With `by_snapshot` as `tombship backup` does; otherwise a copy of the folder at one instant. */
void site_back_up(struct site *site, bool by_snapshot);

/* These leave the node stopped. */
void site_restore(struct site *site);
void site_wipe(struct site *site, const char *folder);
void site_damage(struct site *site);

void site_heal_disk(struct site *site);
void site_set_clock(struct site *site, int64_t offset_ns);
bool site_has_far_clock(const struct site *site);
void site_steer(struct site *site, enum steering order, int other);

static inline const struct site_plan *site_plan(const struct site *site)
{
    return &site->world->plan.sites[site->number];
}

static inline bool site_is_paused(const struct site *site)
{
    return story_now(&site->world->story) < site->resumes_at;
}

static inline bool site_is_ready(const struct site *site)
{
    return site->shipper != NULL && shipper_is_ready(site->shipper) && !site_is_paused(site);
}

/* ---- Members of clusters ---- */

struct sim_registry *member_registry(const struct site *site);

/* As the registry's map has it; NULL if it is no member. */
const struct member *member_entry(const struct site *site);

/* For a node that runs. A lone one holds and serves every key. */
bool member_holds(const struct site *site, int key);
bool member_serves(const struct site *site, int key);

/* The node at which a client ends up that first asks this one; NULL if none takes the key. */
struct site *member_follow_route(struct site *site, int key);

void member_pause(struct site *site, uint64_t duration_ns);

/* Whether a node of its home, or itself, has lost data or is new, and the map may not show it. */
bool member_has_empty_fellow(const struct site *site);

/* Whether all that it has is on another node too. */
bool member_may_lose_data(const struct site *site);

/* Gives some node of its home an order about it. */
void member_order(struct site *site, enum cluster_order order);

/* Starts a spare, or has a lone node found a cluster. */
void member_add(struct site *site);

/* Wipes it, and makes it a spare. It stays in the map until it is removed. */
void member_scrap(struct site *site);

/* Looks for what is amiss once the faults are over. Returns the version of the map. */
uint64_t member_inspect(struct site *site, struct finding *finding);

/* ---- Clients. They do nothing at a site that is not ready, and follow a cluster's routes ---- */

/* These return the number of the write, or NO_WRITE if the node did not take it. */
int client_put(struct site *site, int key, uint64_t ttl_ns);
int client_put_record(struct site *site, int key, struct record record);
int client_delete(struct site *site, int key, enum record_kind cause);

/* Of one set, or with ALL_SETS of the namespace; `age_ns` before now. */
void client_truncate(struct site *site, unsigned sets, uint64_t age_ns);

/* Writes new keys, which the oracle does not follow. */
void client_fill(struct site *site, size_t count, size_t value_size);

/* A TTL that outlasts the history. */
#define LONG_TTL_NS (30 * DAY)
