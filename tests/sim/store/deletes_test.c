/* What was deleted, expired or truncated stays gone, and then leaves the disk. The marks and the
 * generations that keep it so outlast restarts. */
#include "store/replica.h"
#include "store/truncation.h"
#include "tests/sim/store/client.h"

#define LISTING_ORDERS 12
#define LARGE 1000

/* Fills the current segment with records that stay, so that defrag leaves it alone. */
static void bury(struct rig *rig, const char *prefix)
{
    client_fill(rig, prefix, 5, LARGE);
}

/* Fills segments with records that die at once. */
static void churn(struct rig *rig)
{
    for (size_t i = 0; i < 30; i++) {
        client_put(rig, "churn", "churn", LARGE);
    }
    rig_run(rig, 5 * SECOND);
}

static void expect_through_restarts(struct rig *rig, const char *key, const char *value)
{
    for (size_t round = 0; round < 3; round++) {
        client_expect(rig, key, value);
        client_crash(rig);
        client_expect(rig, key, value);
        churn(rig);
        client_raid(rig, round == 1);
    }
    client_crash(rig);
    client_expect(rig, key, value);
}

START_TEST(a_cold_start_finds_the_newest_update)
{
    struct rig *rig = client_start(_i);
    client_put(rig, "key", "first", 0);
    bury(rig, "a");
    client_put(rig, "key", "second", 0);
    bury(rig, "b");

    expect_through_restarts(rig, "key", "second");
    rig_free(rig);
}
END_TEST

START_TEST(a_cold_start_finds_a_record_that_was_deleted_and_made_again)
{
    struct rig *rig = client_start(_i);
    for (size_t i = 0; i < 3; i++) {
        client_put(rig, "key", "first", 0);
    }
    bury(rig, "a");
    client_delete(rig, "key");
    bury(rig, "b");
    client_put(rig, "key", "again", 0);

    expect_through_restarts(rig, "key", "again");
    rig_free(rig);
}
END_TEST

START_TEST(a_record_that_was_updated_often_stays_deleted)
{
    struct rig *rig = client_start(_i);
    for (size_t i = 0; i < 5; i++) {
        client_put(rig, "key", numbered("value", i).text, 0);
        bury(rig, numbered("round", i).text);
    }
    client_delete(rig, "key");

    expect_through_restarts(rig, "key", ABSENT);
    rig_free(rig);
}
END_TEST

static void expire_over_older_copy(uint64_t seed, uint64_t first_ttl_ns)
{
    struct rig *rig = client_start(seed);
    client_put_expiring(rig, "key", "lasting", first_ttl_ns);
    bury(rig, "a");
    churn(rig);
    client_put_expiring(rig, "key", "brief", SECOND);
    churn(rig);
    client_raid(rig, false);

    expect_through_restarts(rig, "key", ABSENT);
    rig_free(rig);
}

START_TEST(a_record_that_was_given_a_ttl_stays_expired)
{
    expire_over_older_copy(_i, 0);
}
END_TEST

START_TEST(a_record_that_was_given_a_shorter_ttl_stays_expired)
{
    expire_over_older_copy(_i, DAY);
}
END_TEST

START_TEST(a_tombstone_amid_churn_is_held_by_a_copy_among_lasting_data)
{
    struct rig *rig = client_start(1);
    client_put(rig, "key", "secret", 0);
    bury(rig, "a");
    churn(rig);
    client_delete(rig, "key");
    churn(rig);

    struct raid_report report = client_raid(rig, false);
    ck_assert_uint_eq(report.held[HOLD_OLDER_COPY], 1);
    client_crash(rig);
    client_expect(rig, "key", ABSENT);

    ck_assert_uint_ge(client_raid(rig, true).segments_erased, 1);
    ck_assert(!client_disk_holds(rig, "secret"));
    ck_assert_uint_eq(rig_stats(rig).tombstones, 0);
    client_crash(rig);
    client_expect(rig, "key", ABSENT);
    client_expect_filled(rig, "a", 5);
    rig_free(rig);
}
END_TEST

START_TEST(an_idle_store_sheds_its_tombstones_and_its_files)
{
    struct rig *rig = client_start(1);
    client_fill(rig, "key", 500, LARGE);
    uint64_t full_size = sim_disk_used_bytes(rig->disk);
    for (size_t i = 0; i < 500; i++) {
        client_delete(rig, numbered("key", i).text);
    }

    rig_run(rig, 5 * rig->config.tomb_raider_period_ns);
    ck_assert_uint_eq(rig_stats(rig).tombstones, 0);
    ck_assert_uint_lt(sim_disk_used_bytes(rig->disk), full_size / 20);

    client_crash(rig);
    ck_assert_uint_eq(rig_count(rig, NULL), 0);
    rig_free(rig);
}
END_TEST

START_TEST(a_store_that_restarts_often_still_erases_and_reaps)
{
    struct rig *rig = rig_new(1);
    rig->config.erase_within_ns = 10 * MINUTE;
    client_open(rig);
    client_put(rig, "key", "secret", 0);
    bury(rig, "a");
    client_delete(rig, "key");

    for (size_t i = 0; i < 30; i++) {
        client_crash(rig);
        rig_run(rig, 20 * SECOND);
    }
    ck_assert(!client_disk_holds(rig, "secret"));

    client_crash(rig);
    rig_run(rig, 20 * SECOND);
    ck_assert_uint_eq(rig_stats(rig).tombstones, 0);
    ck_assert_uint_le(rig_stats(rig).segments, 8);
    rig_free(rig);
}
END_TEST

START_TEST(an_earlier_cutoff_does_not_undo_a_truncation)
{
    struct rig *rig = client_start(_i);
    client_put(rig, "user:early", "early", 0);
    client_put(rig, "user:between", "between", 0);
    client_put(rig, "user:late", "late", 0);
    bury(rig, "a");
    uint64_t early = client_stat(rig, "user:early").version.stamp;

    client_truncate(rig, "user", client_stat(rig, "user:between").version.stamp);
    bury(rig, "b");
    client_truncate(rig, "user", early);

    expect_through_restarts(rig, "user:between", ABSENT);
    client_expect(rig, "user:early", ABSENT);
    client_expect(rig, "user:late", "late");
    rig_free(rig);
}
END_TEST

static void receive(struct rig *rig, const char *site, struct record record)
{
    record.version =
        (struct version){store_now_ms(rig->store) * MILLISECOND, floor_origin(site_id(site)) | 1};
    struct digest digest = record_digest(&record);
    ck_assert(store_apply(rig->store, &record, &digest, &rig->error));
    rig_run(rig, SECOND);
}

/* A peer reconciles when that time moves, and can subtract only what the marks cover. */
START_TEST(a_late_write_is_announced_again_once_the_marks_cover_it)
{
    struct rig *rig = client_start(1);
    client_put(rig, "key", "value", 0);
    struct record late = {.kind = RECORD_STRING, .key = slice_of_text("key"), .generation = 1};
    late.version =
        (struct version){client_stat(rig, "key").version.stamp, floor_origin(site_id("west")) | 1};
    client_delete(rig, "key");
    client_raid(rig, true);

    struct digest digest = record_digest(&late);
    ck_assert(store_apply(rig->store, &late, &digest, &rig->error));
    uint64_t arrived_at = store_history(rig->store).late_write_at;
    ck_assert_uint_ne(arrived_at, 0);

    struct marks cut = {0};
    struct key_group group = {{0}, digest_partition(&digest)};
    marks_raise(&cut, group, late.version.origin, MARK_WRITES, late.version.stamp - 1);
    ck_assert(store_merge_marks(rig->store, &cut, false, &rig->error));
    ck_assert_uint_eq(store_history(rig->store).late_write_at, arrived_at);

    marks_raise(&cut, group, late.version.origin, MARK_WRITES, late.version.stamp);
    ck_assert(store_merge_marks(rig->store, &cut, false, &rig->error));
    ck_assert_uint_gt(store_history(rig->store).late_write_at, arrived_at);
    marks_free(&cut);
    rig_free(rig);
}
END_TEST

START_TEST(a_truncation_that_spares_a_site_outlasts_the_values_that_it_hides)
{
    struct rig *rig = client_start(1);
    struct record record = {.kind = RECORD_STRING, .body = slice_of_text("value"), .generation = 1};
    record.key = slice_of_text("spared");
    receive(rig, "north", record);
    record.key = slice_of_text("key");
    receive(rig, "west", record);
    bury(rig, "a");
    churn(rig);

    struct truncation truncation = {.cutoff = store_now_ms(rig->store) * MILLISECOND};
    struct buffer key = {0};
    truncation_add_site(&truncation, site_id("west"));
    truncation_encode(&truncation, &key);
    receive(rig, "west", (struct record){.kind = RECORD_TRUNCATION, .key = buffer_slice(&key)});
    truncation_free(&truncation);
    buffer_free(&key);

    client_raid(rig, false);
    churn(rig);
    expect_through_restarts(rig, "key", ABSENT);
    client_expect(rig, "spared", "value");
    rig_free(rig);
}
END_TEST

START_TEST(the_marks_still_cover_a_write_after_several_starts)
{
    struct rig *rig = client_start(1);
    client_put(rig, "first", "first", 0);
    client_put(rig, "second", "second", 0);
    struct version version = client_stat(rig, "second").version;

    for (size_t i = 0; i < 3; i++) {
        client_crash(rig);
        client_put(rig, "other", "other", 0);
        ck_assert(marks_cover(store_history(rig->store).durable_marks,
                              key_group_of(slice_of_text("")), RECORD_STRING, version));
    }
    rig_free(rig);
}
END_TEST

START_TEST(a_raid_reads_no_segment)
{
    struct rig *rig = rig_new(1);
    rig->config.tomb_raider_period_ns = DAY;
    client_open(rig);
    client_fill(rig, "key", 400, 200);
    for (size_t i = 0; i < 400; i += 20) {
        client_delete(rig, numbered("key", i).text);
    }
    rig_run(rig, MINUTE);

    sim_disk_reset_counts(rig->disk);
    ck_assert_uint_eq(client_raid(rig, false).held[HOLD_OLDER_COPY], 20);

    struct sim_file_view view;
    for (size_t at = 0; sim_disk_next_file(rig->disk, &at, &view);) {
        ck_assert_msg(view.reads == 0, "%s was read", view.path);
    }
    rig_free(rig);
}
END_TEST

START_TEST(the_generation_rises_through_a_tombstone_and_a_restart)
{
    struct rig *rig = rig_new(_i);
    rig->config.conflict_policy = CONFLICT_GENERATION;
    rig->config.tomb_raider_eligible_age_ns = HOUR;
    client_open(rig);

    client_put(rig, "key", "first", 0);
    bury(rig, "a");
    client_delete(rig, "key");
    ck_assert_uint_eq(client_stat(rig, "key").generation, 2);
    bury(rig, "b");

    /* The clock has no say under this policy. */
    sim_process_set_clock_offset(rig->process, -(int64_t)DAY);
    client_crash(rig);
    client_put(rig, "key", "third", 0);

    expect_through_restarts(rig, "key", "third");
    ck_assert_uint_eq(client_stat(rig, "key").generation, 3);
    rig_free(rig);
}
END_TEST

START_TEST(a_reaped_tombstone_of_a_higher_generation_does_not_hide_a_new_record)
{
    struct rig *rig = rig_new(_i);
    rig->config.conflict_policy = CONFLICT_GENERATION;
    client_open(rig);

    for (size_t i = 0; i < 5; i++) {
        client_put(rig, "key", "old", LARGE);
    }
    churn(rig);
    client_delete(rig, "key");
    bury(rig, "a");
    client_raid(rig, true);
    ck_assert_uint_eq(rig_stats(rig).tombstones, 0);
    client_put(rig, "key", "new", 0);

    expect_through_restarts(rig, "key", "new");
    rig_free(rig);
}
END_TEST

START_TEST(generations_decide_only_between_sites)
{
    struct rig *rig = rig_new(1);
    rig->config.conflict_policy = CONFLICT_GENERATION;
    client_open(rig);

    struct record record = {.kind = RECORD_STRING, .key = slice_of_text("key"), .generation = 5};
    receive(rig, "west", record);
    record.generation = 4;
    receive(rig, "north", record);
    ck_assert_uint_eq(client_stat(rig, "key").generation, 5);

    /* West has deleted the record, reaped, and made it again. */
    record.generation = 1;
    receive(rig, "west", record);
    client_crash(rig);
    ck_assert_uint_eq(client_stat(rig, "key").generation, 1);
    rig_free(rig);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, generations_decide_only_between_sites);
    tcase_add_loop_test(tests, a_cold_start_finds_the_newest_update, 0, LISTING_ORDERS);
    tcase_add_loop_test(tests, a_cold_start_finds_a_record_that_was_deleted_and_made_again, 0,
                        LISTING_ORDERS);
    tcase_add_loop_test(tests, a_record_that_was_updated_often_stays_deleted, 0, LISTING_ORDERS);
    tcase_add_loop_test(tests, a_record_that_was_given_a_ttl_stays_expired, 0, LISTING_ORDERS);
    tcase_add_loop_test(tests, a_record_that_was_given_a_shorter_ttl_stays_expired, 0,
                        LISTING_ORDERS);
    tcase_add_test(tests, a_tombstone_amid_churn_is_held_by_a_copy_among_lasting_data);
    tcase_add_test(tests, an_idle_store_sheds_its_tombstones_and_its_files);
    tcase_add_test(tests, a_store_that_restarts_often_still_erases_and_reaps);
    tcase_add_loop_test(tests, an_earlier_cutoff_does_not_undo_a_truncation, 0, LISTING_ORDERS);
    tcase_add_test(tests, a_late_write_is_announced_again_once_the_marks_cover_it);
    tcase_add_test(tests, a_truncation_that_spares_a_site_outlasts_the_values_that_it_hides);
    tcase_add_test(tests, the_marks_still_cover_a_write_after_several_starts);
    tcase_add_test(tests, a_raid_reads_no_segment);
    tcase_add_loop_test(tests, the_generation_rises_through_a_tombstone_and_a_restart, 0, 3);
    tcase_add_loop_test(tests, a_reaped_tombstone_of_a_higher_generation_does_not_hide_a_new_record,
                        0, 3);
}
