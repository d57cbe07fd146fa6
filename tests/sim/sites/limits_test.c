/* The smallest histories of the stated limits. Each shows that the limit is real, that the oracle
 * knows it by its name, and that the sites agree afterwards. */
#include "store/bins.h"
#include "tests/sim/sites/script.h"

static void end_with_excuse(struct world *world, int write, enum excuse excuse)
{
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, write));
    ck_assert_uint_gt(world_finish(world).excuses[excuse], 0);
}

static void delete_without_b(struct world *world)
{
    script_delete(world, A, KEY);
    site_steer(&world->sites[A], STEER_RETIRE, B);
    AWAIT(world, script_has_reaped(world, A));
}

/* Each letter is a bin. */
static int put_bins(struct world *world, int site, const char *letters)
{
    struct buffer body = {0};
    for (const char *letter = letters; *letter != '\0'; letter++) {
        bins_put(&body, &(struct bin){slice_of(letter, 1), BIN_INTEGER, {.integer = 1}});
    }

    struct record record = {.kind = RECORD_BINS, .body = buffer_slice(&body)};
    int write = client_put_record(&world->sites[site], KEY, record);
    buffer_free(&body);
    ck_assert_int_ne(write, NO_WRITE);
    world_run(world, 100 * MILLISECOND);
    return write;
}

START_TEST(a_concurrent_write_undoes_the_removal_of_one_bin)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    int both = put_bins(world, A, "pq");
    AWAIT(world, script_all_serve(world, KEY, both));
    script_isolate(world, A, WEATHER_REFUSED);
    put_bins(world, A, "p");
    int concurrent = put_bins(world, B, "pqr");

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, concurrent));

    struct store_access access = {.may_block = true};
    struct record record;
    struct bin bin;
    ck_assert(store_get(world->sites[A].store, &world->keys[KEY].digest, &access, &record) ==
              STORE_OK);
    ck_assert(bins_find(&record, slice_of_text("q"), &bin));
    script_end(world);
}
END_TEST

START_TEST(a_write_is_lost_with_its_only_disk)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    script_isolate(world, A, WEATHER_REFUSED);
    script_put(world, A, KEY, 0);
    site_wipe(&world->sites[A], "");
    end_with_excuse(world, NO_WRITE, EXCUSE_ONLY_COPY_LOST);
}
END_TEST

START_TEST(the_unseen_write_of_a_retired_site_arrives_late)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    script_isolate(world, B, WEATHER_REFUSED);
    int unseen = script_put(world, B, KEY, 0);
    world_run(world, MILLISECOND);
    script_put(world, A, KEY, 0);
    delete_without_b(world);
    end_with_excuse(world, unseen, EXCUSE_RETIRED_UNSEEN_WRITE);
}
END_TEST

START_TEST(a_write_from_the_last_moments_of_a_retired_site_returns)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    int write = script_put_ahead_of_cut(world, B, A);
    script_isolate(world, B, WEATHER_REFUSED);
    delete_without_b(world);
    end_with_excuse(world, write, EXCUSE_RETIRED_LAST_MOMENTS);
}
END_TEST

START_TEST(an_older_write_arrives_late_over_a_new_path)
{
    struct plan plan = plan_plain(TOPOLOGY_PAIR, 2);
    memset(plan.links, 0, sizeof plan.links);
    struct world *world = script_begin(_i, plan);

    int older = script_put(world, B, KEY, 0);
    world_run(world, MILLISECOND);
    script_put(world, A, KEY, 0);
    script_delete(world, A, KEY);
    AWAIT(world, script_has_reaped(world, A));

    world_rewire(world, B, A, (struct link_plan){.sets = ALL_SETS});
    end_with_excuse(world, older, EXCUSE_NEW_PATH);
}
END_TEST

START_TEST(a_wiped_node_does_not_wait_for_a_site_that_it_has_not_heard_of_again)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_RING, 3));
    int older = script_put(world, A, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, older));

    site_stop(&world->sites[C], STOP_KILL);
    site_wipe(&world->sites[A], "");
    site_wipe(&world->sites[B], "");
    site_start(&world->sites[A]);
    site_start(&world->sites[B]);
    script_put(world, A, KEY, 0);
    script_delete(world, A, KEY);
    AWAIT(world, script_has_reaped(world, A));

    network_set_weather(world->network, B, C, WEATHER_REFUSED);
    site_start(&world->sites[C]);
    AWAIT(world, script_serving(world, A, KEY) == older);
    end_with_excuse(world, NO_WRITE, EXCUSE_NEW_PATH);
}
END_TEST

START_TEST(a_wiped_node_with_a_slow_clock_writes_below_a_reaped_delete)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_ONE_WAY, 2));

    script_put(world, B, KEY, 0);
    script_delete(world, B, KEY);
    AWAIT(world, script_has_reaped(world, B));

    script_isolate(world, A, WEATHER_REFUSED);
    site_wipe(&world->sites[A], "");
    site_set_clock(&world->sites[A], -(int64_t)MINUTE);
    site_start(&world->sites[A]);
    int slow = script_put(world, A, KEY, 0);
    site_set_clock(&world->sites[A], 0);
    end_with_excuse(world, slow, EXCUSE_SLOW_CLOCK);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    SCRIPT_ADD(tests, a_concurrent_write_undoes_the_removal_of_one_bin);
    SCRIPT_ADD(tests, a_write_is_lost_with_its_only_disk);
    SCRIPT_ADD(tests, the_unseen_write_of_a_retired_site_arrives_late);
    SCRIPT_ADD(tests, a_write_from_the_last_moments_of_a_retired_site_returns);
    SCRIPT_ADD(tests, an_older_write_arrives_late_over_a_new_path);
    SCRIPT_ADD(tests, a_wiped_node_does_not_wait_for_a_site_that_it_has_not_heard_of_again);
    SCRIPT_ADD(tests, a_wiped_node_with_a_slow_clock_writes_below_a_reaped_delete);
}
