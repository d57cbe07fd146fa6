/* What a seed decides before its history begins: the sites, the links, and which faults and
 * features may occur. Sites are numbered from 0, and named A, B, C and so on. */
#pragma once

#include "base/buffer.h"
#include "base/env.h"
#include "tests/sim/random.h"

#define SITES_MAX 5
#define SET_COUNT 3
#define KEY_COUNT 6
#define ALL_SETS ((1U << SET_COUNT) - 1)
#define VALUE_SIZE_MAX 1010

/* A small jump leaves a clock within this of the true time. A large one puts it a year ahead. */
#define SMALL_JUMP_NS (3 * SECOND)
#define YEAR_NS ((int64_t)(365 * DAY))

#define BIT(number) (1U << (number))

#define DATA_FOLDER "data"
#define NAMESPACE_FOLDER DATA_FOLDER "/namespaces/default"

enum topology {
    TOPOLOGY_PAIR,
    TOPOLOGY_ONE_WAY, /* a chain in one direction */
    TOPOLOGY_FAN_IN,  /* all ship to the last site, which ships nothing */
    TOPOLOGY_STAR,
    TOPOLOGY_CHAIN,
    TOPOLOGY_RING, /* in one direction */
    TOPOLOGY_MESH,
    TOPOLOGY_RANDOM,
    TOPOLOGY_COUNT,
};

enum feature {
    FEATURE_NONE, /* every plan has it */
    FEATURE_STORMS,
    FEATURE_CUTS,
    FEATURE_REPLAYS,
    FEATURE_RESTARTS,
    FEATURE_CRASH_LOOPS,
    FEATURE_POWER_CUTS,
    FEATURE_DISK_ERRORS,
    FEATURE_DAMAGE,
    FEATURE_WIPES,
    FEATURE_RESTORES,
    FEATURE_RETIREMENTS,
    FEATURE_SKEW,
    FEATURE_CLOCK_JUMPS,
    FEATURE_STEERING,
    FEATURE_REWIRING,
    FEATURE_FILTERS,
    FEATURE_NO_DELETE_LINKS,
    FEATURE_TTLS,
    FEATURE_TRUNCATIONS,
    FEATURE_EXPUNGES,
    FEATURE_MEMORY,
    FEATURE_ASYNC,
    FEATURE_TINY_LOG,
    FEATURE_SMALL_BATCHES,
    FEATURE_PROXIES,
    FEATURE_RARE_RECONCILES,
    FEATURE_COUNT,
};

struct link_plan {
    unsigned sets;        /* a bit for each set that passes; 0: there is no link */
    bool drops_deletes;   /* `delete-shipping-enabled: false` */
    bool names_the_other; /* the filter is spelled as `ignore-sets` */
};

struct site_plan {
    bool is_memory;
    bool is_async;
    uint64_t eligible_age_ns;
    uint64_t raider_period_ns;
    uint64_t defrag_lwm_pct;
    uint64_t erase_within_ns; /* until then an older copy may hold a tombstone */
    int64_t clock_offset_ns;
};

struct plan {
    enum topology topology;
    int site_count;
    unsigned features; /* a bit for each */
    int key_count;     /* of the keys that the workload uses */
    size_t value_size_max;
    uint64_t reconcile_period_ns;
    uint64_t max_clock_skew_ns;
    struct site_plan sites[SITES_MAX];
    struct link_plan links[SITES_MAX][SITES_MAX]; /* from, to */
};

/* Narrows what a seed may pick. */
struct plan_limits {
    unsigned features;   /* a bit for each that is allowed */
    unsigned topologies; /* likewise */
    unsigned sites_max;
};

const char *topology_name(int topology);
const char *feature_name(int feature);
const char *site_name(int site);
const char *set_name(int set);
const char *key_name(int key);

static inline int set_of_key(int key)
{
    return key % SET_COUNT;
}

static inline bool plan_has(const struct plan *plan, enum feature feature)
{
    return feature == FEATURE_NONE || (plan->features & BIT(feature)) != 0;
}

/* Sites with no feature, equal clocks and an eligible age of 0. Not for TOPOLOGY_RANDOM. */
struct plan plan_plain(enum topology topology, int site_count);

struct plan plan_draw(struct sim_random *random, const struct plan_limits *limits);

/* A link with whatever filter the plan's features allow. */
struct link_plan plan_draw_link(const struct plan *plan, struct sim_random *random);

/* The place of `to` among the destinations of `from`. With `site_count` for `to`, their number. */
size_t plan_destination_index(const struct plan *plan, int from, int to);

/* Appends a site's configuration file. */
void plan_write_config(const struct plan *plan, int site, struct buffer *text);

/* The sets of a link and what it drops, in words. */
struct link_words {
    char text[48];
};
struct link_words link_in_words(const struct link_plan *link);
