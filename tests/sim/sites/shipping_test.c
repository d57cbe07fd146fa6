/* Histories of links that delay, refuse and relay. */
#include "tests/sim/sites/script.h"

#define HOT_WRITES 300

static uint64_t stamp_of(const struct world *world, int write)
{
    return world->ledger->writes[write].version.stamp;
}

START_TEST(a_delayed_older_write_stays_deleted)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_MESH, 3));

    script_isolate(world, C, WEATHER_HELD);
    script_put(world, C, KEY, 0);
    script_put(world, A, KEY, 0);
    script_delete(world, A, KEY);
    network_set_weather(world->network, A, C, WEATHER_CALM);
    world_run(world, 10 * SECOND);
    ck_assert_uint_eq(script_store_stats(world, A).last_raid.held[HOLD_AWAITING_WRITER], 1);

    script_settle(world);
    network_replay(world->network, 200);
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

/* B stops waiting for A, and no cut has covered the write, so only the ticket can fence it. Some
 * seeds reload A, and the others restart it. */
START_TEST(a_replayed_request_is_void_once_its_link_is_removed)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));

    int write = script_put_ahead_of_cut(world, A, B);
    script_delete(world, B, KEY);
    world_rewire(world, A, B, (struct link_plan){0});
    AWAIT(world, script_has_reaped(world, B));
    ck_assert(!script_covers(world, B, write));

    network_replay(world->network, 200);
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(last_ship_time_stays_behind_a_batch_that_failed)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_ONE_WAY, 2));

    network_set_weather(world->network, A, B, WEATHER_REQUESTS_LOST);
    int lost = script_put(world, A, KEY, 0);
    world_run(world, 50 * MILLISECOND);
    network_set_weather(world->network, A, B, WEATHER_CALM);
    int later = script_put(world, A, OTHER_KEY, 0);

    AWAIT(world, script_serving(world, B, OTHER_KEY) == later);
    AWAIT(world, script_stream_stats(world, A, B).last_ship_time >= stamp_of(world, lost) ||
                     shipper_has_shipped(world->sites[A].shipper, 0, 0, stamp_of(world, lost)));
    ck_assert_int_eq(script_serving(world, B, KEY), lost);
    ck_assert_uint_gt(script_stream_stats(world, A, B).errors, 0);
    script_end(world);
}
END_TEST

/* Returns how many records crossed all the links together. */
static uint64_t write_once_at_each_site(int seed, enum topology topology)
{
    struct world *world = script_begin(seed, plan_plain(topology, 3));

    for (int site = A; site <= C; site++) {
        int write = script_put(world, site, site, 0);
        AWAIT(world, script_all_serve(world, site, write));
    }
    return script_end(world).activity[ACTIVITY_SHIPPED];
}

START_TEST(a_write_goes_round_a_ring_and_stops_before_its_writer)
{
    ck_assert_uint_eq(write_once_at_each_site(_i, TOPOLOGY_RING), 6);
}
END_TEST

START_TEST(a_write_reaches_each_site_of_a_mesh_once)
{
    ck_assert_uint_eq(write_once_at_each_site(_i, TOPOLOGY_MESH), 6);
}
END_TEST

START_TEST(a_third_site_relays_around_a_broken_link)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_MESH, 3));

    network_set_weather(world->network, A, B, WEATHER_REFUSED);
    int write = script_put(world, A, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, write));
    script_end(world);
}
END_TEST

START_TEST(a_write_made_while_its_key_is_in_flight_arrives)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_ONE_WAY, 2));

    network_set_weather(world->network, A, B, WEATHER_SLOW);
    int first = script_put(world, A, KEY, 0);
    AWAIT(world, script_serving(world, B, KEY) == first);
    ck_assert(!shipper_has_shipped(world->sites[A].shipper, 0, 0, stamp_of(world, first)));

    int second = script_put(world, A, KEY, 0);
    AWAIT(world, shipper_has_shipped(world->sites[A].shipper, 0, 0, stamp_of(world, second)));
    ck_assert_int_eq(script_serving(world, B, KEY), second);
    script_end(world);
}
END_TEST

START_TEST(a_hot_key_ships_once)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_ONE_WAY, 2));

    site_steer(&world->sites[A], STEER_PAUSE, B);
    int last = NO_WRITE;
    for (int i = 0; i < HOT_WRITES; i++) {
        last = script_put(world, A, KEY, 0);
    }

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, last));
    ck_assert_uint_eq(script_end(world).activity[ACTIVITY_SHIPPED], 1);
}
END_TEST

START_TEST(a_flush_spares_the_records_of_sites_that_it_has_not_heard_from)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_FAN_IN, 3));
    int writes[SITES_MAX];

    for (int site = A; site <= C; site++) {
        writes[site] = script_put(world, site, site, 0);
        AWAIT(world, script_serving(world, C, site) == writes[site]);
    }
    client_truncate(&world->sites[A], ALL_SETS, 0);

    script_settle(world);
    ck_assert_int_eq(script_serving(world, C, A), NO_WRITE);
    ck_assert_int_eq(script_serving(world, C, B), writes[B]);
    ck_assert_int_eq(script_serving(world, C, C), writes[C]);
    script_end(world);
}
END_TEST

START_TEST(greetings_keep_to_the_cap_on_bytes)
{
    struct plan plan = plan_plain(TOPOLOGY_ONE_WAY, 2);
    plan.features = BIT(FEATURE_SMALL_BATCHES);
    struct world *world = script_begin(_i, plan);
    uint64_t before = script_stream_stats(world, A, B).shipped_bytes;

    /* Each resumption begins a session. It all takes 10 s. */
    for (int round = 0; round < 1000; round++) {
        site_steer(&world->sites[A], STEER_PAUSE, B);
        site_steer(&world->sites[A], STEER_RESUME, B);
        world_run(world, 10 * MILLISECOND);
    }
    ck_assert_uint_lt(script_stream_stats(world, A, B).shipped_bytes - before, 11 * SMALL_CAP);
    script_end(world);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    SCRIPT_ADD(tests, greetings_keep_to_the_cap_on_bytes);
    SCRIPT_ADD(tests, a_delayed_older_write_stays_deleted);
    SCRIPT_ADD(tests, a_replayed_request_is_void_once_its_link_is_removed);
    SCRIPT_ADD(tests, last_ship_time_stays_behind_a_batch_that_failed);
    SCRIPT_ADD(tests, a_write_goes_round_a_ring_and_stops_before_its_writer);
    SCRIPT_ADD(tests, a_write_reaches_each_site_of_a_mesh_once);
    SCRIPT_ADD(tests, a_third_site_relays_around_a_broken_link);
    SCRIPT_ADD(tests, a_write_made_while_its_key_is_in_flight_arrives);
    SCRIPT_ADD(tests, a_hot_key_ships_once);
    SCRIPT_ADD(tests, a_flush_spares_the_records_of_sites_that_it_has_not_heard_from);
}
