#include "base/memory.h"
#include "store/bins.h"
#include "tests/unit/unit.h"

#include <stdio.h>
#include <stdlib.h>

#define BYTES(text)                                                                                \
    {                                                                                              \
        (const uint8_t *)(text), sizeof(text) - 1                                                  \
    }

static struct record record_of(enum record_kind kind, struct slice body)
{
    return (struct record){
        .kind = kind,
        .key = slice_of_text("user:1"),
        .body = body,
        .version = {.stamp = 1, .origin = UINT64_C(0x100000001)},
    };
}

static bool is_valid(enum record_kind kind, struct slice body)
{
    struct record record = record_of(kind, body);
    return record_is_valid(&record);
}

START_TEST(bins_of_every_type_come_back_in_order)
{
    const struct bin bins[] = {
        {BYTES("text"), BIN_BYTES, .bytes = BYTES("a\0b")},
        {BYTES(""), BIN_INTEGER, .integer = INT64_MIN},
        {BYTES("real"), BIN_DOUBLE, .real = -2.5},
        {BYTES("flag"), BIN_BOOLEAN, .boolean = true},
        {BYTES("list"), BIN_JSON, .bytes = BYTES("[1]")},
    };
    struct buffer body = {0};
    for (size_t i = 0; i < COUNT_OF(bins); i++) {
        bins_put(&body, &bins[i]);
    }
    struct record record = record_of(RECORD_BINS, buffer_slice(&body));
    ck_assert(record_is_valid(&record));

    struct bin found[COUNT_OF(bins)];
    struct bin extra;
    struct bin_cursor cursor = bins_of(&record);
    for (size_t i = 0; i < COUNT_OF(bins); i++) {
        ck_assert(bins_next(&cursor, &found[i]));
        ck_assert(slice_equal(found[i].name, bins[i].name) && found[i].type == bins[i].type);
    }
    ck_assert(!bins_next(&cursor, &extra));

    ck_assert(slice_equal(found[0].bytes, bins[0].bytes));
    ck_assert(found[1].integer == INT64_MIN && found[2].real == -2.5 && found[3].boolean);
    ck_assert(bins_find(&record, slice_of_text("list"), &extra));
    ck_assert(slice_equal(extra.bytes, bins[4].bytes));
    ck_assert(!bins_find(&record, slice_of_text("lis"), &extra));
    buffer_free(&body);
}
END_TEST

START_TEST(an_empty_string_has_one_bin_and_a_tombstone_none)
{
    struct record string = record_of(RECORD_STRING, (struct slice){0});
    struct bin bin;
    struct bin_cursor cursor = bins_of(&string);
    ck_assert(bins_next(&cursor, &bin));
    ck_assert(slice_equal(bin.name, slice_of_text("value")) && bin.bytes.size == 0);
    ck_assert(!bins_next(&cursor, &bin));

    struct record tombstone = record_of(RECORD_DELETED, (struct slice){0});
    cursor = bins_of(&tombstone);
    ck_assert(!bins_next(&cursor, &bin));
}
END_TEST

static const struct slice malformed_bodies[] = {
    BYTES(""),
    BYTES("\1a"),                   /* ends after the name */
    BYTES("\1a\1\2x"),              /* ends within the value */
    BYTES("\1a\0\0"),               /* type 0 */
    BYTES("\1a\6\0"),               /* an unknown type */
    BYTES("\1a\x81\0"),             /* the reserved bit */
    BYTES("\1a\2\1x"),              /* a short integer */
    BYTES("\1a\3\x09xxxxxxxxx"),    /* a long double */
    BYTES("\1a\4\1\2"),             /* a boolean of 2 */
    BYTES("\1a\1\0\1b\1\0\1a\1\0"), /* a name twice */
};

START_TEST(malformed_bins_are_invalid)
{
    ck_assert(!is_valid(RECORD_BINS, malformed_bodies[_i]));
}
END_TEST

START_TEST(a_repeated_name_is_found_among_many_bins)
{
    struct buffer body = {0};
    for (int i = 0; i < 200000; i++) {
        char name[16];
        (void)snprintf(name, sizeof name, "%d", i);
        bins_put(&body, &(struct bin){.name = slice_of_text(name), .type = BIN_BYTES});
    }
    ck_assert(is_valid(RECORD_BINS, buffer_slice(&body)));

    bins_put(&body, &(struct bin){.name = slice_of_text("777"), .type = BIN_BYTES});
    ck_assert(!is_valid(RECORD_BINS, buffer_slice(&body)));
    buffer_free(&body);
}
END_TEST

START_TEST(each_field_of_a_record_is_checked)
{
    static const uint8_t long_key[65536];
    const struct record good = record_of(RECORD_DELETED, (struct slice){0});
    struct record bad[9];
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        bad[i] = good;
    }
    bad[0].kind = 0;
    bad[1].kind = RECORD_TRUNCATION + 1;
    bad[2].key = slice_of(long_key, KEY_SIZE_MAX + 1);
    bad[3].body = slice_of_text("x");
    bad[4].expires_at_ms = (uint64_t)INT64_MAX + 1;
    bad[5].version.stamp = 0;
    bad[6].version.origin = 1;
    bad[7].version.origin = UINT64_C(1) << 32;
    bad[8].kind = RECORD_TRUNCATION;
    bad[8].key = slice_of(long_key, sizeof long_key);

    ck_assert(record_is_valid(&good));
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        ck_assert_msg(!record_is_valid(&bad[i]), "case %zu passes", i);
    }

    bad[2].key.size--;
    bad[8].key.size--;
    ck_assert(record_is_valid(&bad[2]) && record_is_valid(&bad[8]));
}
END_TEST

START_TEST(names_count_against_the_size_only_when_they_outweigh_the_values)
{
    static const uint8_t filler[100];
    struct slice hundred = slice_of(filler, sizeof filler);
    struct buffer body = {0};
    bins_put(&body, &(struct bin){BYTES("a"), BIN_BYTES, .bytes = hundred});
    struct record record = record_of(RECORD_BINS, buffer_slice(&body));
    ck_assert_uint_eq(bins_size(&record), 100);

    bins_put(&body, &(struct bin){hundred, BIN_BOOLEAN, .boolean = true});
    record.body = buffer_slice(&body);
    ck_assert_uint_eq(bins_size(&record), body.size / 2);
    buffer_free(&body);
}
END_TEST

START_TEST(a_truncation_never_shares_the_digest_of_a_key)
{
    struct record plain = record_of(RECORD_DELETED, (struct slice){0});
    struct record truncation = record_of(RECORD_TRUNCATION, (struct slice){0});
    struct digest of_key = digest_of(plain.key);
    struct digest of_plain = record_digest(&plain);
    struct digest of_truncation = record_digest(&truncation);

    ck_assert(digest_equal(&of_plain, &of_key));
    for (size_t i = 0; i < DIGEST_SIZE; i++) {
        ck_assert_uint_eq(of_truncation.bytes[i] ^ of_key.bytes[i], UINT8_MAX);
    }
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, bins_of_every_type_come_back_in_order);
    tcase_add_test(tests, an_empty_string_has_one_bin_and_a_tombstone_none);
    tcase_add_loop_test(tests, malformed_bins_are_invalid, 0, COUNT_OF(malformed_bodies));
    tcase_add_test(tests, a_repeated_name_is_found_among_many_bins);
    tcase_add_test(tests, each_field_of_a_record_is_checked);
    tcase_add_test(tests, names_count_against_the_size_only_when_they_outweigh_the_values);
    tcase_add_test(tests, a_truncation_never_shares_the_digest_of_a_key);
}
