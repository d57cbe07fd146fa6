/* Defrag, eviction, and the limits on disk and memory. */
#include "tests/sim/store/client.h"

#define LARGE 1000
#define FILL_MAX 100000
#define DISK_LIMIT (256 * KIB)

/* Puts until the store refuses for want of room, and returns how many it took. */
static size_t fill_up(struct rig *rig, size_t size)
{
    for (size_t count = 0; count < FILL_MAX; count++) {
        struct numbered key = numbered("key", count);
        if (!client_try_put(rig, key.text, key.text, size, 0)) {
            ck_assert_msg(rig->error.code == ERROR_FULL, "%s", rig->error.message);
            return count;
        }
    }
    ck_abort_msg("the store never filled up");
    return 0;
}

START_TEST(a_full_disk_serves_reads_through_a_restart_and_recovers_unaided)
{
    struct rig *rig = client_start(_i);
    sim_disk_settings(rig->disk)->capacity = DISK_LIMIT + (size_t)_i * 333;
    size_t count = fill_up(rig, LARGE);
    client_expect_filled(rig, "key", count);
    ck_assert_ptr_nonnull(rig_stats(rig).write_alarm);

    rig_kill(rig);
    sim_disk_settings(rig->disk)->capacity = sim_disk_used_bytes(rig->disk);
    client_open(rig);
    client_expect_filled(rig, "key", count);
    rig_run(rig, MINUTE);

    sim_disk_settings(rig->disk)->capacity = 0;
    rig_run(rig, 5 * SECOND);
    client_fill(rig, "more", 20, LARGE);
    ck_assert_ptr_null(rig_stats(rig).write_alarm);

    client_crash(rig);
    client_expect_filled(rig, "key", count);
    client_expect_filled(rig, "more", 20);
    rig_free(rig);
}
END_TEST

static void expect_deletes_to_make_room(struct rig *rig, size_t count)
{
    for (size_t i = 0; i < count; i += 3) {
        client_delete(rig, numbered("key", i).text);
    }
    rig_run(rig, 10 * SECOND);
    ck_assert_ptr_null(rig_stats(rig).write_alarm);
    client_fill(rig, "more", count / 10, LARGE);

    client_crash(rig);
    for (size_t i = 0; i < count; i++) {
        struct numbered key = numbered("key", i);
        client_expect(rig, key.text, i % 3 == 0 ? ABSENT : key.text);
    }
}

START_TEST(deleting_every_third_key_makes_room_on_a_full_disk)
{
    struct rig *rig = rig_new(_i);
    sim_disk_settings(rig->disk)->capacity = DISK_LIMIT + (size_t)_i * 333;
    client_open(rig);

    size_t count = fill_up(rig, LARGE);
    if (_i % 2 == 1) {
        client_crash(rig);
    }
    expect_deletes_to_make_room(rig, count);
    rig_free(rig);
}
END_TEST

START_TEST(deleting_every_third_key_makes_room_at_max_disk_size)
{
    struct rig *rig = rig_new(1);
    rig->config.max_disk_size = DISK_LIMIT;
    client_open(rig);

    size_t count = fill_up(rig, LARGE);
    ck_assert_ptr_nonnull(strstr(rig->error.message, "max-disk-size"));
    ck_assert_ptr_nonnull(rig_stats(rig).write_alarm);
    ck_assert_uint_gt(count * LARGE, DISK_LIMIT / 2);
    ck_assert_uint_le(sim_disk_used_bytes(rig->disk), DISK_LIMIT);

    expect_deletes_to_make_room(rig, count);
    rig_free(rig);
}
END_TEST

START_TEST(deletes_make_room_at_max_memory_size)
{
    struct rig *rig = rig_new(1);
    rig->config.segment_size = 64 * KIB;
    client_open(rig);
    rig_close(rig);
    rig->config.max_memory_size = MIB;
    client_open(rig);

    size_t count = fill_up(rig, 0);
    ck_assert_ptr_nonnull(strstr(rig->error.message, "max-memory-size"));
    client_expect_filled(rig, "key", count);

    for (size_t i = 0; i < count / 2; i++) {
        client_delete(rig, numbered("key", i).text);
    }
    rig_run(rig, 3 * rig->config.tomb_raider_period_ns);
    client_fill(rig, "more", count / 10, 0);
    rig_free(rig);
}
END_TEST

START_TEST(eviction_takes_the_soonest_expiry_and_never_a_record_without_one)
{
    enum {
        LASTING = 40,
        EXPIRING = 100,
        STRIDE = 37,
        ADDED = 40
    };
    struct rig *rig = rig_new(1);
    rig->config.max_disk_size = 2 * DISK_LIMIT;
    rig->config.evict_disk_pct = 32;
    client_open(rig);

    client_fill(rig, "lasting", LASTING, LARGE);
    for (size_t i = 0; i < EXPIRING; i++) {
        size_t rank = i * STRIDE % EXPIRING;
        ck_assert(client_try_put(rig, numbered("ttl", rank).text, "v", LARGE, (1 + rank) * HOUR));
    }
    client_fill(rig, "added", ADDED, LARGE);
    rig_run(rig, MINUTE);

    uint64_t evicted = rig_stats(rig).evicted;
    ck_assert_uint_gt(evicted, 0);
    ck_assert_uint_lt(evicted, EXPIRING);

    client_crash(rig);
    for (size_t rank = 0; rank < EXPIRING; rank++) {
        client_expect(rig, numbered("ttl", rank).text, rank < evicted ? ABSENT : "v");
    }

    size_t count = fill_up(rig, LARGE);
    rig_run(rig, MINUTE);
    ck_assert_uint_eq(rig_count(rig, NULL), LASTING + ADDED + count);
    client_expect_filled(rig, "lasting", LASTING);
    rig_free(rig);
}
END_TEST

START_TEST(steady_overwrites_keep_the_disk_within_two_and_a_half_times_the_data)
{
    enum {
        KEYS = 2000,
        SIZE = 500,
        OVERWRITES = 30000
    };
    struct rig *rig = rig_new(1);
    rig->config.segment_size = 32 * KIB;
    client_open(rig);
    client_fill(rig, "key", KEYS, SIZE);

    uint64_t peak = 0;
    for (size_t i = 0; i < OVERWRITES; i++) {
        struct numbered key =
            numbered("key", sim_random_below(scheduler_random(rig->scheduler), KEYS));
        client_put(rig, key.text, key.text, SIZE);
        peak = MAX(peak, sim_disk_used_bytes(rig->disk));
    }

    ck_assert_uint_le(peak, (uint64_t)KEYS * SIZE * 5 / 2);
    client_crash(rig);
    client_expect_filled(rig, "key", KEYS);
    rig_free(rig);
}
END_TEST

/* Overwrites random keys in one commit. */
static void flood(struct rig *rig, size_t keys, size_t count)
{
    uint8_t value[LARGE] = {0};
    struct store_access access = {0};
    for (size_t i = 0; i < count; i++) {
        struct numbered name =
            numbered("key", sim_random_below(scheduler_random(rig->scheduler), keys));
        struct store_key key = store_key_of(slice_of_text(name.text));
        struct record record = {.kind = RECORD_STRING, .body = slice_of(value, sizeof value)};
        store_put(rig->store, &key, &access, &record);
    }
    ck_assert(access.commit != 0 && rig_commit(rig, &access));
}

/* Clients that send a flood, wait for its replies, and send the next. */
START_TEST(commits_of_many_segments_do_not_outrun_defrag)
{
    enum {
        KEYS = 4000,
        FLOODS = 150,
        FLOOD_SIZE = 300
    };
    struct rig *rig = rig_new(1);
    rig->config.segment_size = 32 * KIB;
    rig->config.commit = _i == 0 ? COMMIT_DEVICE : COMMIT_ASYNC;
    client_open(rig);
    client_fill(rig, "key", KEYS, LARGE);

    uint64_t peak = 0;
    for (size_t i = 0; i < FLOODS; i++) {
        flood(rig, KEYS, FLOOD_SIZE);
        peak = MAX(peak, rig_stats(rig).disk_bytes);
    }

    ck_assert_uint_le(peak, (uint64_t)KEYS * LARGE * 5 / 2);
    rig_free(rig);
}
END_TEST

START_TEST(defrag_waits_for_the_end_of_a_rush_while_the_disk_is_mostly_needed)
{
    enum {
        KEYS = 16000,
        FLOOD_SIZE = 8000,
        FLOODS = 4
    };
    struct rig *rig = rig_new(1);
    rig->config.segment_size = MIB;
    client_open(rig);
    client_fill(rig, "still", KEYS, LARGE);

    for (size_t i = 0; i < FLOODS; i++) {
        flood(rig, KEYS, FLOOD_SIZE);
        rig_run(rig, 100 * MILLISECOND);
    }
    ck_assert_uint_eq(rig_stats(rig).segments_read, 0);
    uint64_t in_the_rush = rig_stats(rig).disk_bytes;

    rig_run(rig, 10 * SECOND);
    ck_assert_uint_lt(rig_stats(rig).disk_bytes, in_the_rush - 4 * MIB);
    rig_free(rig);
}
END_TEST

START_TEST(a_segment_with_nothing_needed_is_dropped_unread)
{
    struct rig *rig = rig_new(1);
    rig->config.defrag_lwm_pct = 1;
    client_open(rig);
    client_put(rig, "key", "outdated", LARGE);
    for (size_t i = 0; i < 50; i++) {
        client_put(rig, "key", "current", LARGE);
    }

    rig_run(rig, 10 * SECOND);
    ck_assert(!client_disk_holds(rig, "outdated"));
    ck_assert_uint_eq(rig_stats(rig).segments_read, 0);
    ck_assert_uint_le(rig_stats(rig).segments, 3);
    rig_free(rig);
}
END_TEST

static size_t zeros_at_end(struct rig *rig, const struct path *path)
{
    struct sim_file_view view = client_view(rig, path->text);
    return view.bytes.size - sim_file_written_size(&view);
}

START_TEST(zeros_lie_ahead_of_quick_commits_but_not_in_a_full_segment_or_after_a_start)
{
    const size_t many = 100;
    struct rig *rig = rig_new(1);
    rig->config.segment_size = 256 * KIB;
    client_open(rig);
    client_fill(rig, "early", 3, 10);
    struct path first = client_file_of(rig, "early0");
    ck_assert_uint_gt(zeros_at_end(rig, &first), many);

    client_fill(rig, "late", 300, LARGE);
    struct path last = client_file_of(rig, "late299");
    ck_assert_str_ne(first.text, last.text);
    ck_assert_uint_lt(zeros_at_end(rig, &first), many);
    ck_assert_uint_gt(zeros_at_end(rig, &last), many);

    client_crash(rig);
    ck_assert_uint_lt(zeros_at_end(rig, &last), many);
    client_expect_filled(rig, "early", 3);
    client_expect_filled(rig, "late", 300);
    ck_assert_uint_eq(rig_stats(rig).damaged, 0);
    rig_free(rig);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests,
                   zeros_lie_ahead_of_quick_commits_but_not_in_a_full_segment_or_after_a_start);
    tcase_add_loop_test(tests, a_full_disk_serves_reads_through_a_restart_and_recovers_unaided, 0,
                        12);
    tcase_add_loop_test(tests, deleting_every_third_key_makes_room_on_a_full_disk, 0, 12);
    tcase_add_test(tests, deleting_every_third_key_makes_room_at_max_disk_size);
    tcase_add_test(tests, deletes_make_room_at_max_memory_size);
    tcase_add_test(tests, eviction_takes_the_soonest_expiry_and_never_a_record_without_one);
    tcase_add_test(tests, steady_overwrites_keep_the_disk_within_two_and_a_half_times_the_data);
    tcase_add_loop_test(tests, commits_of_many_segments_do_not_outrun_defrag, 0, 2);
    tcase_add_test(tests, defrag_waits_for_the_end_of_a_rush_while_the_disk_is_mostly_needed);
    tcase_add_test(tests, a_segment_with_nothing_needed_is_dropped_unread);
}
