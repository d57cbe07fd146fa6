/* What a seed decides before its history begins: the sites, the links, and which faults and
 * features may occur. Sites are numbered from 0, and named A, B, C and so on.
 *
 * With clusters, each node counts as a site here, as it does on the wire. The site that it belongs
 * to is its *home*: east, west or north. */
#pragma once

#include "base/buffer.h"
#include "base/env.h"
#include "tests/sim/random.h"

#define LONE_SITES_MAX 5
#define HOMES_MAX 3
#define HOME_NODES_MAX 4
#define SITES_MAX (HOMES_MAX * HOME_NODES_MAX)
#define FIRST_PORT 9000
#define LEASE_NS (2 * SECOND)
#define SET_COUNT 3
#define KEY_COUNT 6
#define ALL_SETS ((1U << SET_COUNT) - 1)
#define VALUE_SIZE_MAX 1010

/* In bytes a second, with `small-batches`. One of the largest records then fills a batch. */
#define SMALL_CAP (8 * KIB)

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
    FEATURE_PAUSES, /* from here on, only with clusters */
    FEATURE_ETCD_FAULTS,
    FEATURE_ETCD_LOSS,
    FEATURE_MEMBERSHIP,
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

    int home;
    bool is_clustered;
    bool is_spare; /* it does not run until it is added */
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

    bool has_clusters;
    unsigned copies;
    unsigned min_copies;
    uint64_t replace_after_ns;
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

static inline bool plan_share_home(const struct plan *plan, int one, int other)
{
    return plan->has_clusters ? plan->sites[one].home == plan->sites[other].home : one == other;
}

/* Whether a node is the one that stands for its home among the destinations of others. */
static inline bool plan_is_first_of_home(const struct plan *plan, int site)
{
    return site == 0 || !plan_share_home(plan, site - 1, site);
}

/* Sites with no feature, equal clocks and an eligible age of 0. Not for TOPOLOGY_RANDOM. */
struct plan plan_plain(enum topology topology, int site_count);

struct plan plan_draw(struct sim_random *random, const struct plan_limits *limits);

/* Draws the features from `first` up to before `end`, of which it keeps those that are allowed. */
void plan_draw_features(struct plan *plan, struct sim_random *random, enum feature first,
                        enum feature end, unsigned allowed);
int64_t plan_draw_clock_offset(const struct plan *plan, struct sim_random *random);

/* A link with whatever filter the plan's features allow. */
struct link_plan plan_draw_link(const struct plan *plan, struct sim_random *random);

/* The name of its home, or without clusters its own. */
const char *plan_configured_site(const struct plan *plan, int site);

/* The place of `to` among the destinations of `from`. With `site_count` for `to`, their number. */
size_t plan_destination_index(const struct plan *plan, int from, int to);

/* Appends a site's configuration file. */
void plan_write_config(const struct plan *plan, int site, struct buffer *text);

/* The sets of a link and what it drops, in words. */
struct link_words {
    char text[48];
};
struct link_words link_in_words(const struct link_plan *link);

/* ---- cluster_plan.c ---- */

const char *home_name(int home);

struct home_plan {
    int nodes; /* one is a lone node */
    int spares;
};

/* Makes each site of a plan the home of some nodes, with two copies of each partition. */
struct plan plan_with_clusters(const struct plan *homes, const struct home_plan *shapes);

struct plan plan_draw_clusters(struct sim_random *random, const struct plan_limits *limits);

/* Appends the section `cluster` of a node's configuration file. */
void plan_write_cluster(const struct plan *plan, int node, struct buffer *text);
