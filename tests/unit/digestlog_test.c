/* The digest log on a simulated disk. Entries are ENTRY_GAP apart, so that cuts fit between. */
#include "base/memory.h"
#include "digestlog/digestlog.h"
#include "tests/sim/disk.h"
#include "tests/sim/process.h"
#include "tests/unit/unit.h"

#define FOLDER "data/log"
#define FIRST_FILE FOLDER "/0000000000000001.block"
#define THIRD_FILE FOLDER "/0000000000000003.block"
#define SMALL (64 * KIB)
#define PER_BLOCK UINT64_C(253) /* entries, in a log of that size */
#define ENTRY_GAP UINT64_C(10)
#define BLOCK_SPAN (PER_BLOCK * ENTRY_GAP)
#define ORIGIN 7

static struct fixture {
    struct scheduler *scheduler;
    struct sim_process *process;
    struct sim_disk *disk;
    struct digestlog *log;
    uint64_t last; /* the time of the newest entry */
    bool is_loaded;
    bool is_history;
} the;

static void set_up(void)
{
    the = (struct fixture){.scheduler = scheduler_new(1), .is_history = true};
    the.process = sim_process_new(the.scheduler, "log");
    the.disk = sim_disk_new(1);
}

static void close_log(void)
{
    if (the.log != NULL) {
        digestlog_close(the.log);
        the.log = NULL;
    }
}

static void tear_down(void)
{
    close_log();
    sim_disk_free(the.disk);
    sim_process_free(the.process);
    scheduler_free(the.scheduler);
}

static struct digestlog_entry entry_at(uint64_t time)
{
    struct digestlog_entry entry = {.applied = time, .origin = ~time};
    memcpy(entry.digest.bytes + DIGEST_SIZE - sizeof time, &time, sizeof time);
    return entry;
}

static bool is_history(void *context, uint64_t origin, uint64_t time)
{
    (void)context;
    ck_assert(origin == ORIGIN && time == digestlog_end(the.log));
    return the.is_history;
}

static void open_log(uint64_t size_max)
{
    close_log();
    the.log = digestlog_open(sim_process_env(the.process), sim_disk_interface(the.disk), FOLDER,
                             size_max);
}

/* Starts as a node does, with a store that has every entry so far. Returns digestlog_end. */
static uint64_t start(uint64_t size_max)
{
    open_log(size_max);
    uint64_t end = digestlog_end(the.log);

    for (uint64_t time = the.last; time > end; time -= ENTRY_GAP) {
        struct digestlog_entry entry = entry_at(time);
        digestlog_replay(the.log, &entry);
        if (time % 3 == 0) {
            digestlog_replay(the.log, &entry);
        }
    }
    digestlog_finish_replay(the.log, the.last, is_history, NULL);
    digestlog_set_origin(the.log, ORIGIN);
    return end;
}

static void append(uint64_t count)
{
    for (uint64_t i = 0; i < count; i++) {
        the.last += ENTRY_GAP;
        struct digestlog_entry entry = entry_at(the.last);
        digestlog_append(the.log, &entry);
    }
}

static void settle(void)
{
    scheduler_run_for(the.scheduler, MINUTE);
}

static void start_with_blocks_on_disk(uint64_t count)
{
    start(SMALL);
    append(count * PER_BLOCK + 1);
    settle();
    ck_assert_uint_eq(digestlog_end(the.log), count * BLOCK_SPAN);
}

static void on_loaded(void *context)
{
    *(bool *)context = true;
}

static struct digestlog_cursor *cursor_at(uint64_t time)
{
    return digestlog_cursor_open(the.log, time, on_loaded, &the.is_loaded);
}

static enum digestlog_step take(struct digestlog_cursor *cursor, struct digestlog_item *item)
{
    enum digestlog_step step;
    while ((step = digestlog_peek(cursor, item)) == DIGESTLOG_LOADING) {
        the.is_loaded = false;
        ck_assert(scheduler_run_until(the.scheduler, &the.is_loaded, MINUTE));
    }
    digestlog_advance(cursor);
    return step;
}

/* Reads up to `limit` items, which must go on from `*time` with no gap. Returns the last step. */
static enum digestlog_step read_on(struct digestlog_cursor *cursor, uint64_t *time, uint64_t limit)
{
    enum digestlog_step step = DIGESTLOG_ENTRY;
    for (uint64_t i = 0; i < limit && step != DIGESTLOG_END && step != DIGESTLOG_LOST; i++) {
        struct digestlog_item item;
        step = take(cursor, &item);
        struct digestlog_entry next = entry_at(*time + ENTRY_GAP);

        if (step == DIGESTLOG_ENTRY && memcmp(&item.entry, &next, sizeof next) == 0) {
            *time = next.applied;
        } else if (step == DIGESTLOG_ENTRY ||
                   (step == DIGESTLOG_CUT && item.entry.applied / ENTRY_GAP != *time / ENTRY_GAP)) {
            ck_abort_msg("%ju follows %ju", item.entry.applied, *time);
        }
    }
    ck_assert(step != DIGESTLOG_END || *time == the.last);
    return step;
}

static bool has_all_after(uint64_t time)
{
    struct digestlog_cursor *cursor = cursor_at(time);
    enum digestlog_step step = read_on(cursor, &time, UINT64_MAX);
    digestlog_cursor_close(cursor);
    return step == DIGESTLOG_END;
}

static void expect_cut(struct digestlog_cursor *cursor, uint64_t time, const char *marks)
{
    struct digestlog_item item;
    ck_assert_int_eq(take(cursor, &item), DIGESTLOG_CUT);
    ck_assert_uint_eq(item.entry.applied, time);
    ck_assert(slice_equal(item.marks, slice_of_text(marks)));
}

START_TEST(a_cut_replaces_the_one_before_and_is_shown_once)
{
    struct digestlog_item item;
    start(SMALL);
    struct digestlog_cursor *prompt = cursor_at(0);
    struct digestlog_cursor *late = cursor_at(0);

    digestlog_cut(the.log, 1, slice_of_text("first"));
    expect_cut(prompt, 1, "first");
    digestlog_cut(the.log, 1, slice_of_text("second"));
    expect_cut(prompt, 1, "second");
    ck_assert_int_eq(take(prompt, &item), DIGESTLOG_END);
    ck_assert_uint_eq(digestlog_get_stats(the.log).bytes, 0);

    append(1);
    ck_assert_int_eq(take(prompt, &item), DIGESTLOG_ENTRY);
    expect_cut(late, 1, "second");
    ck_assert_int_eq(take(late, &item), DIGESTLOG_ENTRY);
    digestlog_cursor_close(prompt);
    digestlog_cursor_close(late);
}
END_TEST

START_TEST(a_log_that_is_trimmed_in_time_never_touches_the_disk)
{
    start(GIB);
    sim_disk_reset_counts(the.disk);
    for (int round = 0; round < 10; round++) {
        append(50000);
        scheduler_run_for(the.scheduler, SECOND);
        digestlog_trim(the.log, the.last);
    }
    settle();

    ck_assert_uint_eq(sim_disk_count(the.disk, SIM_ANY_OPERATION), 0);
    ck_assert_uint_eq(digestlog_get_stats(the.log).bytes, 0);
    ck_assert_uint_eq(digestlog_get_stats(the.log).overflows, 0);
    ck_assert_uint_eq(digestlog_start(the.log), the.last);
}
END_TEST

START_TEST(a_burst_goes_to_disk_at_once_and_unsynced)
{
    start(GIB);
    append(300000);
    scheduler_run_for(the.scheduler, SECOND);

    uint64_t in_memory = digestlog_get_stats(the.log).bytes - sim_disk_used_bytes(the.disk);
    ck_assert_uint_le(in_memory, 4 * MIB + 256 * KIB);
    ck_assert_uint_eq(sim_disk_count(the.disk, SIM_ONLY(SIM_SYNC)), 0);
    ck_assert(has_all_after(0));
}
END_TEST

START_TEST(trimming_spares_what_a_cursor_has_yet_to_read)
{
    start_with_blocks_on_disk(4);
    uint64_t time = BLOCK_SPAN + ENTRY_GAP;
    struct digestlog_cursor *cursor = cursor_at(time);
    digestlog_trim(the.log, the.last);
    ck_assert_uint_eq(digestlog_start(the.log), BLOCK_SPAN);
    ck_assert_int_eq(read_on(cursor, &time, UINT64_MAX), DIGESTLOG_END);

    digestlog_trim(the.log, the.last);
    settle();
    ck_assert_uint_eq(sim_disk_used_bytes(the.disk), 0);
    append(1);
    ck_assert_int_eq(read_on(cursor, &time, UINT64_MAX), DIGESTLOG_END);
    digestlog_cursor_close(cursor);
}
END_TEST

START_TEST(an_overflow_wakes_and_loses_the_cursor_that_lags)
{
    struct digestlog_item item;
    start_with_blocks_on_disk(2);
    struct digestlog_cursor *cursor = cursor_at(0);
    ck_assert_int_eq(digestlog_peek(cursor, &item), DIGESTLOG_LOADING);

    append(20 * PER_BLOCK);
    settle();
    ck_assert(the.is_loaded);
    ck_assert_int_eq(digestlog_peek(cursor, &item), DIGESTLOG_LOST);
    digestlog_cursor_close(cursor);

    ck_assert_uint_gt(digestlog_get_stats(the.log).overflows, 0);
    ck_assert_uint_le(sim_disk_used_bytes(the.disk), SMALL);
    ck_assert(has_all_after(digestlog_start(the.log)));
    ck_assert(!has_all_after(digestlog_start(the.log) - ENTRY_GAP));
}
END_TEST

START_TEST(a_cursor_that_is_closed_while_loading_is_not_called)
{
    struct digestlog_item item;
    start_with_blocks_on_disk(1);
    struct digestlog_cursor *cursor = cursor_at(0);
    ck_assert_int_eq(digestlog_peek(cursor, &item), DIGESTLOG_LOADING);
    digestlog_cursor_close(cursor);
    settle();
    ck_assert(!the.is_loaded);
}
END_TEST

START_TEST(a_cut_larger_than_the_whole_log_is_read_back)
{
    static char marks[MIB + 1];
    memset(marks, 'm', MIB);
    start(SMALL);
    digestlog_cut(the.log, 1, slice_of_text(marks));
    append(2);
    settle();

    struct digestlog_item item;
    struct digestlog_cursor *cursor = cursor_at(0);
    ck_assert_int_eq(digestlog_peek(cursor, &item), DIGESTLOG_LOADING);
    expect_cut(cursor, 1, marks);
    digestlog_cursor_close(cursor);
}
END_TEST

START_TEST(the_first_entry_after_a_time_is_found_or_bounded)
{
    start_with_blocks_on_disk(2);
    append(2);
    digestlog_cut(the.log, the.last + 1, slice_of_text("marks"));
    digestlog_trim(the.log, BLOCK_SPAN);

    ck_assert_uint_eq(digestlog_first_after(the.log, 5), 5);
    ck_assert_uint_eq(digestlog_first_after(the.log, BLOCK_SPAN), BLOCK_SPAN + ENTRY_GAP);
    ck_assert_uint_eq(digestlog_first_after(the.log, BLOCK_SPAN + 50), BLOCK_SPAN + 51);
    ck_assert_uint_eq(digestlog_first_after(the.log, the.last - 5), the.last);
    ck_assert_uint_eq(digestlog_first_after(the.log, the.last), 0);
}
END_TEST

START_TEST(a_failed_write_moves_the_start_up)
{
    start_with_blocks_on_disk(1);
    sim_disk_fail_after(the.disk, SIM_ONLY(SIM_WRITE), 0, 1);
    append(2 * PER_BLOCK);
    settle();

    ck_assert_uint_eq(digestlog_start(the.log), 2 * BLOCK_SPAN);
    ck_assert(has_all_after(2 * BLOCK_SPAN));
    ck_assert(sim_process_has_warned(the.process, "gets them by a scan"));
}
END_TEST

START_TEST(damaged_items_are_never_shown)
{
    start_with_blocks_on_disk(4);
    ck_assert(sim_disk_flip_bit(the.disk, THIRD_FILE, 1000, 0));

    ck_assert(!has_all_after(0));
    ck_assert_uint_eq(digestlog_start(the.log), 3 * BLOCK_SPAN);
    ck_assert(has_all_after(3 * BLOCK_SPAN));
    ck_assert(sim_process_has_warned(the.process, THIRD_FILE));
}
END_TEST

START_TEST(the_store_makes_up_for_any_damaged_header)
{
    start_with_blocks_on_disk(4);
    for (uint64_t offset = 0; offset < 80; offset++) {
        ck_assert(sim_disk_flip_bit(the.disk, THIRD_FILE, offset, offset % 8));
        ck_assert_uint_eq(start(SMALL), 2 * BLOCK_SPAN);
        ck_assert(has_all_after(0));

        close_log();
        sim_disk_wipe(the.disk, FOLDER);
        start(SMALL);
        settle();
    }
}
END_TEST

START_TEST(opening_changes_no_file_and_spares_files_of_others)
{
    struct sim_file_view view;
    start_with_blocks_on_disk(1);
    close_log();
    sim_disk_set_file(the.disk, FIRST_FILE, slice_of_text("unknown"));
    sim_disk_set_file(the.disk, FOLDER "/notes", slice_of_text("kept"));

    open_log(SMALL);
    close_log();
    ck_assert(sim_disk_view_file(the.disk, FIRST_FILE, &view));

    start(SMALL);
    ck_assert(!sim_disk_view_file(the.disk, FIRST_FILE, &view));
    ck_assert(sim_disk_view_file(the.disk, FOLDER "/notes", &view));
}
END_TEST

START_TEST(blocks_of_another_history_are_dropped)
{
    start_with_blocks_on_disk(2);
    if (_i == 0) {
        the.is_history = false;
    } else {
        the.last = BLOCK_SPAN;
    }
    start(SMALL);

    ck_assert_uint_eq(digestlog_start(the.log), the.last);
    ck_assert_uint_eq(digestlog_get_stats(the.log).bytes, 0);
    ck_assert_uint_eq(sim_disk_used_bytes(the.disk), 0);
}
END_TEST

START_TEST(a_file_that_outlived_its_removal_joins_no_later_blocks)
{
    start_with_blocks_on_disk(1);
    sim_disk_fail_after(the.disk, SIM_ONLY(SIM_REMOVE), 0, 1);
    the.last = BLOCK_SPAN;
    digestlog_reset(the.log, the.last);
    append(2 * PER_BLOCK + 1);
    settle();
    ck_assert(sim_process_has_warned(the.process, FIRST_FILE));

    ck_assert_uint_eq(start(SMALL), 3 * BLOCK_SPAN);
    ck_assert_uint_eq(digestlog_start(the.log), BLOCK_SPAN);
}
END_TEST

START_TEST(a_long_replay_keeps_the_newest_changes)
{
    the.last = 1500000 * ENTRY_GAP;
    start(GIB);

    uint64_t kept = (the.last - digestlog_start(the.log)) / ENTRY_GAP;
    ck_assert(kept > 500000 && kept < 1100000);
    ck_assert(has_all_after(digestlog_start(the.log)));
}
END_TEST

START_TEST(replayed_changes_of_one_time_are_all_kept_through_a_restart)
{
    const uint64_t count = PER_BLOCK + 5;
    the.last = ENTRY_GAP;
    open_log(SMALL);
    for (uint64_t i = 0; i < 2 * count; i++) {
        struct digestlog_entry entry = entry_at(i % count);
        entry.applied = the.last;
        digestlog_replay(the.log, &entry);
    }
    digestlog_finish_replay(the.log, the.last, is_history, NULL);
    digestlog_set_origin(the.log, ORIGIN);
    append(1);
    settle();
    ck_assert_uint_eq(start(SMALL), ENTRY_GAP);

    struct digestlog_item item;
    struct digestlog_cursor *cursor = cursor_at(0);
    uint64_t seen = 0;
    while (take(cursor, &item) == DIGESTLOG_ENTRY) {
        seen++;
    }
    ck_assert_uint_eq(seen, count + 1);
    digestlog_cursor_close(cursor);
}
END_TEST

static void do_something(struct sim_random *random)
{
    static const uint8_t marks[3000];
    switch (sim_random_below(random, 8)) {
    case 0:
        digestlog_cut(the.log, the.last, slice_of(marks, sim_random_below(random, sizeof marks)));
        break;
    case 1:
        digestlog_trim(the.log, sim_random_below(random, the.last + 1));
        break;
    case 2:
        sim_disk_fail_after(the.disk, SIM_ANY_OPERATION, sim_random_below(random, 40), 1);
        break;
    case 3:
        scheduler_run_for(the.scheduler, sim_random_below(random, 10 * SECOND));
        break;
    case 4:
        scheduler_step(the.scheduler, scheduler_now(the.scheduler) + 3 * SECOND);
        break;
    default:
        append(sim_random_below(random, 2 * PER_BLOCK));
    }
    ck_assert_uint_le(digestlog_get_stats(the.log).bytes, SMALL);
}

START_TEST(a_cursor_sees_every_entry_or_is_told_through_faults_and_power_cuts)
{
    struct sim_random random = {(uint64_t)_i};
    for (int life = 0; life < 10; life++) {
        start(SMALL);
        uint64_t time = digestlog_start(the.log);
        struct digestlog_cursor *cursor = cursor_at(time);

        for (int step = 0; step < 100; step++) {
            do_something(&random);
            if (read_on(cursor, &time, sim_random_below(&random, 200)) == DIGESTLOG_LOST) {
                ck_assert_uint_gt(digestlog_start(the.log), time);
                digestlog_cursor_close(cursor);
                time = digestlog_start(the.log);
                cursor = cursor_at(time);
            }
        }

        digestlog_cursor_close(cursor);
        sim_disk_kill(the.disk);
        close_log();
        sim_disk_cut_power(the.disk,
                           sim_random_chance(&random, 50) ? SIM_LOSE_SOME : SIM_LOSE_NONE);
        sim_disk_revive(the.disk);
    }
}
END_TEST

START_TEST(changes_that_are_not_replayed_stay_before_the_start_through_a_restart)
{
    start_with_blocks_on_disk(1);
    append(2);
    uint64_t shipped = the.last;

    open_log(SMALL);
    ck_assert_uint_eq(digestlog_begin_replay(the.log, 0), BLOCK_SPAN);
    uint64_t unneeded = _i == 0 ? shipped : UINT64_MAX;
    ck_assert_uint_eq(digestlog_begin_replay(the.log, unneeded), unneeded);
    digestlog_finish_replay(the.log, the.last, is_history, NULL);
    digestlog_set_origin(the.log, ORIGIN);
    append(PER_BLOCK + 1);
    settle();

    ck_assert_uint_eq(start(SMALL), shipped + BLOCK_SPAN);
    ck_assert_uint_eq(digestlog_start(the.log), shipped);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, a_cut_replaces_the_one_before_and_is_shown_once);
    tcase_add_test(tests, a_log_that_is_trimmed_in_time_never_touches_the_disk);
    tcase_add_test(tests, a_burst_goes_to_disk_at_once_and_unsynced);
    tcase_add_test(tests, trimming_spares_what_a_cursor_has_yet_to_read);
    tcase_add_test(tests, an_overflow_wakes_and_loses_the_cursor_that_lags);
    tcase_add_test(tests, a_cursor_that_is_closed_while_loading_is_not_called);
    tcase_add_test(tests, a_cut_larger_than_the_whole_log_is_read_back);
    tcase_add_test(tests, the_first_entry_after_a_time_is_found_or_bounded);
    tcase_add_test(tests, a_failed_write_moves_the_start_up);
    tcase_add_test(tests, damaged_items_are_never_shown);
    tcase_add_test(tests, the_store_makes_up_for_any_damaged_header);
    tcase_add_test(tests, opening_changes_no_file_and_spares_files_of_others);
    tcase_add_loop_test(tests, blocks_of_another_history_are_dropped, 0, 2);
    tcase_add_test(tests, a_file_that_outlived_its_removal_joins_no_later_blocks);
    tcase_add_loop_test(
        tests, changes_that_are_not_replayed_stay_before_the_start_through_a_restart, 0, 2);
    tcase_add_test(tests, a_long_replay_keeps_the_newest_changes);
    tcase_add_test(tests, replayed_changes_of_one_time_are_all_kept_through_a_restart);
    tcase_add_loop_test(tests, a_cursor_sees_every_entry_or_is_told_through_faults_and_power_cuts,
                        0, 10);
}
