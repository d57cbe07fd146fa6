#include "tests/sim/sites/plan.h"

#include "base/memory.h"

#include <inttypes.h>
#include <stdio.h>

#define SKEW_MAX_NS (1500 * MILLISECOND)

/* Each history has a few features, so that none always hides the effect of another. */
static const struct {
    const char *name;
    unsigned percent; /* of seeds */
} features[FEATURE_COUNT] = {
    [FEATURE_NONE] = {"none", 0},
    [FEATURE_STORMS] = {"storms", 60},
    [FEATURE_CUTS] = {"cuts", 70},
    [FEATURE_REPLAYS] = {"replays", 60},
    [FEATURE_RESTARTS] = {"restarts", 50},
    [FEATURE_CRASH_LOOPS] = {"crash-loops", 10},
    [FEATURE_POWER_CUTS] = {"power-cuts", 40},
    [FEATURE_DISK_ERRORS] = {"disk-errors", 20},
    [FEATURE_DAMAGE] = {"damage", 10},
    [FEATURE_WIPES] = {"wipes", 30},
    [FEATURE_RESTORES] = {"restores", 35},
    [FEATURE_RETIREMENTS] = {"retirements", 25},
    [FEATURE_SKEW] = {"skew", 50},
    [FEATURE_CLOCK_JUMPS] = {"clock-jumps", 15},
    [FEATURE_STEERING] = {"steering", 30},
    [FEATURE_REWIRING] = {"rewiring", 15},
    [FEATURE_FILTERS] = {"filters", 25},
    [FEATURE_NO_DELETE_LINKS] = {"no-delete-links", 10},
    [FEATURE_TTLS] = {"ttls", 50},
    [FEATURE_TRUNCATIONS] = {"truncations", 25},
    [FEATURE_EXPUNGES] = {"expunges", 10},
    [FEATURE_MEMORY] = {"memory", 10},
    [FEATURE_ASYNC] = {"async", 10},
    [FEATURE_TINY_LOG] = {"tiny-log", 15},
    [FEATURE_SMALL_BATCHES] = {"small-batches", 30},
    [FEATURE_PROXIES] = {"proxies", 15},
    [FEATURE_RARE_RECONCILES] = {"rare-reconciles", 35},
    [FEATURE_PAUSES] = {"pauses", 50},
    [FEATURE_ETCD_FAULTS] = {"etcd-faults", 50},
    [FEATURE_ETCD_LOSS] = {"etcd-loss", 20},
    [FEATURE_MEMBERSHIP] = {"membership", 55},
};

const char *topology_name(int topology)
{
    static const char *const names[TOPOLOGY_COUNT] = {"pair",  "one-way", "fan-in", "star",
                                                      "chain", "ring",    "mesh",   "random"};
    return names[topology];
}

const char *feature_name(int feature)
{
    return features[feature].name;
}

const char *site_name(int site)
{
    static const char *const names[SITES_MAX] = {"A", "B", "C", "D", "E", "F",
                                                 "G", "H", "I", "J", "K", "L"};
    return names[site];
}

const char *set_name(int set)
{
    static const char *const names[SET_COUNT] = {"x", "y", "z"};
    return names[set];
}

const char *key_name(int key)
{
    static const char *const names[KEY_COUNT] = {"x:1", "y:1", "z:1", "x:2", "y:2", "z:2"};
    return names[key];
}

static bool has_link(enum topology topology, int site_count, int from, int to)
{
    switch (topology) {
    case TOPOLOGY_ONE_WAY:
        return to == from + 1;
    case TOPOLOGY_FAN_IN:
        return to == site_count - 1;
    case TOPOLOGY_STAR:
        return from == 0 || to == 0;
    case TOPOLOGY_CHAIN:
        return to == from + 1 || from == to + 1;
    case TOPOLOGY_RING:
        return to == (from + 1) % site_count;
    default:
        return true;
    }
}

struct plan plan_plain(enum topology topology, int site_count)
{
    struct plan plan = {
        .topology = topology,
        .site_count = site_count,
        .key_count = KEY_COUNT,
        .reconcile_period_ns = 5 * SECOND,
        .max_clock_skew_ns = SECOND,
    };

    for (int from = 0; from < site_count; from++) {
        plan.sites[from] = (struct site_plan){
            .raider_period_ns = SECOND,
            .defrag_lwm_pct = 50,
            .erase_within_ns = 4 * SECOND,
        };
        for (int to = 0; to < site_count; to++) {
            if (from != to && has_link(topology, site_count, from, to)) {
                plan.links[from][to].sets = ALL_SETS;
            }
        }
    }
    return plan;
}

struct link_plan plan_draw_link(const struct plan *plan, struct sim_random *random)
{
    struct link_plan link = {.sets = ALL_SETS};

    if (plan_has(plan, FEATURE_FILTERS) && sim_random_chance(random, 40)) {
        link.sets = (unsigned)sim_random_between(random, 1, ALL_SETS - 1);
        link.names_the_other = sim_random_chance(random, 50);
    }
    link.drops_deletes = plan_has(plan, FEATURE_NO_DELETE_LINKS) && sim_random_chance(random, 30);
    return link;
}

int64_t plan_draw_clock_offset(const struct plan *plan, struct sim_random *random)
{
    if (!plan_has(plan, FEATURE_SKEW)) {
        return 0;
    }
    return (int64_t)sim_random_below(random, 2 * SKEW_MAX_NS) - (int64_t)SKEW_MAX_NS;
}

static struct site_plan draw_site(const struct plan *plan, struct sim_random *random)
{
    struct site_plan site = {0};

    site.is_memory = plan_has(plan, FEATURE_MEMORY) && sim_random_chance(random, 40);
    site.is_async = plan_has(plan, FEATURE_ASYNC) && sim_random_chance(random, 50);
    site.raider_period_ns = sim_random_between(random, 200, 1500) * MILLISECOND;
    site.defrag_lwm_pct = sim_random_between(random, 5, 60);
    site.erase_within_ns = sim_random_between(random, 1, 12) * SECOND;
    if (sim_random_chance(random, 20)) {
        site.eligible_age_ns = sim_random_between(random, 1, 3) * SECOND;
    }
    site.clock_offset_ns = plan_draw_clock_offset(plan, random);
    return site;
}

static struct plan draw_shape(struct sim_random *random, const struct plan_limits *limits)
{
    static const int site_counts[] = {2, 3, 3, 3, 3, 4, 4, 5};

    enum topology topology;
    do {
        topology = (enum topology)sim_random_below(random, TOPOLOGY_COUNT);
    } while ((limits->topologies & BIT(topology)) == 0);

    int site_count = site_counts[sim_random_below(random, COUNT_OF(site_counts))];
    return plan_plain(topology,
                      topology == TOPOLOGY_PAIR ? 2 : MIN(site_count, (int)limits->sites_max));
}

void plan_draw_features(struct plan *plan, struct sim_random *random, enum feature first,
                        enum feature end, unsigned allowed)
{
    for (unsigned feature = first; feature < end; feature++) {
        if (sim_random_chance(random, features[feature].percent)) {
            plan->features |= BIT(feature) & allowed;
        }
    }
}

struct plan plan_draw(struct sim_random *random, const struct plan_limits *limits)
{
    struct plan plan = draw_shape(random, limits);

    plan_draw_features(&plan, random, FEATURE_NONE, FEATURE_PAUSES, limits->features);
    plan.key_count = (int)sim_random_between(random, 2, KEY_COUNT);
    plan.value_size_max = sim_random_chance(random, 50) ? VALUE_SIZE_MAX : 0;
    if (plan_has(&plan, FEATURE_SMALL_BATCHES) || plan_has(&plan, FEATURE_PROXIES)) {
        plan.value_size_max = VALUE_SIZE_MAX;
    }
    plan.reconcile_period_ns = sim_random_between(random, 3, 8) * SECOND;

    if (plan_has(&plan, FEATURE_RARE_RECONCILES)) {
        plan.reconcile_period_ns = DAY;
    }

    /* As low as the clocks allow, so that what waits for it happens within the history. */
    if (plan_has(&plan, FEATURE_CLOCK_JUMPS)) {
        plan.max_clock_skew_ns += 2 * SMALL_JUMP_NS;
    } else if (plan_has(&plan, FEATURE_SKEW)) {
        plan.max_clock_skew_ns += 2 * SKEW_MAX_NS;
    }

    for (int from = 0; from < plan.site_count; from++) {
        plan.sites[from] = draw_site(&plan, random);
        for (int to = 0; to < plan.site_count; to++) {
            struct link_plan *link = &plan.links[from][to];
            if (plan.topology == TOPOLOGY_RANDOM && sim_random_chance(random, 45)) {
                link->sets = 0;
            }
            if (link->sets != 0) {
                *link = plan_draw_link(&plan, random);
            }
        }
    }
    return plan;
}

static bool is_destination(const struct plan *plan, int from, int to)
{
    return plan->links[from][to].sets != 0 && plan_is_first_of_home(plan, to) &&
           !plan_share_home(plan, from, to);
}

const char *plan_configured_site(const struct plan *plan, int site)
{
    return plan->has_clusters ? home_name(plan->sites[site].home) : site_name(site);
}

size_t plan_destination_index(const struct plan *plan, int from, int to)
{
    size_t index = 0;
    for (int other = 0; other < to; other++) {
        index += is_destination(plan, from, other);
    }
    return index;
}

static void write_destination(const struct plan *plan, int from, int to, struct buffer *text)
{
    const struct link_plan *link = &plan->links[from][to];

    buffer_printf(text, "  - name: %s\n    url:\n", plan_configured_site(plan, to));
    for (int node = to; node < plan->site_count && plan_share_home(plan, to, node); node++) {
        buffer_printf(text, "      - http://127.0.0.1:%d\n", FIRST_PORT + node);
    }
    buffer_printf(text,
                  "    delete-shipping-enabled: %s\n"
                  "    reconcile-period: %" PRIu64 "ms\n",
                  link->drops_deletes ? "false" : "true", plan->reconcile_period_ns / MILLISECOND);

    if (plan_has(plan, FEATURE_SMALL_BATCHES)) {
        buffer_printf(text, "    max-bytes-per-second: %" PRIu64 "\n", SMALL_CAP);
    }
    if (link->sets == ALL_SETS) {
        return;
    }

    buffer_printf(text, "    %s:\n", link->names_the_other ? "ignore-sets" : "sets");
    for (int set = 0; set < SET_COUNT; set++) {
        if (((link->sets & BIT(set)) != 0) != link->names_the_other) {
            buffer_printf(text, "      - \"%s\"\n", set_name(set));
        }
    }
}

void plan_write_config(const struct plan *plan, int site, struct buffer *text)
{
    const struct site_plan *own = &plan->sites[site];

    buffer_printf(
        text,
        "node: {site: %s, name: %s, data-dir: " DATA_FOLDER ", max-clock-skew: %" PRIu64 "ms}\n"
        "digest-log: {size: %s}\n"
        "namespaces:\n"
        "  - name: default\n"
        "    storage: %s\n"
        "    commit: %s\n"
        "    segment-size: 4KiB\n"
        "    max-record-size: 1KiB\n"
        "    cache-size: 1KiB\n"
        "    defrag-lwm-pct: %" PRIu64 "\n"
        "    erase-within: %" PRIu64 "ms\n"
        "    tomb-raider-period: %" PRIu64 "ms\n"
        "    tomb-raider-eligible-age: %" PRIu64 "ms\n",
        plan_configured_site(plan, site), site_name(site), plan->max_clock_skew_ns / MILLISECOND,
        plan_has(plan, FEATURE_TINY_LOG) ? "64KiB" : "1MiB", own->is_memory ? "memory" : "device",
        own->is_async ? "async" : "device", own->defrag_lwm_pct, own->erase_within_ns / MILLISECOND,
        own->raider_period_ns / MILLISECOND, own->eligible_age_ns / MILLISECOND);

    if (own->is_clustered) {
        plan_write_cluster(plan, site, text);
    }
    if (plan_destination_index(plan, site, plan->site_count) > 0) {
        buffer_printf(text, "destinations:\n");
    }
    for (int to = 0; to < plan->site_count; to++) {
        if (is_destination(plan, site, to)) {
            write_destination(plan, site, to, text);
        }
    }
}

struct link_words link_in_words(const struct link_plan *link)
{
    char sets[SET_COUNT + 1] = {0};
    size_t count = 0;
    for (int set = 0; set < SET_COUNT; set++) {
        if ((link->sets & BIT(set)) != 0) {
            sets[count++] = set_name(set)[0];
        }
    }

    struct link_words words;
    snprintf(words.text, sizeof words.text, "%s%s%s", count == 0 ? "nothing" : "the sets ", sets,
             link->drops_deletes ? ", without deletes" : "");
    return words;
}
