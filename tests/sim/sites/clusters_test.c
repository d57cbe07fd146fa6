/* Histories of a cluster, east, and a lone site, west. */
#include "store/replica.h"
#include "tests/sim/sites/script.h"
#include "tests/sim/sites/switches.h"

#include <inttypes.h>
#include <stdio.h>

#define EAST_NODES 3
#define WEST EAST_NODES
#define FAILOVER_LIMIT_NS (10 * SECOND)
#define RESTARTS 100
#define FIRST_RESTARTS 20
#define KEY_TEXT_SIZE 24

static const struct home_plan SHAPES[] = {{.nodes = EAST_NODES}, {.nodes = 1}};

static struct world *begin(int seed)
{
    struct plan homes = plan_plain(TOPOLOGY_PAIR, 2);
    homes.reconcile_period_ns = DAY;
    return script_begin(seed, plan_with_clusters(&homes, SHAPES));
}

struct copies {
    int master;
    int replica;
};

static struct copies copies_of(struct world *world, int key)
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

/* Makes OTHER_KEY one that the master of KEY shares with the third node. */
static void choose_other_key(struct world *world, char text[KEY_TEXT_SIZE])
{
    struct copies taken = copies_of(world, KEY);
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
    struct world *world = begin(_i);
    struct copies copies = copies_of(world, KEY);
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
    struct world *world = begin(_i);
    struct copies copies = copies_of(world, KEY);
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
    struct world *world = begin(_i);
    struct site *master = &world->sites[copies_of(world, KEY).master];

    for (int other = 0; other <= WEST; other++) {
        network_set_weather(world->network, master->number, other, WEATHER_HELD);
    }
    ck_assert_int_ne(client_put(master, KEY, 0), NO_WRITE);
    world_run(world, 50 * MILLISECOND);
    struct site *heir = &world->sites[copies_of(world, KEY).replica];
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
    struct world *world = begin(_i);
    struct copies copies = copies_of(world, KEY);
    int write = script_put(world, copies.master, KEY, 0);
    AWAIT(world, script_serving(world, WEST, KEY) == write);

    network_set_weather(world->network, WEST, copies.replica, WEATHER_REFUSED);
    network_set_weather(world->network, copies.master, copies.replica, WEATHER_REFUSED);
    script_delete(world, WEST, KEY);
    AWAIT(world, script_serving(world, copies.master, KEY) == NO_WRITE);
    client_delete(&world->sites[copies.master], KEY, RECORD_DELETED);

    site_stop(&world->sites[copies.master], STOP_KILL);
    AWAIT(world, member_serves(&world->sites[copies.replica], KEY));
    script_end(world);
}
END_TEST

START_TEST(a_retired_cluster_holds_no_tombstone_and_brings_nothing_back)
{
    struct world *world = begin(_i);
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
    struct world *world = begin(_i);

    script_isolate(world, WEST, WEATHER_REFUSED);
    client_truncate(&world->sites[A], ALL_SETS, 0);
    member_order(&world->sites[A], CLUSTER_DRAIN);
    AWAIT(world, partitions_are_none(member_entry(&world->sites[A])->held));
    script_end(world);
}
END_TEST

/* West deletes a key, and hears from its next holder only while that has yet to be given an older
 * write. Then the last holder, for which the tombstone has waited, drops the partition. */
static enum violation move_an_unshipped_write(int seed)
{
    struct plan homes = plan_plain(TOPOLOGY_ONE_WAY, 2);
    struct plan plan = plan_with_clusters(&homes, SHAPES);
    plan.copies = 1;
    struct world *world = script_begin(seed, plan);
    int last = copies_of(world, KEY).master;

    script_isolate(world, last, WEATHER_REFUSED);
    script_put(world, last, KEY, 0);
    script_put(world, WEST, KEY, 0);
    script_delete(world, WEST, KEY);
    member_order(&world->sites[last], CLUSTER_DRAIN);
    world_run(world, 4 * SECOND);

    network_set_weather(world->network, copies_of(world, KEY).replica, WEST, WEATHER_REFUSED);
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
    struct plan homes = plan_plain(TOPOLOGY_PAIR, 2);
    struct plan plan = plan_with_clusters(&homes, SHAPES);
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

static void expect_success(void *context, const struct error *error)
{
    ck_assert_ptr_null(error);
    *(bool *)context = true;
}

/* The new node hears of west's nodes only after it has taken the order. */
START_TEST(a_retirement_holds_for_a_new_member_until_the_site_is_back)
{
    static const struct home_plan shapes[] = {{.nodes = 2, .spares = 1}, {.nodes = 2}};
    struct plan homes = plan_plain(TOPOLOGY_PAIR, 2);
    struct plan plan = plan_with_clusters(&homes, shapes);
    plan.copies = EAST_NODES;
    struct world *world = script_begin(_i, plan);
    const struct map *map = sim_registry_map(member_registry(&world->sites[A]));
    bool is_kept = false;

    script_put(world, A, KEY, 0);
    script_settle(world);
    site_stop(&world->sites[WEST], STOP_KILL);
    site_stop(&world->sites[WEST + 1], STOP_KILL);
    cluster_decree(world->sites[A].cluster, STEER_RETIRE, home_name(1), expect_success, &is_kept);
    AWAIT(world, is_kept);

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

/* ---- Setbacks of etcd, and of nodes with it ---- */

static void kill_east(struct world *world)
{
    for (int node = 0; node < EAST_NODES; node++) {
        site_stop(&world->sites[node], STOP_KILL);
    }
}

/* Starts the node, and gives it time to do what it must not. */
static void expect_to_wait(struct world *world, int node, const char *words)
{
    site_start(&world->sites[node]);
    world_run(world, 4 * LEASE_NS);
    struct cluster_view view = cluster_view(world->sites[node].cluster);
    ck_assert(!view.has_lease);
    ck_assert_msg(strstr(view.problem, words) != NULL, "%s", view.problem);
}

START_TEST(an_empty_node_that_finds_etcd_empty_founds_no_second_cluster)
{
    struct world *world = begin(_i);
    int write = script_put(world, A, KEY, 0);

    kill_east(world);
    site_wipe(&world->sites[A], "");
    sim_registry_lose_data(member_registry(&world->sites[A]));
    expect_to_wait(world, A, "the founding waits for B");

    script_settle(world);
    ck_assert_int_eq(script_serving(world, copies_of(world, KEY).master, KEY), write);
    script_end(world);
}
END_TEST

/* Only the others of east know of the delete. */
static void delete_and_restore(struct world *world, int node, bool by_snapshot)
{
    script_isolate(world, WEST, WEATHER_REFUSED);
    script_put(world, node, KEY, 0);
    site_back_up(&world->sites[node], by_snapshot);
    script_delete(world, node, KEY);
    world_run(world, LEASE_NS);
    kill_east(world);
    site_restore(&world->sites[node]);
}

START_TEST(a_restored_node_waits_for_the_other_copies)
{
    struct world *world = begin(_i);
    struct site *master = &world->sites[copies_of(world, KEY).master];

    delete_and_restore(world, master->number, _i % 2 == 0);
    site_start(master);
    AWAIT(world, cluster_view(master->cluster).has_lease);
    ck_assert(partitions_are_none(member_entry(master)->in_sync));
    script_end(world);
}
END_TEST

START_TEST(a_node_that_is_restored_while_etcd_is_lost_is_out_of_sync)
{
    struct world *world = begin(_i);
    struct site *master = &world->sites[copies_of(world, KEY).master];
    struct sim_registry *registry = member_registry(master);
    bool has_map = _i > 0;

    delete_and_restore(world, master->number, !has_map);
    sim_registry_lose_data(registry);
    expect_to_wait(world, master->number, has_map ? "the rebuild waits" : "has a member's data");

    /* The others show their maps, and leave it to be the first that enters. */
    for (int node = 0; node < EAST_NODES; node++) {
        site_start(&world->sites[node]);
    }
    AWAIT(world, sim_registry_map(registry)->id != 0);
    for (int node = 0; node < EAST_NODES; node++) {
        sim_registry_set_contact(registry, node,
                                 node == master->number ? CONTACT_GOOD : CONTACT_NONE);
    }
    AWAIT(world, cluster_view(master->cluster).has_lease);
    ck_assert(partitions_are_none(member_entry(master)->in_sync));
    script_end(world);
}
END_TEST

START_TEST(a_copy_that_only_a_snapshot_of_etcd_has_in_sync_does_not_take_over)
{
    struct world *world = begin(_i);
    struct copies copies = copies_of(world, KEY);
    struct sim_registry *registry = member_registry(&world->sites[A]);

    script_put(world, copies.master, KEY, 0);
    sim_registry_take_snapshot(registry);
    world_run(world, LEASE_NS);
    site_stop(&world->sites[copies.replica], STOP_KILL);
    script_delete(world, copies.master, KEY);

    kill_east(world);
    sim_registry_lose_data(registry);
    expect_to_wait(world, copies.replica, "the rebuild waits");
    script_settle(world);
    ck_assert(script_all_serve(world, KEY, NO_WRITE));
    script_end(world);
}
END_TEST

START_TEST(a_report_from_a_snapshot_of_etcd_does_not_depose_the_only_copy_in_sync)
{
    struct world *world = begin(_i);
    struct copies copies = copies_of(world, KEY);
    struct site *master = &world->sites[copies.master];

    /* The origin in the snapshot's report is folded away. */
    sim_registry_take_snapshot(member_registry(master));
    site_restart(master, STOP_CLEANLY);
    script_settle(world);
    world_run(world, 2 * world->plan.max_clock_skew_ns);
    copies = copies_of(world, KEY);
    ck_assert(member_holds(master, KEY));
    int other = copies.master == master->number ? copies.replica : copies.master;

    site_stop(&world->sites[other], STOP_CLEANLY);
    AWAIT(world, member_serves(master, KEY));
    int write = script_put(world, master->number, KEY, 0);
    site_stop(master, STOP_KILL);
    sim_registry_lose_data(member_registry(master));

    script_settle(world);
    ck_assert_int_eq(script_serving(world, other, KEY), write);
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
    struct world *world = begin(0);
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
    SCRIPT_ADD(tests, a_retirement_holds_for_a_new_member_until_the_site_is_back);
    SCRIPT_ADD(tests, an_empty_node_that_finds_etcd_empty_founds_no_second_cluster);
    SCRIPT_ADD(tests, a_restored_node_waits_for_the_other_copies);
    SCRIPT_ADD(tests, a_node_that_is_restored_while_etcd_is_lost_is_out_of_sync);
    SCRIPT_ADD(tests, a_copy_that_only_a_snapshot_of_etcd_has_in_sync_does_not_take_over);
    SCRIPT_ADD(tests, a_report_from_a_snapshot_of_etcd_does_not_depose_the_only_copy_in_sync);
    tcase_add_test(tests, marks_do_not_grow_with_restarts);
}
