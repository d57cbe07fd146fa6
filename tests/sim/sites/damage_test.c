/* Histories in which a value is damaged, and repair must spare its last good copy. */
#include "tests/sim/sites/script.h"

#include <stdio.h>

/* Flips a bit in the value of a write to KEY. On disk it follows the key, and is its number. */
static void damage_value(struct world *world, int number, int write)
{
    struct site *site = &world->sites[number];
    char text[32];
    size_t size = (size_t)snprintf(text, sizeof text, "%s#%d", key_name(KEY), write);
    struct sim_file_view file;
    const uint8_t *found = NULL;

    site_stop(site, STOP_CLEANLY);
    for (size_t at = 0; found == NULL && sim_disk_next_file(site->disk, &at, &file);) {
        bool is_segment = strstr(file.path, ".segment") != NULL;
        found = is_segment ? memmem(file.bytes.data, file.bytes.size, text, size) : NULL;
    }
    ck_assert_ptr_nonnull(found);
    sim_disk_flip_bit(site->disk, file.path, (size_t)(found - file.bytes.data) + size - 1, 0);
    site->was_damaged = true;
    oracle_note_damage(world->ledger, number);
}

static enum store_result read_key(struct world *world, int site)
{
    struct store_access access = {.may_block = true};
    struct record record;
    return store_get(world->sites[site].store, &world->keys[KEY].digest, &access, &record);
}

START_TEST(a_damaged_record_that_was_deleted_meanwhile_is_subtracted)
{
    struct world *world = script_begin(_i, plan_plain(TOPOLOGY_PAIR, 2));
    int write = script_put(world, A, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, write));
    script_put(world, A, OTHER_KEY, 0);
    world_run(world, SECOND);

    script_isolate(world, B, WEATHER_REFUSED);
    damage_value(world, B, write);
    site_start(&world->sites[B]);
    ck_assert(read_key(world, B) == STORE_FAILED);
    world_run(world, SECOND);
    script_delete(world, A, KEY);
    site_steer(&world->sites[A], STEER_RETIRE, B);
    AWAIT(world, script_has_reaped(world, A));

    script_settle(world);
    ck_assert(read_key(world, B) == STORE_ABSENT);
    script_end(world);
}
END_TEST

/* B ships one way to A, and both ways with C. An older write gets as far as `last_reached`. It
 * leaves A cut off. */
static int lose_write_that_only_a_has(struct world *world, int last_reached)
{
    int older = script_put(world, B, KEY, 0);
    for (int site = A; site <= last_reached; site++) {
        AWAIT(world, script_serving(world, site, KEY) == older);
    }
    for (int other = C; other < world->plan.site_count; other++) {
        script_isolate(world, other, WEATHER_REFUSED);
    }
    int write = script_put(world, B, KEY, 0);
    AWAIT(world, script_serving(world, A, KEY) == write);
    damage_value(world, B, write);

    /* C closes B's last start, and its marks are back at B before B has met A again. */
    for (int other = C; other < world->plan.site_count; other++) {
        script_isolate(world, other, WEATHER_CALM);
    }
    script_isolate(world, A, WEATHER_REFUSED);
    site_start(&world->sites[B]);
    world_run(world, 10 * SECOND);
    return write;
}

START_TEST(the_only_good_copy_at_a_one_way_destination_survives_a_closing_elsewhere)
{
    struct plan plan = plan_plain(TOPOLOGY_CHAIN, 3);
    plan.links[A][B].sets = 0;
    struct world *world = script_begin(_i, plan);
    int write = lose_write_that_only_a_has(world, C);

    script_isolate(world, A, WEATHER_CALM);
    AWAIT(world, script_stream_stats(world, B, A).withheld == 1);
    ck_assert_int_eq(script_serving(world, A, KEY), write);
    script_end(world);
}
END_TEST

/* C has had the write and lost it, and closes B's last start before any cut of its own reaches the
 * wiped B. A closing needs a ticket, which C gets before the wipe. */
START_TEST(the_only_good_copy_survives_a_wiped_writer_that_learns_of_it_from_closed_marks)
{
    struct plan plan = plan_plain(TOPOLOGY_CHAIN, 3);
    plan.links[A][B].sets = 0;
    struct world *world = script_begin(_i, plan);
    int write = script_put(world, B, KEY, 0);
    AWAIT(world, script_all_serve(world, KEY, write));

    network_set_weather(world->network, B, C, WEATHER_REFUSED);
    damage_value(world, C, write);
    site_start(&world->sites[C]);
    world_run(world, SECOND);

    site_wipe(&world->sites[B], "");
    script_isolate(world, A, WEATHER_REFUSED);
    network_set_weather(world->network, B, C, WEATHER_CALM);
    network_set_weather(world->network, C, B, WEATHER_REFUSED);
    site_start(&world->sites[B]);
    world_run(world, 5 * SECOND);
    network_set_weather(world->network, C, B, WEATHER_CALM);
    world_run(world, 5 * SECOND);

    script_isolate(world, A, WEATHER_CALM);
    AWAIT(world, script_stream_stats(world, B, A).withheld == 1);
    ck_assert_int_eq(script_serving(world, A, KEY), write);
    script_end(world);
}
END_TEST

/* B also ships to D, and D to A. */
static struct plan plan_with_further_site(void)
{
    struct plan plan = plan_plain(TOPOLOGY_CHAIN, 4);
    plan.links[A][B].sets = 0;
    plan.links[C][D].sets = 0;
    plan.links[D][C].sets = 0;
    plan.links[B][D].sets = ALL_SETS;
    plan.links[D][A].sets = ALL_SETS;
    return plan;
}

/* Once D has had time to take the closed marks, its reconcile withholds the write at A. */
static void expect_d_to_spare(struct world *world, int write)
{
    world_run(world, 10 * SECOND);
    site_steer(&world->sites[D], STEER_RECONCILE, A);
    AWAIT(world, script_stream_stats(world, D, A).withheld == 1);
    ck_assert_int_eq(script_serving(world, A, KEY), write);
}

START_TEST(the_only_good_copy_survives_a_further_site_that_takes_the_closed_marks)
{
    struct world *world = script_begin(_i, plan_with_further_site());
    int write = lose_write_that_only_a_has(world, D);

    script_isolate(world, A, WEATHER_CALM);
    AWAIT(world, script_stream_stats(world, B, A).withheld == 1);

    site_wipe(&world->sites[D], "");
    site_start(&world->sites[D]);
    expect_d_to_spare(world, write);
    script_end(world);
}
END_TEST

/* B withholds nothing at D, and D gets the marks when they are closed already. */
START_TEST(the_only_good_copy_survives_a_site_that_ships_back_and_takes_the_marks_late)
{
    struct plan plan = plan_with_further_site();
    plan.links[D][B].sets = ALL_SETS;
    struct world *world = script_begin(_i, plan);

    site_steer(&world->sites[B], STEER_PAUSE, D);
    world_run(world, SECOND);
    int write = lose_write_that_only_a_has(world, C);
    script_isolate(world, A, WEATHER_CALM);
    world_run(world, 20 * SECOND);

    site_steer(&world->sites[B], STEER_RESUME, D);
    expect_d_to_spare(world, write);
    script_end(world);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    SCRIPT_ADD(tests, a_damaged_record_that_was_deleted_meanwhile_is_subtracted);
    SCRIPT_ADD(tests, the_only_good_copy_at_a_one_way_destination_survives_a_closing_elsewhere);
    SCRIPT_ADD(tests,
               the_only_good_copy_survives_a_wiped_writer_that_learns_of_it_from_closed_marks);
    SCRIPT_ADD(tests, the_only_good_copy_survives_a_further_site_that_takes_the_closed_marks);
    SCRIPT_ADD(tests, the_only_good_copy_survives_a_site_that_ships_back_and_takes_the_marks_late);
}
