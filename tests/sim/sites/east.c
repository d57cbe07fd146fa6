#include "tests/sim/sites/east.h"

struct plan east_plan(void)
{
    static const struct home_plan shapes[] = {{.nodes = EAST_NODES}, {.nodes = 1}};
    struct plan homes = plan_plain(TOPOLOGY_PAIR, 2);
    homes.reconcile_period_ns = DAY;
    return plan_with_clusters(&homes, shapes);
}

struct world *east_begin(int seed)
{
    return script_begin(seed, east_plan());
}

struct copies east_copies(struct world *world, int key)
{
    struct copies copies = {0};
    for (int node = 0; node < EAST_NODES; node++) {
        if (member_serves(&world->sites[node], key)) {
            copies.master = node;
        } else if (member_holds(&world->sites[node], key)) {
            copies.replica = node;
        }
    }
    return copies;
}

static void expect_success(void *context, const struct error *error)
{
    ck_assert_ptr_null(error);
    *(bool *)context = true;
}

void east_retire_west(struct world *world)
{
    bool is_kept = false;
    cluster_decree(world->sites[A].cluster, STEER_RETIRE, home_name(1), expect_success, &is_kept);
    AWAIT(world, is_kept);
}
