/* The plans of histories with clusters. */
#include "tests/sim/sites/plan.h"

#include "base/memory.h"

#include <inttypes.h>

#define FEW_FEATURES 4

#define LONE_FEATURES                                                                              \
    (BIT(FEATURE_RETIREMENTS) | BIT(FEATURE_REWIRING) | BIT(FEATURE_NO_DELETE_LINKS) |             \
     BIT(FEATURE_EXPUNGES) | BIT(FEATURE_MEMORY) | BIT(FEATURE_ASYNC) | BIT(FEATURE_PROXIES))

const char *home_name(int home)
{
    static const char *const names[HOMES_MAX] = {"east", "west", "north"};
    return names[home];
}

struct plan plan_with_clusters(const struct plan *homes, const struct home_plan *shapes)
{
    struct plan plan = *homes;
    plan.has_clusters = true;
    plan.copies = 2;
    plan.min_copies = 1;
    plan.replace_after_ns = HOUR;
    plan.site_count = 0;

    for (int home = 0; home < homes->site_count; home++) {
        for (int i = 0; i < shapes[home].nodes + shapes[home].spares; i++) {
            struct site_plan *node = &plan.sites[plan.site_count++];
            *node = homes->sites[home];
            node->home = home;
            node->is_spare = i >= shapes[home].nodes;
            node->is_clustered = node->is_spare || shapes[home].nodes > 1;
        }
    }
    for (int from = 0; from < plan.site_count; from++) {
        for (int to = 0; to < plan.site_count; to++) {
            plan.links[from][to] = homes->links[plan.sites[from].home][plan.sites[to].home];
            if (from != to && plan_share_home(&plan, from, to)) {
                plan.links[from][to].sets = ALL_SETS;
            }
        }
    }
    return plan;
}

/* These histories cost more, so a few features that are asked for are in each of them. */
static struct plan draw_homes(struct sim_random *random, const struct plan_limits *limits)
{
    unsigned asked = limits->features & ~BIT(FEATURE_NONE);
    struct plan homes;
    do {
        homes = plan_draw(random, limits);
        plan_draw_features(&homes, random, FEATURE_PAUSES, FEATURE_COUNT, limits->features);
    } while (__builtin_popcount(asked) <= FEW_FEATURES && homes.features != asked);
    return homes;
}

struct plan plan_draw_clusters(struct sim_random *random, const struct plan_limits *limits)
{
    struct plan_limits narrowed = *limits;
    narrowed.features &= ~LONE_FEATURES;
    narrowed.sites_max = MIN(limits->sites_max, sim_random_chance(random, 80) ? 2U : HOMES_MAX);
    struct plan homes = draw_homes(random, &narrowed);

    /* A draining could leave a damaged copy as the last. */
    if (plan_has(&homes, FEATURE_DAMAGE)) {
        homes.features &= ~BIT(FEATURE_MEMBERSHIP);
    }

    struct home_plan shapes[HOMES_MAX] = {0};
    int surely_clustered = (int)sim_random_below(random, (uint64_t)homes.site_count);
    for (int home = 0; home < homes.site_count; home++) {
        bool is_lone = home != surely_clustered && sim_random_chance(random, 55);
        shapes[home].nodes = is_lone ? 1 : (int)sim_random_between(random, 2, HOME_NODES_MAX);
        shapes[home].spares =
            plan_has(&homes, FEATURE_MEMBERSHIP) && shapes[home].nodes < HOME_NODES_MAX ? 1 : 0;
    }

    struct plan plan = plan_with_clusters(&homes, shapes);
    plan.copies = (unsigned)sim_random_between(random, sim_random_chance(random, 15) ? 1 : 2, 3);
    plan.min_copies = plan.copies > 1 && sim_random_chance(random, 20) ? 2 : 1;
    if (plan_has(&plan, FEATURE_MEMBERSHIP) && sim_random_chance(random, 50)) {
        plan.replace_after_ns = SECOND;
    }
    for (int node = 0; node < plan.site_count; node++) {
        plan.sites[node].clock_offset_ns = plan_draw_clock_offset(&plan, random);
    }
    return plan;
}

void plan_write_cluster(const struct plan *plan, int node, struct buffer *text)
{
    buffer_printf(text,
                  "cluster:\n"
                  "  etcd: [http://127.0.0.1:2379]\n"
                  "  advertise-url: http://127.0.0.1:%d\n"
                  "  replication-factor: %u\n"
                  "  min-copies: %u\n"
                  "  lease: %" PRIu64 "ms\n"
                  "  replace-after: %" PRIu64 "ms\n",
                  FIRST_PORT + node, plan->copies, plan->min_copies, LEASE_NS / MILLISECOND,
                  plan->replace_after_ns / MILLISECOND);

    buffer_printf(text, "  founders:\n");
    for (int other = 0; other < plan->site_count; other++) {
        if (plan_share_home(plan, node, other) && !plan->sites[other].is_spare) {
            buffer_printf(text, "    - %s\n", site_name(other));
        }
    }
}
