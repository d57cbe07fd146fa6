/* Failed writes, torn tails, flipped bits and missing files. */
#include "store/frame.h"
#include "store/replica.h"
#include "store/segment.h"
#include "tests/sim/store/client.h"

#include <stdlib.h>

#define LARGE 1000
#define SEEDS 20

START_TEST(a_write_that_failed_does_not_outlive_a_later_delete)
{
    struct rig *rig = client_start(_i);
    client_put(rig, "key", "first", 0);
    sim_disk_fail_after(rig->disk, SIM_ONLY(_i % 2 == 0 ? SIM_WRITE : SIM_SYNC), 0, 1 + _i % 3);
    ck_assert(!client_try_put(rig, "key", "failed", LARGE, 0));
    client_expect(rig, "key", "first");

    rig_run(rig, 5 * SECOND);
    client_delete(rig, "key");
    client_raid(rig, true);
    ck_assert_uint_eq(rig_stats(rig).tombstones, 0);

    rig_cut_power(rig, SIM_LOSE_SOME);
    client_open(rig);
    client_expect(rig, "key", ABSENT);
    ck_assert(!client_disk_holds(rig, "failed"));
    rig_free(rig);
}
END_TEST

START_TEST(a_sync_that_failed_is_not_believed_when_it_is_retried)
{
    struct rig *rig = client_start(_i);
    client_put(rig, "before", "before", 0);
    sim_disk_settings(rig->disk)->failed_sync_loss = SIM_LOSE_ALL;
    sim_disk_fail_after(rig->disk, SIM_ONLY(SIM_SYNC), 0, 1);
    ck_assert(!client_try_put(rig, "key", "failed", LARGE, 0));
    ck_assert_int_eq(rig->error.code, ERROR_IO);

    rig_run(rig, 5 * SECOND);
    client_put(rig, "after", "after", 0);
    client_crash(rig);
    client_expect(rig, "before", "before");
    client_expect(rig, "key", ABSENT);
    client_expect(rig, "after", "after");
    ck_assert_uint_eq(rig_stats(rig).damaged, 0);
    rig_free(rig);
}
END_TEST

static struct buffer copy_file(const struct sim_disk *disk, const char *path)
{
    struct sim_file_view view;
    ck_assert(sim_disk_view_file(disk, path, &view));

    size_t size = view.bytes.size;
    return (struct buffer){memory_copy(view.bytes.data, size), size, size};
}

static size_t written_size(struct rig *rig, const char *path)
{
    struct sim_file_view view = client_view(rig, path);
    return sim_file_written_size(&view);
}

static void expect_a_torn_tail_to_heal(struct rig *rig)
{
    client_open(rig);
    client_expect(rig, "key", "synced");
    client_put(rig, "new", "new", 0);

    client_crash(rig);
    client_expect(rig, "key", "synced");
    client_expect(rig, "new", "new");
    ck_assert_uint_eq(rig_stats(rig).damaged, 0);
    rig_close(rig);
}

START_TEST(a_tail_that_is_cut_or_zeroed_at_any_offset_loses_nothing_synced)
{
    struct rig *rig = client_start(1);
    client_put(rig, "key", "synced", 0);
    struct path path = client_file_of(rig, "synced");
    size_t synced_size = written_size(rig, path.text);
    client_put(rig, "key", "unsynced", 600);
    size_t whole_size = written_size(rig, path.text);
    rig_kill(rig);

    struct sim_disk *whole = sim_disk_clone(rig->disk, 0);
    for (size_t offset = synced_size; offset < whole_size; offset++) {
        struct buffer bytes = copy_file(whole, path.text);
        memset(bytes.data + offset, 0, bytes.size - offset);
        rig_replace_disk(rig, sim_disk_clone(whole, offset));
        sim_disk_set_file(rig->disk, path.text,
                          slice_of(bytes.data, _i == 0 ? offset : bytes.size));
        buffer_free(&bytes);

        expect_a_torn_tail_to_heal(rig);
    }
    sim_disk_free(whole);
    rig_free(rig);
}
END_TEST

static const struct {
    const char *key;
    const char *value;
} small_store[] = {
    {"updated", "newer"}, {"deleted", ABSENT}, {"set:truncated", ABSENT},
    {"expired", ABSENT},  {"kept", "kept"},    {"last", "newer"},
};

/* Two segments and more, where each key but one has an older copy. It is stopped cleanly, so that
 * the very last commit holds no record. */
static struct rig *make_small_store(void)
{
    struct rig *rig = rig_new(1);
    rig->config.defrag_lwm_pct = 1;
    client_open(rig);
    for (size_t i = 0; i < COUNT_OF(small_store); i++) {
        bool is_kept = strcmp(small_store[i].key, "kept") == 0;
        client_put(rig, small_store[i].key, is_kept ? "kept" : "older", 0);
    }

    client_put(rig, "updated", "newer", 0);
    client_delete(rig, "deleted");
    client_fill(rig, "filler", 4, LARGE);
    client_truncate(rig, "set", 0);
    client_put_expiring(rig, "expired", "newer", MILLISECOND);
    client_put(rig, "last", "newer", 0);
    rig_run(rig, SECOND);
    ck_assert(rig_close(rig));
    return rig;
}

/* The file that reserves room on the disk does not. */
static bool holds_data(const char *path)
{
    return strstr(path, SEGMENT_SUFFIX) != NULL || strstr(path, SUMMARY_SUFFIX) != NULL;
}

/* Returns how many keys fail to be read. */
static size_t expect_nothing_wrong(struct rig *rig, const char *path, size_t offset)
{
    size_t failures = 0;
    for (size_t i = 0; i < COUNT_OF(small_store); i++) {
        struct numbered found = client_get(rig, small_store[i].key);
        if (strcmp(found.text, FAILED) == 0 && rig->error.code == ERROR_DAMAGED) {
            failures++;
        } else if (strcmp(found.text, small_store[i].value) != 0) {
            ck_abort_msg("with byte %zu of %s damaged, %s is %s", offset, path, small_store[i].key,
                         found.text);
        }
    }
    return failures;
}

static void check_one_flip(struct rig *rig, const char *path, size_t offset)
{
    sim_process_clear_log(rig->process);
    rig->options.read_only = true;
    client_open(rig);
    uint64_t damaged = store_inspect(rig->store, &(struct store_inspector){0});
    rig_close(rig);

    rig->options.read_only = false;
    client_open(rig);
    size_t failures = expect_nothing_wrong(rig, path, offset);
    bool has_warned = sim_process_has_warned(rig->process, "");
    if (failures > 1 || (damaged == 0 && !has_warned) || (failures > 0 && !has_warned)) {
        ck_abort_msg("byte %zu of %s: %zu keys fail, inspection finds %d, warned: %d", offset, path,
                     failures, (int)damaged, has_warned);
    }

    /* Rewriting the damaged files must not bring an older copy to light either. */
    client_raid(rig, true);
    client_crash(rig);
    ck_assert_uint_le(expect_nothing_wrong(rig, path, offset), 1);
    rig_close(rig);
}

START_TEST(a_flipped_bit_anywhere_is_reported_and_never_served)
{
    struct rig *rig = make_small_store();
    struct sim_disk *whole = sim_disk_clone(rig->disk, 0);

    struct sim_file_view file;
    for (size_t at = 0; sim_disk_next_file(whole, &at, &file);) {
        size_t size = holds_data(file.path) ? file.bytes.size : 0;
        for (size_t offset = 0; offset < size; offset++) {
            rig_replace_disk(rig, sim_disk_clone(whole, offset));
            sim_disk_flip_bit(rig->disk, file.path, offset, offset * 5 % 8);
            check_one_flip(rig, file.path, offset);
        }
    }
    sim_disk_free(whole);
    rig_free(rig);
}
END_TEST

static void overwrite(struct rig *rig, const char *path, size_t offset, size_t size, uint8_t fill)
{
    struct disk *disk = rig->options.disk;
    struct file *file = disk->open(disk, path, OPEN_WRITE, &rig->error);
    for (size_t i = 0; i < size; i++) {
        ck_assert(disk->write(file, offset + i, slice_of(&fill, 1), &rig->error));
    }
    ck_assert(disk->sync(file, &rig->error));
    disk->close(file);
}

static void check_destroyed_stretch(struct rig *rig)
{
    sim_process_clear_log(rig->process);
    client_open(rig);
    for (size_t i = 0; i < COUNT_OF(small_store); i++) {
        struct numbered found = client_get(rig, small_store[i].key);
        bool is_right = strcmp(found.text, small_store[i].value) == 0;
        bool is_plausible = strcmp(found.text, FAILED) == 0 || strcmp(found.text, ABSENT) == 0 ||
                            strcmp(found.text, "older") == 0;
        ck_assert(is_right || (is_plausible && sim_process_has_warned(rig->process, "")));
    }

    client_put(rig, "new", "new", 0);
    client_raid(rig, true);
    client_crash(rig);
    client_expect(rig, "new", "new");
    rig_close(rig);
}

START_TEST(a_destroyed_stretch_loses_nothing_silently_and_the_store_goes_on)
{
    enum {
        STRETCH = 64
    };
    struct rig *rig = make_small_store();
    struct sim_disk *whole = sim_disk_clone(rig->disk, 0);

    struct sim_file_view file;
    for (size_t at = 0; sim_disk_next_file(whole, &at, &file);) {
        for (size_t offset = 0; holds_data(file.path) && offset < file.bytes.size;
             offset += STRETCH / 2) {
            rig_replace_disk(rig, sim_disk_clone(whole, offset));
            overwrite(rig, file.path, offset, MIN(STRETCH, file.bytes.size - offset),
                      _i == 0 ? 0 : 'x');
            check_destroyed_stretch(rig);
        }
    }
    sim_disk_free(whole);
    rig_free(rig);
}
END_TEST

START_TEST(a_truncation_that_is_destroyed_under_a_running_store_stays_in_force)
{
    struct rig *rig = client_start(1);
    client_put(rig, "set:key", "older", 0);
    client_fill(rig, "lasting", 5, LARGE);
    for (size_t i = 0; i < 4; i++) {
        client_put(rig, "churn", "churn", LARGE);
    }
    client_put(rig, "churn", "beside the truncation", 0);
    struct path path = client_file_of(rig, "beside the truncation");
    size_t start = written_size(rig, path.text);
    client_truncate(rig, "set", 0);
    overwrite(rig, path.text, start, written_size(rig, path.text) - start, 'x');

    for (size_t i = 0; i < 20; i++) {
        client_put(rig, "churn", "churn", LARGE);
    }
    rig_run(rig, 5 * SECOND);
    ck_assert_ptr_nonnull(rig_stats(rig).damage_alarm);

    client_crash(rig);
    ck_assert(client_disk_holds(rig, "older"));
    client_expect(rig, "set:key", ABSENT);
    rig_free(rig);
}
END_TEST

static struct rig *start_with_a_damaged_value(void)
{
    struct rig *rig = client_start(1);
    client_put(rig, "key", "fragile", 0);
    client_fill(rig, "filler", 20, LARGE);
    rig_close(rig);

    struct path path = client_file_of(rig, "fragile");
    sim_disk_flip_bit(rig->disk, path.text, client_offset_of(rig, "fragile"), 0);
    client_open(rig);
    return rig;
}

START_TEST(a_damaged_value_is_found_without_a_client_reading_it)
{
    struct rig *rig = start_with_a_damaged_value();
    ck_assert_ptr_null(rig_stats(rig).damage_alarm);

    rig_run(rig, 10 * MINUTE);
    ck_assert_ptr_nonnull(rig_stats(rig).damage_alarm);
    ck_assert(sim_process_has_warned(rig->process, "'key' is lost"));
    client_expect_filled(rig, "filler", 20);
    rig_free(rig);
}
END_TEST

START_TEST(a_damaged_record_is_healed_by_a_write_or_a_delete)
{
    struct rig *rig = start_with_a_damaged_value();
    client_expect(rig, "key", FAILED);
    ck_assert_ptr_nonnull(rig_stats(rig).damage_alarm);
    if (_i == 0) {
        client_put(rig, "key", "healed", 0);
    } else {
        client_delete(rig, "key");
    }

    client_crash(rig);
    client_expect(rig, "key", _i == 0 ? "healed" : ABSENT);
    client_expect_filled(rig, "filler", 20);
    rig_free(rig);
}
END_TEST

/* In the second round the record expires while it is keyless. */
START_TEST(a_record_whose_key_is_destroyed_stays_in_its_set)
{
    struct rig *rig = client_start(1);
    rig->config.tomb_raider_eligible_age_ns = DAY;
    client_put_expiring(rig, "set:key", "fragile", _i == 0 ? DAY : MINUTE);
    client_fill(rig, "filler", 20, LARGE);
    rig_run(rig, SECOND);
    rig_close(rig);

    const char *key_and_value = "set:keyfragile";
    overwrite(rig, client_file_of(rig, key_and_value).text, client_offset_of(rig, key_and_value),
              strlen("set:key"), 'x');

    client_open(rig);
    client_expect(rig, "set:key", FAILED);
    rig_run(rig, 2 * MINUTE);
    client_raid(rig, true);
    client_crash(rig);

    struct store_item item;
    struct digest digest = digest_of(slice_of_text("set:key"));
    ck_assert(store_find_item(rig->store, &digest, &item));
    ck_assert(slice_equal(item.group.set, slice_of_text("set")));
    client_truncate(rig, "set", 0);
    client_expect(rig, "set:key", ABSENT);
    rig_free(rig);
}
END_TEST

START_TEST(a_missing_segment_is_reported_and_the_rest_is_served)
{
    static const char *const victims[] = {"oldest", "middle", "newest"};
    struct rig *rig = client_start(1);
    for (size_t i = 0; i < COUNT_OF(victims); i++) {
        client_fill(rig, numbered("filler", i).text, i == 0 ? 0 : 10, LARGE);
        client_put(rig, victims[i], victims[i], 0);
    }
    rig_close(rig);

    sim_disk_wipe(rig->disk, client_file_of(rig, victims[_i]).text);
    client_open(rig);
    ck_assert_ptr_nonnull(rig_stats(rig).damage_alarm);
    ck_assert(sim_process_has_warned(rig->process, "missing"));
    client_expect(rig, victims[(_i + 1) % 3], victims[(_i + 1) % 3]);
    client_put(rig, "new", "new", 0);
    rig_free(rig);
}
END_TEST

START_TEST(a_newer_format_is_refused_untouched)
{
    struct rig *rig = client_start(1);
    client_put(rig, "oldest", "oldest", 0);
    client_fill(rig, "filler", 10, LARGE);
    client_put(rig, "newest", "newest", 0);
    rig_kill(rig);

    enum {
        AT_FORMAT = 8,
        AT_CHECKSUM = 12
    };
    struct path path = client_file_of(rig, _i == 0 ? "oldest" : "newest");
    struct buffer bytes = copy_file(rig->disk, path.text);
    bytes.data[AT_FORMAT] = STORE_FORMAT + 1;
    uint32_t sum = htole32((uint32_t)checksum(slice_of(bytes.data, AT_CHECKSUM), 0));
    memcpy(bytes.data + AT_CHECKSUM, &sum, sizeof sum);
    sim_disk_set_file(rig->disk, path.text, buffer_slice(&bytes));
    buffer_free(&bytes);

    sim_disk_reset_counts(rig->disk);
    ck_assert(!rig_open(rig));
    ck_assert_int_eq(rig->error.code, ERROR_UNSUPPORTED);
    ck_assert_uint_eq(sim_disk_count(rig->disk, SIM_ANY_CHANGE), 0);
    rig_free(rig);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_write_that_failed_does_not_outlive_a_later_delete, 0, SEEDS);
    tcase_add_loop_test(tests, a_sync_that_failed_is_not_believed_when_it_is_retried, 0, 3);
    tcase_add_loop_test(tests, a_tail_that_is_cut_or_zeroed_at_any_offset_loses_nothing_synced, 0,
                        2);
    tcase_add_test(tests, a_flipped_bit_anywhere_is_reported_and_never_served);
    tcase_add_loop_test(tests, a_destroyed_stretch_loses_nothing_silently_and_the_store_goes_on, 0,
                        2);
    tcase_add_test(tests, a_truncation_that_is_destroyed_under_a_running_store_stays_in_force);
    tcase_add_test(tests, a_damaged_value_is_found_without_a_client_reading_it);
    tcase_add_loop_test(tests, a_damaged_record_is_healed_by_a_write_or_a_delete, 0, 2);
    tcase_add_loop_test(tests, a_record_whose_key_is_destroyed_stays_in_its_set, 0, 2);
    tcase_add_loop_test(tests, a_missing_segment_is_reported_and_the_rest_is_served, 0, 3);
    tcase_add_loop_test(tests, a_newer_format_is_refused_untouched, 0, 2);
}
