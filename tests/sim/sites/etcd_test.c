/* Histories in which etcd is away, lost or restored, and nodes with it. */
#include "tests/sim/sites/east.h"

static void kill_east(struct world *world)
{
    for (int node = 0; node < EAST_NODES; node++) {
        site_stop(&world->sites[node], STOP_KILL);
    }
}

static void set_east_contact(struct world *world, enum contact contact)
{
    for (int node = 0; node < EAST_NODES; node++) {
        sim_registry_set_contact(member_registry(&world->sites[A]), node, contact);
    }
}

START_TEST(a_retirement_that_ended_while_etcd_was_away_is_not_taken_again)
{
    struct world *world = east_begin(_i);

    site_stop(&world->sites[WEST], STOP_KILL);
    east_retire_west(world);
    world_run(world, LEASE_NS);

    set_east_contact(world, CONTACT_NONE);
    site_start(&world->sites[WEST]);
    world_run(world, 4 * world->plan.max_clock_skew_ns);
    script_isolate(world, WEST, WEATHER_REFUSED);
    kill_east(world);

    set_east_contact(world, CONTACT_GOOD);
    for (int node = 0; node < EAST_NODES; node++) {
        site_start(&world->sites[node]);
    }
    AWAIT(world, sim_registry_map(member_registry(&world->sites[A]))->decrees.list.count == 0);
    world_run(world, 2 * LEASE_NS);
    script_put(world, A, KEY, 0);
    script_delete(world, A, KEY);
    world_run(world, 4 * LEASE_NS);
    ck_assert(!script_has_reaped(world, east_copies(world, KEY).master));
    script_end(world);
}
END_TEST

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
    struct world *world = east_begin(_i);
    int write = script_put(world, A, KEY, 0);

    kill_east(world);
    site_wipe(&world->sites[A], "");
    sim_registry_lose_data(member_registry(&world->sites[A]));
    expect_to_wait(world, A, "the founding waits for B");

    script_settle(world);
    ck_assert_int_eq(script_serving(world, east_copies(world, KEY).master, KEY), write);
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
    struct world *world = east_begin(_i);
    struct site *master = &world->sites[east_copies(world, KEY).master];

    delete_and_restore(world, master->number, _i % 2 == 0);
    site_start(master);
    AWAIT(world, cluster_view(master->cluster).has_lease);
    ck_assert(partitions_are_none(member_entry(master)->in_sync));
    script_end(world);
}
END_TEST

START_TEST(a_node_that_is_restored_while_etcd_is_lost_is_out_of_sync)
{
    struct world *world = east_begin(_i);
    struct site *master = &world->sites[east_copies(world, KEY).master];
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
    struct world *world = east_begin(_i);
    struct copies copies = east_copies(world, KEY);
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
    struct world *world = east_begin(_i);
    struct copies copies = east_copies(world, KEY);
    struct site *master = &world->sites[copies.master];

    /* The origin in the snapshot's report is folded away. */
    sim_registry_take_snapshot(member_registry(master));
    site_restart(master, STOP_CLEANLY);
    script_settle(world);
    world_run(world, 2 * world->plan.max_clock_skew_ns);
    copies = east_copies(world, KEY);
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

void unit_add_tests(TCase *tests)
{
    SCRIPT_ADD(tests, a_retirement_that_ended_while_etcd_was_away_is_not_taken_again);
    SCRIPT_ADD(tests, an_empty_node_that_finds_etcd_empty_founds_no_second_cluster);
    SCRIPT_ADD(tests, a_restored_node_waits_for_the_other_copies);
    SCRIPT_ADD(tests, a_node_that_is_restored_while_etcd_is_lost_is_out_of_sync);
    SCRIPT_ADD(tests, a_copy_that_only_a_snapshot_of_etcd_has_in_sync_does_not_take_over);
    SCRIPT_ADD(tests, a_report_from_a_snapshot_of_etcd_does_not_depose_the_only_copy_in_sync);
}
