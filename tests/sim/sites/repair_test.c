/* Histories of sites that lose data, are restored, or return. */
#include "tests/sim/sites/script.h"

#define RESTARTS 100
#define MARKS_BYTES_MAX 512
#define RECONCILED_RECORDS 300

START_TEST(an_async_site_loses_only_its_last_moments_and_converges)
{
    struct plan plan = plan_plain(TOPOLOGY_PAIR, 2);
    plan.sites[A].is_async = true;
    struct world *world = script_begin(_i, plan);

    script_isolate(world, A, WEATHER_REFUSED);
    int synced = script_put(world, A, KEY, 0);
    world_run(world, 2 * ASYNC_CHECKPOINT_NS);
    script_isolate(world, A, WEATHER_CALM);
    script_put(world, A, OTHER_KEY, 0);
    site_restart(&world->sites[A], STOP_POWER_CUT_LOSING_ALL);

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, synced));
    ck_assert(script_all_serve(world, OTHER_KEY, NO_WRITE));
    ck_assert_uint_gt(script_end(world).excuses[EXCUSE_ASYNC_WINDOW], 0);
}
END_TEST

static void check_refill(int seed, bool is_memory)
{
    struct plan plan = plan_plain(TOPOLOGY_PAIR, 2);
    plan.sites[A].is_memory = is_memory;
    struct world *world = script_begin(seed, plan);

    int theirs = script_put(world, B, KEY, 0);
    int own = script_put(world, A, OTHER_KEY, 0);
    script_settle(world);

    site_stop(&world->sites[A], STOP_CLEANLY);
    if (!is_memory) {
        site_wipe(&world->sites[A], NAMESPACE_FOLDER);
    }
    network_set_weather(world->network, B, A, WEATHER_REFUSED);
    site_start(&world->sites[A]);
    site_steer(&world->sites[A], STEER_RECONCILE, B);
    AWAIT(world, script_stream_stats(world, A, B).reconciles > 0);

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, theirs));
    ck_assert(script_all_serve(world, OTHER_KEY, own));
    script_end(world);
}

START_TEST(a_memory_namespace_that_restarts_is_refilled_and_removes_nothing)
{
    check_refill(_i, true);
}
END_TEST

START_TEST(a_namespace_that_is_made_again_is_refilled_and_removes_nothing)
{
    check_refill(_i, false);
}
END_TEST

START_TEST(writes_that_cross_a_reconcile_are_not_subtracted)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    client_fill(&world->sites[A], RECONCILED_RECORDS, 1);
    script_settle(world);
    AWAIT(world, script_stream_stats(world, A, B).state == STREAM_SHIPPING);

    /* B's writes and their cuts overtake each round of the reconcile. */
    network_set_weather(world->network, A, B, WEATHER_SLOW);
    uint64_t reconciles = script_stream_stats(world, A, B).reconciles;
    uint64_t records = RECONCILED_RECORDS;
    site_steer(&world->sites[A], STEER_RECONCILE, B);
    while (script_stream_stats(world, A, B).reconciles == reconciles) {
        client_fill(&world->sites[B], 1, 1);
        records++;
        script_step(world, 2 * MINUTE, "the reconcile ends");
        world_run(world, 10 * MILLISECOND);
    }

    script_settle(world);
    ck_assert_uint_gt(records, RECONCILED_RECORDS + 5);
    ck_assert_uint_eq(script_store_stats(world, A).records, records);
    ck_assert_uint_eq(script_store_stats(world, B).records, records);
    script_end(world);
}
END_TEST

/* A ships a write one way to B, which deletes and reaps it, and then ships to A. */
static int withhold_at_a(struct world *world)
{
    int write = script_put(world, A, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, write));
    script_delete(world, B, KEY);
    AWAIT(world, script_has_reaped(world, B));

    world_rewire(world, B, A, (struct link_plan){.sets = ALL_SETS});
    AWAIT(world, script_stream_stats(world, B, A).withheld == 1);
    return write;
}

/* The same, and B goes on withholding through a restart and routine reconciles. */
static struct world *reverse_after_reaping(int seed, int *write)
{
    struct world *world = script_begin(seed, plan_plain(TOPOLOGY_ONE_WAY, 2));

    *write = withhold_at_a(world);
    site_restart(&world->sites[B], STOP_KILL);
    world_run(world, 3 * world->plan.reconcile_period_ns);
    ck_assert_uint_eq(script_stream_stats(world, B, A).withheld, 1);
    ck_assert_int_eq(script_serving(world, A, KEY), *write);
    return world;
}

START_TEST(a_withheld_record_that_goes_by_itself_ends_the_alarm)
{
    struct plan plan = plan_plain(TOPOLOGY_ONE_WAY, 2);
    plan.reconcile_period_ns = DAY;
    struct world *world = script_begin(_i, plan);

    withhold_at_a(world);
    world_run(world, 10 * SECOND);

    script_delete(world, A, KEY);
    AWAIT(world, script_stream_stats(world, B, A).withheld == 0);
    script_end(world);
}
END_TEST

START_TEST(a_new_destination_loses_nothing_until_the_operator_subtracts)
{
    int write;
    struct world *world = reverse_after_reaping(_i, &write);

    site_steer(&world->sites[B], STEER_SUBTRACT, A);
    AWAIT(world, script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(the_operator_can_refill_from_a_new_destination_instead)
{
    int write;
    struct world *world = reverse_after_reaping(_i, &write);

    site_steer(&world->sites[B], STEER_REFILL, A);
    AWAIT(world, script_all_serve(world, KEY, write));
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, write));
    script_end(world);
}
END_TEST

START_TEST(all_agree_on_the_unseen_write_of_a_site_that_one_of_them_retired)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_MESH, 3));

    script_isolate(world, C, WEATHER_REFUSED);
    script_put(world, C, KEY, 0);
    script_put(world, A, KEY, 0);
    script_delete(world, A, KEY);
    site_steer(&world->sites[A], STEER_RETIRE, C);
    AWAIT(world, script_has_reaped(world, A));
    ck_assert_uint_eq(script_store_stats(world, B).tombstones, 1);

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, script_serving(world, A, KEY)));
    script_end(world);
}
END_TEST

START_TEST(a_restored_site_gets_its_write_back_and_restarts_do_not_grow_the_marks)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    site_back_up(&world->sites[A], _i % 2 == 0);
    int write = script_put(world, A, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, write));
    site_restore(&world->sites[A]);

    /* The first restarts are too quick for any repair. */
    for (int restart = 0; restart < RESTARTS; restart++) {
        site_restart(&world->sites[A], restart % 2 == 0 ? STOP_CLEANLY : STOP_POWER_CUT);
        world_run(world, (uint64_t)restart * 10 * MILLISECOND);
    }

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, write));
    ck_assert_uint_le(script_store_stats(world, A).marks_bytes, MARKS_BYTES_MAX);
    ck_assert_uint_le(script_store_stats(world, B).marks_bytes, MARKS_BYTES_MAX);
    script_end(world);
}
END_TEST

/* B's write takes the key out of A's comparison, and A then waits for B to ship it to C. */
START_TEST(a_refill_covers_a_record_only_once_the_write_that_replaced_it_has_arrived)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_MESH, 3));
    int old = script_put(world, A, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, old));

    site_wipe(&world->sites[C], "");
    network_set_weather(world->network, A, C, WEATHER_SLOW);
    network_set_weather(world->network, B, C, WEATHER_REFUSED);
    site_start(&world->sites[C]);
    AWAIT(world, script_stream_stats(world, A, C).state == STREAM_RECONCILING);
    int newer = script_put(world, B, KEY, 0);

    AWAIT(world, script_covers(world, C, old));
    ck_assert_int_eq(script_serving(world, C, KEY), newer);
    script_end(world);
}
END_TEST

START_TEST(a_record_that_outran_its_cut_stays_deleted_through_a_wipe_and_a_restore)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    int write = script_put_ahead_of_cut(world, A, B);
    site_wipe(&world->sites[A], "");
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, write));

    site_back_up(&world->sites[B], true);
    script_delete(world, _i % 2, KEY);
    AWAIT(world, script_has_reaped(world, A) && script_has_reaped(world, B));
    site_restore(&world->sites[B]);

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(a_refilled_relay_passes_on_a_delete_that_it_never_held)
{
    struct plan plan = plan_plain(TOPOLOGY_ONE_WAY, 3);
    plan.reconcile_period_ns = DAY;
    struct world *world = script_begin(_i, plan);

    int write = script_put(world, A, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, write));
    network_set_weather(world->network, B, C, WEATHER_REFUSED);
    script_delete(world, A, KEY);
    AWAIT(world, script_has_reaped(world, A));

    /* B's own first reconcile with C is over before A refills it. */
    network_set_weather(world->network, A, B, WEATHER_REFUSED);
    site_wipe(&world->sites[B], "");
    network_set_weather(world->network, B, C, WEATHER_CALM);
    site_start(&world->sites[B]);
    world_run(world, 3 * SECOND);
    ck_assert_int_eq(script_serving(world, C, KEY), write);

    network_set_weather(world->network, A, B, WEATHER_CALM);
    AWAIT(world, script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    SCRIPT_ADD(tests, an_async_site_loses_only_its_last_moments_and_converges);
    SCRIPT_ADD(tests, a_memory_namespace_that_restarts_is_refilled_and_removes_nothing);
    SCRIPT_ADD(tests, a_namespace_that_is_made_again_is_refilled_and_removes_nothing);
    SCRIPT_ADD(tests, writes_that_cross_a_reconcile_are_not_subtracted);
    SCRIPT_ADD(tests, a_withheld_record_that_goes_by_itself_ends_the_alarm);
    SCRIPT_ADD(tests, a_new_destination_loses_nothing_until_the_operator_subtracts);
    SCRIPT_ADD(tests, the_operator_can_refill_from_a_new_destination_instead);
    SCRIPT_ADD(tests, all_agree_on_the_unseen_write_of_a_site_that_one_of_them_retired);
    SCRIPT_ADD(tests, a_restored_site_gets_its_write_back_and_restarts_do_not_grow_the_marks);
    SCRIPT_ADD(tests, a_refill_covers_a_record_only_once_the_write_that_replaced_it_has_arrived);
    SCRIPT_ADD(tests, a_record_that_outran_its_cut_stays_deleted_through_a_wipe_and_a_restore);
    SCRIPT_ADD(tests, a_refilled_relay_passes_on_a_delete_that_it_never_held);
}
