/* What a read costs: the cache, and reading ahead. */
#include "tests/sim/store/client.h"

#define KEY_COUNT 2000
#define VALUE_SIZE 100

/* The first segment holds about half of the keys, and is no longer in memory. */
static struct rig *start_filled(size_t cache_size)
{
    struct rig *rig = rig_new(1);
    rig->config.segment_size = 128 * KIB;
    rig->config.cache_size = cache_size;
    client_open(rig);
    client_fill(rig, "key", KEY_COUNT, VALUE_SIZE);
    client_crash(rig);
    sim_disk_reset_counts(rig->disk);
    return rig;
}

static uint64_t reads_of_first_segment(struct rig *rig)
{
    return client_view(rig, client_file_of(rig, "key0key0").text).reads;
}

START_TEST(a_record_is_read_from_its_file_once_and_a_new_value_replaces_it)
{
    struct rig *rig = start_filled(MIB);
    for (int i = 0; i < 3; i++) {
        client_expect(rig, "key500", "key500");
        client_expect(rig, "key7", "key7");
    }
    ck_assert_uint_eq(reads_of_first_segment(rig), 2);

    client_put(rig, "key7", "new", 0);
    client_expect(rig, "key7", "new");
    client_delete(rig, "key500");
    client_expect(rig, "key500", ABSENT);
    rig_free(rig);
}
END_TEST

START_TEST(records_in_the_order_of_writing_share_their_reads)
{
    struct rig *rig = start_filled(0);
    client_expect_filled(rig, "key", KEY_COUNT);
    ck_assert_uint_le(reads_of_first_segment(rig), 10);
    rig_free(rig);
}
END_TEST

START_TEST(damage_in_what_was_read_ahead_is_noticed)
{
    struct rig *rig = start_filled(MIB);
    sim_disk_flip_bit(rig->disk, client_file_of(rig, "key20.").text,
                      client_offset_of(rig, "key20."), 0);

    client_expect_filled(rig, "key", 20);
    client_expect(rig, "key20", FAILED);
    client_expect(rig, "key21", "key21");
    rig_free(rig);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, a_record_is_read_from_its_file_once_and_a_new_value_replaces_it);
    tcase_add_test(tests, records_in_the_order_of_writing_share_their_reads);
    tcase_add_test(tests, damage_in_what_was_read_ahead_is_noticed);
}
