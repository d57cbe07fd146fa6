/* The simulated world must be as harsh as it claims, or the simulators prove nothing. */
#include "base/memory.h"
#include "tests/sim/disk.h"
#include "tests/sim/process.h"
#include "tests/unit/unit.h"

#define SECTOR 512
#define TRIALS 200

static struct file *create(struct sim_disk *sim, const char *path)
{
    struct disk *disk = sim_disk_interface(sim);
    struct error error;
    ck_assert(disk->make_folder(disk, "folder", &error));
    return disk->open(disk, path, OPEN_CREATE, &error);
}

START_TEST(a_power_cut_keeps_what_was_synced_and_tears_the_rest_in_any_order)
{
    uint8_t ones[3 * SECTOR];
    memset(ones, 1, sizeof ones);
    bool seen[2][2] = {0};

    for (uint64_t seed = 0; seed < TRIALS; seed++) {
        struct sim_disk *sim = sim_disk_new(seed);
        struct disk *disk = sim_disk_interface(sim);
        struct file *file = create(sim, "folder/file");
        struct error error;
        ck_assert(disk->write(file, 0, slice_of(ones, SECTOR), &error));
        ck_assert(disk->sync(file, &error) && disk->sync_folder(disk, "folder", &error));
        ck_assert(disk->write(file, SECTOR, slice_of(ones, sizeof ones - SECTOR), &error));
        disk->close(file);
        sim_disk_cut_power(sim, SIM_LOSE_SOME);

        struct sim_file_view view;
        ck_assert(sim_disk_view_file(sim, "folder/file", &view));
        ck_assert_mem_eq(view.bytes.data, ones, SECTOR);
        if (view.bytes.size == sizeof ones) {
            seen[view.bytes.data[SECTOR]][view.bytes.data[sizeof ones - 1]] = true;
        }
        sim_disk_free(sim);
    }
    ck_assert(seen[0][0] && seen[0][1] && seen[1][0] && seen[1][1]);
}
END_TEST

START_TEST(a_name_is_durable_only_after_its_folder_is_synced)
{
    struct sim_disk *sim = sim_disk_new(1);
    struct disk *disk = sim_disk_interface(sim);
    struct error error;
    ck_assert(disk->make_folder(disk, "folder", &error));
    ck_assert(disk_replace_file(disk, "folder", "old", slice_of_text("secret"), &error));
    ck_assert(disk->remove(disk, "folder/old", &error));
    disk->close(create(sim, "folder/new"));
    ck_assert_ptr_nonnull(sim_disk_find(sim, slice_of_text("secret")));

    sim_disk_cut_power(sim, SIM_LOSE_ALL);
    struct sim_file_view view;
    ck_assert(sim_disk_view_file(sim, "folder/old", &view));
    ck_assert(!sim_disk_view_file(sim, "folder/new", &view));
    sim_disk_free(sim);
}
END_TEST

START_TEST(a_failed_sync_forgets_writes_that_reads_still_see)
{
    struct sim_disk *sim = sim_disk_new(1);
    struct disk *disk = sim_disk_interface(sim);
    struct file *file = create(sim, "folder/file");
    struct error error;
    sim_disk_settings(sim)->failed_sync_loss = SIM_LOSE_ALL;
    sim_disk_fail_after(sim, SIM_ONLY(SIM_SYNC), 0, 1);

    ck_assert(disk->write(file, 0, slice_of_text("lost"), &error));
    ck_assert(!disk->sync(file, &error));
    ck_assert(disk->sync(file, &error) && disk->sync_folder(disk, "folder", &error));

    char seen[sizeof "lost"] = "";
    ck_assert(disk->read(file, 0, seen, strlen("lost"), &error));
    ck_assert_str_eq(seen, "lost");
    ck_assert_ptr_nonnull(sim_disk_find(sim, slice_of_text("lost")));

    disk->close(file);
    sim_disk_cut_power(sim, SIM_LOSE_NONE);
    ck_assert_ptr_null(sim_disk_find(sim, slice_of_text("lost")));
    sim_disk_free(sim);
}
END_TEST

START_TEST(a_removed_file_takes_space_until_it_is_closed)
{
    struct sim_disk *sim = sim_disk_new(1);
    struct disk *disk = sim_disk_interface(sim);
    struct file *first = create(sim, "folder/first");
    struct file *second = create(sim, "folder/second");
    struct error error;
    sim_disk_settings(sim)->capacity = SECTOR;

    ck_assert(disk->allocate(first, SECTOR, &error) && disk->remove(disk, "folder/first", &error));
    ck_assert(!disk->write(second, 0, slice_of_text("x"), &error));
    ck_assert_int_eq(error.code, ERROR_FULL);

    disk->close(first);
    ck_assert(disk->write(second, 0, slice_of_text("x"), &error));
    disk->close(second);
    sim_disk_free(sim);
}
END_TEST

struct appointment {
    struct sim_event event;
    struct scheduler *scheduler;
    uint64_t due;
    uint64_t fired_at;
};

static void keep_appointment(void *context)
{
    struct appointment *appointment = context;
    appointment->fired_at = scheduler_now(appointment->scheduler);
}

START_TEST(events_fire_on_time_after_being_moved_or_not_at_all_if_cancelled)
{
    struct scheduler *scheduler = scheduler_new(1);
    struct appointment appointments[TRIALS] = {0};

    for (size_t i = 0; i < 4 * COUNT_OF(appointments); i++) {
        struct appointment *one =
            &appointments[sim_random_below(scheduler_random(scheduler), TRIALS)];
        one->event.fire = keep_appointment;
        one->event.context = one;
        one->scheduler = scheduler;
        one->due = i % 4 == 0 ? 0 : sim_random_between(scheduler_random(scheduler), 1, SECOND);
        if (one->due == 0) {
            scheduler_cancel(scheduler, &one->event);
        } else {
            scheduler_add(scheduler, &one->event, one->due);
        }
    }

    for (uint64_t last = 0; scheduler_step(scheduler, SECOND); last = scheduler_now(scheduler)) {
        ck_assert_uint_ge(scheduler_now(scheduler), last);
    }
    for (size_t i = 0; i < COUNT_OF(appointments); i++) {
        ck_assert_uint_eq(appointments[i].fired_at, appointments[i].due);
    }
    scheduler_free(scheduler);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, a_power_cut_keeps_what_was_synced_and_tears_the_rest_in_any_order);
    tcase_add_test(tests, a_name_is_durable_only_after_its_folder_is_synced);
    tcase_add_test(tests, a_failed_sync_forgets_writes_that_reads_still_see);
    tcase_add_test(tests, a_removed_file_takes_space_until_it_is_closed);
    tcase_add_test(tests, events_fire_on_time_after_being_moved_or_not_at_all_if_cancelled);
}
