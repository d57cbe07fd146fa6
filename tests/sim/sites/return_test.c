/* A retired site returns with a write that lost to a delete, and no routine reconcile is near. */
#include "tests/sim/sites/script.h"

static struct world *begin_with_rare_reconciles(int seed, struct plan plan)
{
    plan.reconcile_period_ns = DAY;
    return script_begin(seed, plan);
}

START_TEST(a_write_that_loses_on_its_way_round_a_ring_is_removed_at_its_writer)
{
    struct world *world = begin_with_rare_reconciles(_i, plan_plain(TOPOLOGY_RING, 3));

    script_isolate(world, C, WEATHER_REFUSED);
    script_put(world, C, KEY, 0);
    int winner = script_put(world, A, KEY, 0);
    AWAIT(world, script_serving(world, B, KEY) == winner);
    script_delete(world, B, KEY);
    site_steer(&world->sites[B], STEER_RETIRE, C);
    AWAIT(world, script_has_reaped(world, B));

    /* B's reconcile with C is over before B has had word of C's write. */
    uint64_t reconciles = script_stream_stats(world, B, C).reconciles;
    network_set_weather(world->network, B, C, WEATHER_CALM);
    AWAIT(world, script_stream_stats(world, B, C).reconciles > reconciles);
    world_run(world, 3 * SECOND);

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(a_relay_passes_on_a_tombstone_that_comes_back_to_end_a_late_write)
{
    struct plan plan = plan_plain(TOPOLOGY_CHAIN, 3);
    plan.sites[C].eligible_age_ns = 25 * SECOND;
    struct world *world = begin_with_rare_reconciles(_i, plan);

    script_isolate(world, A, WEATHER_REFUSED);
    int late = script_put(world, A, KEY, 0);
    script_put(world, C, KEY, 0);
    script_delete(world, C, KEY);
    site_steer(&world->sites[B], STEER_RETIRE, A);
    AWAIT(world, script_has_reaped(world, B));

    /* A hears of the delete only through B, which has forgotten it. */
    network_set_weather(world->network, B, C, WEATHER_REFUSED);
    network_set_weather(world->network, A, B, WEATHER_SLOW);
    network_set_weather(world->network, B, A, WEATHER_CALM);
    AWAIT(world, script_serving(world, B, KEY) == late);
    world_run(world, 5 * SECOND);

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    SCRIPT_ADD(tests, a_write_that_loses_on_its_way_round_a_ring_is_removed_at_its_writer);
    SCRIPT_ADD(tests, a_relay_passes_on_a_tombstone_that_comes_back_to_end_a_late_write);
}
