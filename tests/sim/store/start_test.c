/* Giving up a cold start. */
#include "tests/sim/store/client.h"

#define KEY_COUNT 60
#define VALUE_SIZE 1500
#define TRUNCATION_COUNT 20
#define READS_BETWEEN_ASKS_MAX 4

struct asking {
    struct rig *rig;
    uint64_t reads;
    size_t asks_left; /* until the answer is no */
};

static void check_reads(struct asking *asking)
{
    uint64_t reads = sim_disk_count(asking->rig->disk, SIM_ONLY(SIM_READ));
    ck_assert_uint_le(reads - asking->reads, READS_BETWEEN_ASKS_MAX);
    asking->reads = reads;
}

static bool may_go_on(void *context, size_t done, size_t count)
{
    struct asking *asking = context;
    ck_assert_uint_le(done, count);
    check_reads(asking);
    return asking->asks_left-- > 0;
}

START_TEST(a_start_can_be_given_up_after_every_few_reads_and_loses_nothing)
{
    struct rig *rig = rig_new(1);
    rig->config.tomb_raider_eligible_age_ns = DAY;
    client_open(rig);
    for (size_t i = 0; i < TRUNCATION_COUNT; i++) {
        client_truncate(rig, numbered("set", i).text, 0);
    }
    client_fill(rig, "key", KEY_COUNT, VALUE_SIZE);
    ck_assert(rig_close(rig));
    sim_disk_settings(rig->disk)->cache_miss_percent = 100;

    struct asking asking = {.rig = rig};
    rig->options.progress = may_go_on;
    rig->options.context = &asking;
    for (size_t asks = 0; rig->store == NULL; asks++) {
        asking.asks_left = asks;
        asking.reads = sim_disk_count(rig->disk, SIM_ONLY(SIM_READ));
        ck_assert(rig_open(rig) || rig->error.code == ERROR_BUSY);
        check_reads(&asking);
    }

    client_expect_filled(rig, "key", KEY_COUNT);
    ck_assert_uint_eq(rig_stats(rig).damaged, 0);
    rig_free(rig);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, a_start_can_be_given_up_after_every_few_reads_and_loses_nothing);
}
