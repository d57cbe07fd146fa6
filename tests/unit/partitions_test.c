#include "base/memory.h"
#include "base/partitions.h"
#include "tests/unit/unit.h"

/* The first is the check value of CRC-16/XMODEM. */
static const struct {
    const char *key;
    unsigned slot;
} slots[] = {
    {"123456789", 12739}, {"", 0},          {"{cart}:1", 15997}, {"a{cart}{b}", 15997},
    {"a{}{b}", 15033},    {"a{{b}}", 6215}, {"a{b", 13340},      {"a}{b}", 3300},
};

START_TEST(a_key_has_the_slot_of_its_hash_tag)
{
    ck_assert_uint_eq(key_slot(slice_of_text(slots[_i].key)), slots[_i].slot);
}
END_TEST

START_TEST(a_choice_survives_its_encoding)
{
    const struct partitions choices[] = {PARTITIONS_NONE, PARTITIONS_ALL, {{0, 0, 0, 1ULL << 63}}};
    const unsigned firsts[] = {PARTITION_COUNT, 0, PARTITION_COUNT - 1};
    struct buffer bytes = {0};
    partitions_encode(choices[_i], &bytes);

    struct reader reader = reader_of(buffer_slice(&bytes));
    ck_assert(partitions_are_equal(partitions_decode(&reader), choices[_i]));
    ck_assert(reader_finished(&reader));
    ck_assert_uint_eq(partitions_first(choices[_i]), firsts[_i]);
    buffer_free(&bytes);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_key_has_the_slot_of_its_hash_tag, 0, COUNT_OF(slots));
    tcase_add_loop_test(tests, a_choice_survives_its_encoding, 0, 3);
}
