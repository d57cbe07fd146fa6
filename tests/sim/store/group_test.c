/* Groups of writes, and watches. */
#include "tests/sim/store/client.h"

#define KEY_COUNT 12
#define VALUE_SIZE 1500 /* so that a group is larger than a segment */
#define ROUNDS 6

static bool put(struct rig *rig, const char *key, const char *text, size_t size,
                struct store_access *access)
{
    struct buffer value = {0};
    memset(buffer_reserve(&value, size), '.', size);
    memcpy(value.data, text, strlen(text));

    struct store_key stored = store_key_of(slice_of_text(key));
    struct record record = {.kind = RECORD_STRING, .body = slice_of(value.data, size)};
    bool is_done = store_put(rig->store, &stored, access, &record) == STORE_OK;
    buffer_free(&value);
    return is_done;
}

static bool drop(struct rig *rig, const char *key, struct store_access *access)
{
    struct store_key stored = store_key_of(slice_of_text(key));
    return store_delete(rig->store, &stored, RECORD_DELETED, access) != STORE_FAILED;
}

/* Gives every key the round's name, but for one, which is deleted. Each is read first, as a
 * transaction would, from a disk that has nothing cached. */
static bool write_round(struct rig *rig, size_t round)
{
    struct store_access access = {.may_block = true};
    bool is_whole = true;

    store_begin(rig->store);
    for (size_t i = 0; is_whole && i < KEY_COUNT; i++) {
        struct numbered key = numbered("key", i);
        struct digest digest = digest_of(slice_of_text(key.text));
        struct record old;
        is_whole =
            store_get(rig->store, &digest, &access, &old) != STORE_FAILED &&
            (i == round ? drop(rig, key.text, &access)
                        : put(rig, key.text, numbered("round", round).text, VALUE_SIZE, &access));
    }
    if (!is_whole) {
        store_undo(rig->store);
    }
    store_end(rig->store);
    return is_whole && rig_commit(rig, &access);
}

/* Fails the test unless all keys are of one round. */
static size_t round_on_show(struct rig *rig)
{
    size_t round = 0;
    while (round < ROUNDS &&
           strcmp(client_get(rig, numbered("key", round).text).text, ABSENT) != 0) {
        round++;
    }

    struct numbered name = numbered("round", round);
    for (size_t i = 0; i < KEY_COUNT; i++) {
        client_expect(rig, numbered("key", i).text, i == round ? ABSENT : name.text);
    }
    return round;
}

static struct rig *start_with_round_zero(uint64_t seed)
{
    struct rig *rig = client_start(seed);
    sim_disk_settings(rig->disk)->cache_miss_percent = 100;
    ck_assert(write_round(rig, 0));
    return rig;
}

/* Returns the last round that was acknowledged. Defrag runs between the rounds. */
static size_t write_rounds(struct rig *rig)
{
    size_t round = 0;
    while (round + 1 < ROUNDS && write_round(rig, round + 1)) {
        round++;
        rig_run(rig, 150 * MILLISECOND);
    }
    return round;
}

START_TEST(a_power_cut_at_any_operation_leaves_whole_groups)
{
    bool has_died = true;
    for (uint64_t skip = 0; has_died; skip++) {
        struct rig *rig = start_with_round_zero(skip);
        sim_disk_kill_after(rig->disk, SIM_ANY_OPERATION, skip);
        size_t acknowledged = write_rounds(rig);
        has_died = sim_disk_is_dead(rig->disk);
        ck_assert(has_died || sim_disk_count(rig->disk, SIM_ONLY(SIM_REMOVE)) > 0);

        rig_cut_power(rig, (enum sim_loss)_i);
        client_open(rig);
        size_t round = round_on_show(rig);
        ck_assert(round == acknowledged || round == acknowledged + 1);
        rig_free(rig);
    }
}
END_TEST

START_TEST(an_error_at_any_operation_leaves_whole_groups)
{
    bool has_failed = true;
    for (uint64_t skip = 0; has_failed; skip++) {
        struct rig *rig = start_with_round_zero(skip);
        sim_disk_fail_after(rig->disk, SIM_ANY_OPERATION, skip, 1);
        size_t acknowledged = write_rounds(rig);
        has_failed = sim_disk_failure_count(rig->disk) > 0;

        sim_disk_fail_after(rig->disk, 0, 0, 0);
        ck_assert_uint_eq(round_on_show(rig), acknowledged);
        rig_run(rig, SECOND);
        client_crash(rig);
        ck_assert_uint_eq(round_on_show(rig), acknowledged);
        rig_free(rig);
    }
}
END_TEST

START_TEST(a_group_that_runs_out_of_room_changes_nothing)
{
    struct rig *rig = start_with_round_zero(1);
    rig_run(rig, SECOND);
    size_t room = (size_t)(_i / 2 + 1) * VALUE_SIZE;
    if (_i % 2 == 0) {
        sim_disk_settings(rig->disk)->capacity = sim_disk_used_bytes(rig->disk) + room;
    } else {
        rig->config.max_disk_size = (rig_stats(rig).disk_bytes + room) * 4 / 3;
    }

    ck_assert(!write_round(rig, 1));
    ck_assert_uint_eq(round_on_show(rig), 0);
    client_crash(rig);
    ck_assert_uint_eq(round_on_show(rig), 0);
    rig_free(rig);
}
END_TEST

START_TEST(an_undone_group_leaves_no_trace)
{
    struct rig *rig = start_with_round_zero(1);
    struct store_access access = {0};
    ck_assert(put(rig, "set:before", "before", 10, &access));

    store_begin(rig->store);
    ck_assert(put(rig, "key1", "undone", 10, &access) && drop(rig, "key2", &access));
    ck_assert(store_truncate(rig->store, NULL, 0, &access) == STORE_OK);
    ck_assert(put(rig, "other:new", "undone", 10, &access));
    store_undo(rig->store);
    ck_assert(!store_has_written(rig->store));
    ck_assert(put(rig, "set:after", "after", 10, &access));
    store_end(rig->store);

    /* Fills the segment, so that the next start reads its summary. */
    client_fill(rig, "filler", 30, VALUE_SIZE);
    for (int start = 0; start < 2; start++) {
        rig_run(rig, SECOND);
        ck_assert_uint_eq(round_on_show(rig), 0);
        client_expect(rig, "set:before", "before");
        client_expect(rig, "set:after", "after");
        client_expect(rig, "other:new", ABSENT);
        ck_assert_uint_eq(rig_count(rig, &(struct slice){(const uint8_t *)"set", 3}), 2);
        ck_assert(!client_disk_holds(rig, "undone"));
        client_crash(rig);
    }
    rig_free(rig);
}
END_TEST

START_TEST(a_condensed_group_keeps_the_last_write_of_each_key)
{
    struct rig *rig = start_with_round_zero(1);
    struct store_access access = {0};
    const size_t writes = 12000;

    store_begin(rig->store);
    ck_assert(drop(rig, "key1", &access));
    for (size_t i = 0; i < writes; i++) {
        ck_assert(put(rig, numbered("hot", i % 3).text, numbered("", i).text, VALUE_SIZE, &access));
        store_condense(rig->store);
    }
    store_end(rig->store);
    ck_assert_uint_lt(rig_stats(rig).disk_bytes, 2 * MIB);
    ck_assert(rig_commit(rig, &access));

    client_crash(rig);
    client_expect(rig, "key1", ABSENT);
    for (size_t i = writes - 3; i < writes; i++) {
        struct numbered last = numbered("", i);
        client_expect(rig, numbered("hot", i % 3).text, last.text);
    }
    ck_assert_uint_eq(client_stat(rig, "hot0").generation, writes / 3);
    rig_free(rig);
}
END_TEST

static struct store_watch watch(struct rig *rig, const char *key)
{
    struct digest digest = digest_of(slice_of_text(key));
    return store_watch(rig->store, &digest);
}

START_TEST(a_watch_sees_every_change_and_no_defrag)
{
    struct rig *rig = client_start(1);
    client_put(rig, "still", "still", VALUE_SIZE);
    client_put(rig, "set:truncated", "value", 10);
    client_put_expiring(rig, "expired", "value", SECOND);
    struct path first_file = client_file_of(rig, "still");
    struct store_watch unchanged[] = {watch(rig, "still"), watch(rig, "absent")};
    struct store_watch changed[] = {watch(rig, "set:truncated"), watch(rig, "expired"),
                                    watch(rig, "reaped")};

    client_put(rig, "reaped", "value", 10);
    client_delete(rig, "reaped");
    client_truncate(rig, "set", 0);
    rig_run(rig, 2 * SECOND);
    client_raid(rig, true);
    ck_assert_str_ne(client_file_of(rig, "still").text, first_file.text);

    for (size_t i = 0; i < COUNT_OF(unchanged); i++) {
        ck_assert(!store_has_changed(rig->store, &unchanged[i]));
        store_unwatch(rig->store, &unchanged[i]);
    }
    for (size_t i = 0; i < COUNT_OF(changed); i++) {
        ck_assert(store_has_changed(rig->store, &changed[i]));
        store_unwatch(rig->store, &changed[i]);
    }
    rig_free(rig);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_power_cut_at_any_operation_leaves_whole_groups, SIM_LOSE_SOME,
                        SIM_LOSE_NONE + 1);
    tcase_add_test(tests, an_error_at_any_operation_leaves_whole_groups);
    tcase_add_loop_test(tests, a_group_that_runs_out_of_room_changes_nothing, 0, 12);
    tcase_add_test(tests, an_undone_group_leaves_no_trace);
    tcase_add_test(tests, a_condensed_group_keeps_the_last_write_of_each_key);
    tcase_add_test(tests, a_watch_sees_every_change_and_no_defrag);
}
