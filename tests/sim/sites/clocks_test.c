/* Histories of clocks that stand still or jump, and of deadlines that pass on the way. */
#include "tests/sim/sites/script.h"

static int newer_of(const struct world *world, int a, int b)
{
    const struct write *writes = world->ledger->writes;
    return version_compare(writes[a].version, writes[b].version) > 0 ? a : b;
}

static void freeze_clocks(struct world *world, bool frozen)
{
    for (int site = 0; site < world->plan.site_count; site++) {
        sim_process_freeze_clock(world->sites[site].process, frozen);
    }
}

START_TEST(frozen_equal_clocks_give_the_same_winner_everywhere)
{
    enum {
        WRITTEN,
        DELETED,
        EXPIRING
    };
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_MESH, 3));
    int one = _i % 2;
    int other = 1 - one;

    int old = script_put(world, C, DELETED, 0);
    AWAIT(world, script_all_serve(world, DELETED, old));
    script_isolate(world, A, WEATHER_REFUSED);
    script_isolate(world, B, WEATHER_REFUSED);
    world_run(world, SECOND);
    freeze_clocks(world, true);

    int first = script_put(world, one, WRITTEN, 0);
    int second = script_put(world, other, WRITTEN, 0);
    int deletion = script_delete(world, one, DELETED);
    int against_deletion = script_put(world, other, DELETED, 0);
    int expiring = script_put(world, one, EXPIRING, SECOND);
    int against_expiry = script_put(world, other, EXPIRING, 0);
    const struct write *writes = world->ledger->writes;
    ck_assert_uint_eq(writes[first].version.stamp, writes[second].version.stamp);
    ck_assert_uint_eq(writes[deletion].version.stamp, writes[against_deletion].version.stamp);
    ck_assert_uint_eq(writes[expiring].version.stamp, writes[against_expiry].version.stamp);

    script_isolate(world, A, WEATHER_CALM);
    script_isolate(world, B, WEATHER_CALM);
    AWAIT(world, script_all_serve(world, WRITTEN, newer_of(world, first, second)));
    freeze_clocks(world, false);
    script_settle(world);

    bool is_deleted = newer_of(world, deletion, against_deletion) == deletion;
    bool is_expired = newer_of(world, expiring, against_expiry) == expiring;
    ck_assert(script_all_serve(world, DELETED, is_deleted ? NO_WRITE : against_deletion));
    ck_assert(script_all_serve(world, EXPIRING, is_expired ? NO_WRITE : against_expiry));
    script_end(world);
}
END_TEST

START_TEST(a_jump_of_a_year_expires_nothing_and_poisons_no_key)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    script_put(world, A, KEY, 0);
    int lasting = script_put(world, A, OTHER_KEY, LONG_TTL_NS);
    AWAIT(world, script_all_serve(world, OTHER_KEY, lasting));

    site_set_clock(&world->sites[A], YEAR_NS);
    script_delete(world, A, KEY);
    AWAIT(world, script_store_stats(world, A).clock_alarm != NULL);
    world_run(world, 5 * SECOND);
    ck_assert_int_eq(script_serving(world, B, OTHER_KEY), lasting);

    site_set_clock(&world->sites[A], 0);
    int rewritten = script_put(world, A, KEY, 0);
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, rewritten));
    ck_assert(script_all_serve(world, OTHER_KEY, lasting));
    script_end(world);
}
END_TEST

START_TEST(a_start_with_the_clock_a_year_ahead_loses_no_record)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    int lasting = script_put(world, A, KEY, LONG_TTL_NS);
    AWAIT(world, script_all_serve(world, KEY, lasting));
    site_stop(&world->sites[A], STOP_CLEANLY);
    site_set_clock(&world->sites[A], YEAR_NS);
    site_start(&world->sites[A]);
    world_run(world, 10 * SECOND);

    site_set_clock(&world->sites[A], 0);
    if (_i % 2 == 0) {
        site_restart(&world->sites[A], STOP_CLEANLY);
    }
    site_steer(&world->sites[A], STEER_RECONCILE, B);
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, lasting));
    script_end(world);
}
END_TEST

START_TEST(a_write_that_ships_after_its_deadline_still_replaces_the_older_one)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    int old = script_put(world, A, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, old));
    script_isolate(world, A, WEATHER_HELD);
    script_put(world, A, KEY, SECOND);
    world_run(world, 5 * SECOND);

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(a_persist_that_ships_after_the_deadline_keeps_the_record)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    int expiring = script_put(world, A, KEY, 2 * SECOND);
    AWAIT(world, script_all_serve(world, KEY, expiring));
    script_isolate(world, A, WEATHER_REFUSED);
    int persisted = script_put(world, A, KEY, 0);
    AWAIT(world, script_serving(world, B, KEY) == NO_WRITE);
    world_run(world, 5 * SECOND);

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, persisted));
    script_end(world);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    SCRIPT_ADD(tests, frozen_equal_clocks_give_the_same_winner_everywhere);
    SCRIPT_ADD(tests, a_jump_of_a_year_expires_nothing_and_poisons_no_key);
    SCRIPT_ADD(tests, a_start_with_the_clock_a_year_ahead_loses_no_record);
    SCRIPT_ADD(tests, a_write_that_ships_after_its_deadline_still_replaces_the_older_one);
    SCRIPT_ADD(tests, a_persist_that_ships_after_the_deadline_keeps_the_record);
}
