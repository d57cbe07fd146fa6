/* A wall clock that jumps must not destroy anything that a peer could still vouch for. */
#include "tests/sim/store/client.h"

#define YEAR (365 * DAY)

static struct rig *start_with_a_ttl(bool has_peers)
{
    struct rig *rig = rig_new(1);
    rig->options.has_peers = has_peers;
    rig->config.erase_within_ns = MINUTE;
    client_open(rig);
    client_put_expiring(rig, "key", "a month", 30 * DAY);
    return rig;
}

static void do_all_upkeep(struct rig *rig)
{
    rig_run(rig, 3 * MINUTE);
    client_raid(rig, true);
}

START_TEST(a_jump_hides_what_it_expires_until_the_clock_is_put_right)
{
    struct rig *rig = start_with_a_ttl(true);
    sim_process_set_clock_offset(rig->process, YEAR);
    for (int restarts = 0; restarts < _i; restarts++) {
        client_crash(rig);
        do_all_upkeep(rig);
    }

    client_expect(rig, "key", ABSENT);
    do_all_upkeep(rig);
    ck_assert_ptr_nonnull(rig_stats(rig).clock_alarm);

    sim_process_set_clock_offset(rig->process, 0);
    client_expect(rig, "key", "a month");
    do_all_upkeep(rig);
    ck_assert_ptr_null(rig_stats(rig).clock_alarm);

    client_crash(rig);
    client_expect(rig, "key", "a month");
    rig_free(rig);
}
END_TEST

START_TEST(a_jump_does_not_poison_the_stamps)
{
    struct rig *rig = start_with_a_ttl(true);
    sim_process_set_clock_offset(rig->process, YEAR);
    if (_i == 1) {
        client_crash(rig);
    }

    client_put(rig, "other", "other", 0);
    client_delete(rig, "other");
    ck_assert_uint_lt(store_last_stamp(rig->store), SIM_EPOCH_NS + MINUTE);
    rig_free(rig);
}
END_TEST

START_TEST(a_jump_counts_once_an_operator_vouches_or_if_there_is_no_peer)
{
    bool has_peers = _i == 1;
    struct rig *rig = start_with_a_ttl(has_peers);
    sim_process_set_clock_offset(rig->process, YEAR);
    if (has_peers) {
        rig_run(rig, MINUTE);
        store_trust_clock(rig->store);
    }

    do_all_upkeep(rig);
    ck_assert_ptr_null(rig_stats(rig).clock_alarm);
    ck_assert(!client_disk_holds(rig, "a month"));
    rig_free(rig);
}
END_TEST

START_TEST(stamps_keep_rising_when_the_clock_goes_back_across_a_restart)
{
    struct rig *rig = start_with_a_ttl(false);
    client_truncate(rig, NULL, 0);
    uint64_t before = store_last_stamp(rig->store);

    sim_process_set_clock_offset(rig->process, -(int64_t)DAY);
    client_crash(rig);
    client_put(rig, "key", "later", 0);
    ck_assert_uint_gt(client_stat(rig, "key").version.stamp, before);

    client_crash(rig);
    client_expect(rig, "key", "later");
    rig_free(rig);
}
END_TEST

START_TEST(an_expired_record_stays_so_when_the_clock_goes_back_across_a_restart)
{
    struct rig *rig = client_start(1);
    client_put_expiring(rig, "key", "brief", SECOND);
    client_fill(rig, "lasting", 5, 1000);
    rig_run(rig, 2 * SECOND);
    rig_close(rig);
    ck_assert(client_disk_holds(rig, "brief"));

    sim_process_set_clock_offset(rig->process, -(int64_t)DAY);
    client_open(rig);
    client_expect(rig, "key", ABSENT);
    rig_free(rig);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, an_expired_record_stays_so_when_the_clock_goes_back_across_a_restart);
    tcase_add_loop_test(tests, a_jump_hides_what_it_expires_until_the_clock_is_put_right, 0, 3);
    tcase_add_loop_test(tests, a_jump_does_not_poison_the_stamps, 0, 2);
    tcase_add_loop_test(tests, a_jump_counts_once_an_operator_vouches_or_if_there_is_no_peer, 0, 2);
    tcase_add_test(tests, stamps_keep_rising_when_the_clock_goes_back_across_a_restart);
}
