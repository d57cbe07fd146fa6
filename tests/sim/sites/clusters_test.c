/* Histories of a cluster, east, and a lone site, west. */
#include "store/replica.h"
#include "tests/sim/sites/east.h"
#include "tests/sim/sites/switches.h"

#include <inttypes.h>
#include <stdio.h>

#define FAILOVER_LIMIT_NS (10 * SECOND)
#define RESTARTS 100
#define FIRST_RESTARTS 20
#define KEY_TEXT_SIZE 24

/* Makes OTHER_KEY one that the master of KEY shares with the third node. */
static void choose_other_key(struct world *world, char text[KEY_TEXT_SIZE])
{
    struct copies taken = east_copies(world, KEY);
    for (int number = 0; number < SLOT_COUNT; number++) {
        snprintf(text, KEY_TEXT_SIZE, "y:next-%d", number);
        world->keys[OTHER_KEY] = store_key_of(slice_of_text(text));
        if (!member_holds(&world->sites[taken.replica], OTHER_KEY)) {
            return;
        }
    }
    ck_abort_msg("one node holds every partition");
}

static const struct marks *marks_of(struct world *world, int site)
{
    return store_history(world->sites[site].store).durable_marks;
}

START_TEST(a_cut_of_another_partition_does_not_cover_what_a_dead_master_never_shipped)
{
    struct world *world = east_begin(_i);
    struct copies copies = east_copies(world, KEY);
    char text[KEY_TEXT_SIZE];
    choose_other_key(world, text);

    network_set_weather(world->network, copies.master, WEST, WEATHER_REFUSED);
    network_set_weather(world->network, copies.replica, WEST, WEATHER_REFUSED);
    int write = script_put(world, copies.master, KEY, 0);
    script_put(world, copies.master, OTHER_KEY, 0);
    AWAIT(world, marks_cover(marks_of(world, WEST), key_group_of(world->keys[OTHER_KEY].text),
                             RECORD_STRING, world->ledger->writes[write].version));
    ck_assert_int_eq(script_serving(world, WEST, KEY), NO_WRITE);

    member_scrap(&world->sites[copies.master]);
    AWAIT(world, member_serves(&world->sites[copies.replica], KEY));
    site_steer(&world->sites[WEST], STEER_RECONCILE, copies.replica);
    world_run(world, 3 * SECOND);
    network_set_weather(world->network, copies.replica, WEST, WEATHER_CALM);
    AWAIT(world, script_serving(world, WEST, KEY) == write);

    script_settle(world);
    site_steer(&world->sites[WEST], STEER_RECONCILE, copies.replica);
    site_steer(&world->sites[copies.replica], STEER_RECONCILE, WEST);
    script_settle(world);
    ck_assert_int_eq(script_serving(world, WEST, KEY), write);
    ck_assert_int_eq(script_serving(world, copies.replica, KEY), write);
    script_end(world);
}
END_TEST

START_TEST(the_last_write_of_a_paused_master_loses_to_a_later_delete_everywhere)
{
    struct world *world = east_begin(_i);
    struct copies copies = east_copies(world, KEY);
    struct site *master = &world->sites[copies.master];

    script_isolate(world, copies.master, WEATHER_HELD);
    int stale = client_put(master, KEY, 0);
    ck_assert_int_ne(stale, NO_WRITE);
    world_run(world, 50 * MILLISECOND);
    uint64_t paused_at = story_now(&world->story);
    member_pause(master, 2 * FAILOVER_LIMIT_NS);

    AWAIT(world, member_serves(&world->sites[copies.replica], KEY));
    script_delete(world, copies.replica, KEY);
    ck_assert_uint_lt(story_now(&world->story) - paused_at, FAILOVER_LIMIT_NS);

    AWAIT(world, !site_is_paused(master));
    script_settle(world);
    ck_assert(!world->ledger->writes[stale].is_acknowledged);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(a_delete_holds_against_a_master_that_is_back_in_sync_with_its_last_write_unsent)
{
    struct world *world = east_begin(_i);
    struct site *master = &world->sites[east_copies(world, KEY).master];

    for (int other = 0; other <= WEST; other++) {
        network_set_weather(world->network, master->number, other, WEATHER_HELD);
    }
    ck_assert_int_ne(client_put(master, KEY, 0), NO_WRITE);
    world_run(world, 50 * MILLISECOND);
    struct site *heir = &world->sites[east_copies(world, KEY).replica];
    member_pause(master, 2 * LEASE_NS);
    AWAIT(world, member_serves(heir, KEY));

    struct partitions partition = {0};
    partitions_add(&partition, digest_partition(&world->keys[KEY].digest));
    AWAIT(world, !partitions_meet(partition, map_lagging(cluster_view(heir->cluster).map)) ||
                     story_now(&world->story) > master->resumes_at + LEASE_NS);
    ck_assert(member_serves(heir, KEY));
    client_delete(heir, KEY, RECORD_DELETED);
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(a_delete_holds_though_it_finds_a_tombstone_that_only_the_master_has)
{
    struct world *world = east_begin(_i);
    struct copies copies = east_copies(world, KEY);
    int write = script_put(world, copies.master, KEY, 0);
    AWAIT(world, script_serving(world, WEST, KEY) == write);

    network_set_weather(world->network, WEST, copies.replica, WEATHER_REFUSED);
    network_set_weather(world->network, copies.master, copies.replica, WEATHER_REFUSED);
    script_delete(world, WEST, KEY);
    AWAIT(world, script_serving(world, copies.master, KEY) == NO_WRITE);
    client_delete(&world->sites[copies.master], KEY, RECORD_DELETED);

    site_stop(&world->sites[copies.master], STOP_KILL);
    AWAIT(world, member_serves(&world->sites[copies.replica], KEY));
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(a_retired_cluster_holds_no_tombstone_and_brings_nothing_back)
{
    struct world *world = east_begin(_i);
    int write = script_put(world, A, KEY, 0);
    AWAIT(world, script_serving(world, WEST, KEY) == write);
    world_run(world, 3 * SECOND);

    script_isolate(world, WEST, WEATHER_REFUSED);
    script_delete(world, WEST, KEY);
    world_run(world, NETWORK_TIMEOUT_NS);
    site_steer(&world->sites[WEST], STEER_RETIRE, A);
    AWAIT(world, script_has_reaped(world, WEST));

    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(a_drained_node_forgets_its_truncation)
{
    struct world *world = east_begin(_i);

    script_isolate(world, WEST, WEATHER_REFUSED);
    client_truncate(&world->sites[A], ALL_SETS, 0);
    ck_assert_uint_eq(world->ledger->truncations.count, 1);
    member_order(&world->sites[A], CLUSTER_DRAIN);
    AWAIT(world, partitions_are_none(member_entry(&world->sites[A])->held));

    script_settle(world);
    ck_assert_uint_eq(store_history(world->sites[A].store).entries, 0);
    script_end(world);
}
END_TEST

/* West deletes a key, and hears from its next holder only while that has yet to be given an older
 * write. Then the last holder, for which the tombstone has waited, drops the partition. */
static enum violation move_an_unshipped_write(int seed)
{
    static const struct home_plan shapes[] = {{.nodes = EAST_NODES}, {.nodes = 1}};
    struct plan homes = plan_plain(TOPOLOGY_ONE_WAY, 2);
    struct plan plan = plan_with_clusters(&homes, shapes);
    plan.copies = 1;
    struct world *world = script_begin(seed, plan);
    int last = east_copies(world, KEY).master;

    script_isolate(world, last, WEATHER_REFUSED);
    script_put(world, last, KEY, 0);
    script_put(world, WEST, KEY, 0);
    script_delete(world, WEST, KEY);
    member_order(&world->sites[last], CLUSTER_DRAIN);
    world_run(world, 4 * SECOND);

    network_set_weather(world->network, east_copies(world, KEY).replica, WEST, WEATHER_REFUSED);
    script_isolate(world, last, WEATHER_CALM);
    network_set_weather(world->network, last, WEST, WEATHER_REFUSED);
    AWAIT(world, !member_holds(&world->sites[last], KEY));
    world_run(world, 8 * SECOND);

    world_settle(world);
    return world_finish(world).finding.violation;
}

START_TEST(a_tombstone_waits_until_the_writers_have_followed_a_placement)
{
    ck_assert_int_eq(move_an_unshipped_write(_i), VIOLATION_NONE);

    switch_rules_off(BIT(RULE_PLACEMENT));
    ck_assert_int_eq(move_an_unshipped_write(_i), VIOLATION_ZOMBIE);
    switch_rules_off(0);
}
END_TEST

/* The master is taken for alive when the second replica stops, and so is left alone in sync. */
START_TEST(the_last_copy_to_leave_sync_takes_over_from_a_master_that_has_lost_its_data)
{
    struct plan plan = east_plan();
    plan.copies = EAST_NODES;
    struct world *world = script_begin(_i, plan);
    struct site *early = &world->sites[A];
    struct site *late = &world->sites[B];
    struct site *lost = &world->sites[C];

    script_isolate(world, WEST, WEATHER_REFUSED);
    script_put(world, lost->number, KEY, 0);
    script_isolate(world, early->number, WEATHER_REFUSED);
    site_restart(early, STOP_CLEANLY);
    AWAIT(world, partitions_are_none(member_entry(early)->in_sync));
    world_run(world, SECOND);
    script_delete(world, lost->number, KEY);

    site_wipe(lost, "");
    site_stop(late, STOP_CLEANLY);
    AWAIT(world, partitions_are_none(member_entry(late)->in_sync));
    site_start(lost);
    AWAIT(world, partitions_are_none(member_entry(lost)->in_sync));
    ck_assert(partitions_are_all(member_entry(late)->mastered));
    script_end(world);
}
END_TEST

START_TEST(a_copy_that_is_down_is_preferred_to_its_empty_replacement)
{
    struct plan plan = east_plan();
    plan.replace_after_ns = 4 * LEASE_NS;
    struct world *world = script_begin(_i, plan);
    struct copies copies = east_copies(world, KEY);
    struct site *master = &world->sites[copies.master];
    struct site *replica = &world->sites[copies.replica];
    struct site *third = &world->sites[A + B + C - copies.master - copies.replica];

    script_isolate(world, WEST, WEATHER_REFUSED);
    int write = script_put(world, copies.master, KEY, 0);
    site_stop(replica, STOP_CLEANLY);
    AWAIT(world, partitions_are_none(member_entry(replica)->in_sync));
    site_wipe(master, "");
    AWAIT(world, member_holds(third, KEY));

    site_start(master);
    AWAIT(world, partitions_are_none(member_entry(master)->in_sync));
    script_settle(world);
    ck_assert_int_eq(script_serving(world, WEST, KEY), write);
    script_end(world);
}
END_TEST

/* The new node hears of west's nodes only after it has taken the order. */
START_TEST(a_retirement_holds_for_a_new_member_until_the_site_is_back)
{
    static const struct home_plan shapes[] = {{.nodes = 2, .spares = 1}, {.nodes = 2}};
    struct plan homes = plan_plain(TOPOLOGY_PAIR, 2);
    struct plan plan = plan_with_clusters(&homes, shapes);
    plan.copies = EAST_NODES;
    struct world *world = script_begin(_i, plan);
    const struct map *map = sim_registry_map(member_registry(&world->sites[A]));

    script_put(world, A, KEY, 0);
    script_settle(world);
    site_stop(&world->sites[WEST], STOP_KILL);
    site_stop(&world->sites[WEST + 1], STOP_KILL);
    east_retire_west(world);

    member_add(&world->sites[C]);
    AWAIT(world, script_serving(world, C, KEY) != NO_WRITE);
    world_run(world, 2 * LEASE_NS);
    script_delete(world, A, KEY);
    AWAIT(world, script_has_reaped(world, C));
    ck_assert_uint_eq(map->decrees.list.count, 1);

    script_settle(world);
    ck_assert_uint_eq(map->decrees.list.count, 0);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

/* ---- Growth ---- */

static size_t size_of_marks(struct world *world, int site)
{
    struct buffer bytes = {0};
    marks_encode(marks_of(world, site), &bytes);
    size_t size = bytes.size;
    buffer_free(&bytes);
    return size;
}

static void restart_in_turn(struct world *world, int count)
{
    for (int i = 0; i < count; i++) {
        struct site *site = &world->sites[i % EAST_NODES];
        site_restart(site, STOP_CLEANLY);
        while (!site_is_ready(site) && !story_has_failed(&world->story)) {
            world_run(world, 50 * MILLISECOND);
        }
        if (i % 10 == 0) {
            client_put(site, i / 10 % KEY_COUNT, 0);
            world_await_order(world);
        }
    }
    script_settle(world);
}

/* docs/clusters.md quotes what this prints with 1,000 for RESTARTS. */
START_TEST(marks_do_not_grow_with_restarts)
{
    struct world *world = east_begin(0);
    restart_in_turn(world, FIRST_RESTARTS);
    size_t early = size_of_marks(world, WEST);
    restart_in_turn(world, RESTARTS - FIRST_RESTARTS);

    printf("marks at the lone site: %zu bytes after %d restarts, %zu after %d; at a member %zu\n",
           early, FIRST_RESTARTS, size_of_marks(world, WEST), RESTARTS, size_of_marks(world, A));
    for (int site = 0; site <= WEST; site++) {
        ck_assert_uint_le(size_of_marks(world, site), 2 * early);
    }

    const uint64_t *activity = world->story.outcome.activity;
    uint64_t messages = activity[ACTIVITY_MESSAGES];
    uint64_t bytes = activity[ACTIVITY_MESSAGE_BYTES];
    world_run(world, 10 * SECOND);
    printf("12 idle streams, in 10 s: %" PRIu64 " requests and replies, %" PRIu64 " bytes\n",
           activity[ACTIVITY_MESSAGES] - messages, activity[ACTIVITY_MESSAGE_BYTES] - bytes);
    script_end(world);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    SCRIPT_ADD(tests, a_cut_of_another_partition_does_not_cover_what_a_dead_master_never_shipped);
    SCRIPT_ADD(tests, the_last_write_of_a_paused_master_loses_to_a_later_delete_everywhere);
    SCRIPT_ADD(tests, a_delete_holds_though_it_finds_a_tombstone_that_only_the_master_has);
    SCRIPT_ADD(tests,
               a_delete_holds_against_a_master_that_is_back_in_sync_with_its_last_write_unsent);
    SCRIPT_ADD(tests, a_retired_cluster_holds_no_tombstone_and_brings_nothing_back);
    SCRIPT_ADD(tests, a_drained_node_forgets_its_truncation);
    SCRIPT_ADD(tests, a_tombstone_waits_until_the_writers_have_followed_a_placement);
    SCRIPT_ADD(tests, the_last_copy_to_leave_sync_takes_over_from_a_master_that_has_lost_its_data);
    SCRIPT_ADD(tests, a_copy_that_is_down_is_preferred_to_its_empty_replacement);
    SCRIPT_ADD(tests, a_retirement_holds_for_a_new_member_until_the_site_is_back);
    tcase_add_test(tests, marks_do_not_grow_with_restarts);
}
