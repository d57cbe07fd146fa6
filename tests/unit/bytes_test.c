/* Buffers, readers, lists and hashes. */
#include "base/buffer.h"
#include "base/hash.h"
#include "base/memory.h"
#include "base/reader.h"
#include "tests/unit/unit.h"

#include <stdlib.h>

static const uint64_t NUMBERS[] = {0, 1, 127, 128, UINT32_MAX, INT64_MAX, UINT64_MAX};

static bool decodes_as(struct slice bytes, uint64_t number)
{
    struct reader reader = reader_of(bytes);
    bool same = reader_varint(&reader) == number && reader_u64(&reader) == number &&
                reader_u32(&reader) == (uint32_t)number && reader_delta(&reader, 1000) == number &&
                slice_equal(reader_sized(&reader), slice_of_text("end"));
    return same && reader_finished(&reader);
}

START_TEST(what_is_put_reads_back_and_no_prefix_of_it_does)
{
    struct buffer buffer = {0};
    buffer_put_varint(&buffer, NUMBERS[_i]);
    buffer_put_u64(&buffer, NUMBERS[_i]);
    buffer_put_u32(&buffer, (uint32_t)NUMBERS[_i]);
    buffer_put_delta(&buffer, NUMBERS[_i], 1000);
    buffer_put_sized(&buffer, slice_of_text("end"));

    for (size_t size = 0; size <= buffer.size; size++) {
        ck_assert(decodes_as(slice_of(buffer.data, size), NUMBERS[_i]) == (size == buffer.size));
    }
    buffer_free(&buffer);
}
END_TEST

START_TEST(a_reader_stays_failed)
{
    struct reader reader = reader_of(slice_of_text("\x09\x01"));
    ck_assert_uint_eq(reader_count(&reader, 8), 0);
    ck_assert_uint_eq(reader_u8(&reader), 0);
    ck_assert(reader.failed && !reader_finished(&reader));
}
END_TEST

START_TEST(printed_text_survives_every_growth)
{
    struct buffer buffer = {0};
    for (int i = 0; i < 1000; i++) {
        buffer_printf(&buffer, "%03d", i);
        ck_assert_uint_eq(strlen((const char *)buffer.data), buffer.size);
    }
    buffer_consume(&buffer, buffer.size - 6);
    ck_assert(slice_equal(buffer_slice(&buffer), slice_of_text("998999")));
    buffer_free(&buffer);
}
END_TEST

START_TEST(a_list_keeps_its_items_as_it_grows)
{
    LIST(size_t) list = {0};
    for (size_t i = 0; i < 100; i++) {
        LIST_PUSH(list, i);
    }
    for (size_t i = 0; i < 100; i++) {
        ck_assert_uint_eq(list.items[i], i);
    }
    free(list.items);
}
END_TEST

START_TEST(a_prefix_sorts_first)
{
    ck_assert_int_lt(slice_compare((struct slice){0}, slice_of_text("a")), 0);
    ck_assert_int_lt(slice_compare(slice_of_text("a"), slice_of_text("ab")), 0);
    ck_assert_int_gt(slice_compare(slice_of_text("\xff"), slice_of_text("ab")), 0);
    ck_assert_int_eq(slice_compare(slice_of_text("ab"), slice_of_text("ab")), 0);
}
END_TEST

/* Files and peers depend on these values. */
START_TEST(hashes_match_their_published_vectors)
{
    struct digest digest = digest_of(slice_of_text("abc"));
    ck_assert_mem_eq(digest.bytes,
                     "\xba\x78\x16\xbf\x8f\x01\xcf\xea\x41\x41\x40\xde\x5d\xae\x22\x77",
                     DIGEST_SIZE);
    digest = digest_of((struct slice){0});
    ck_assert_mem_eq(digest.bytes,
                     "\xe3\xb0\xc4\x42\x98\xfc\x1c\x14\x9a\xfb\xf4\xc8\x99\x6f\xb9\x00",
                     DIGEST_SIZE);

    ck_assert_uint_eq(checksum((struct slice){0}, 0), 0x2d06800538d394c2);
    ck_assert_uint_eq(checksum(slice_of_text("abc"), 0), 0x78af5f94892f3950);
    ck_assert_uint_ne(checksum(slice_of_text("abc"), 1), checksum(slice_of_text("abc"), 0));
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, what_is_put_reads_back_and_no_prefix_of_it_does, 0,
                        COUNT_OF(NUMBERS));
    tcase_add_test(tests, a_reader_stays_failed);
    tcase_add_test(tests, printed_text_survives_every_growth);
    tcase_add_test(tests, a_list_keeps_its_items_as_it_grows);
    tcase_add_test(tests, a_prefix_sorts_first);
    tcase_add_test(tests, hashes_match_their_published_vectors);
}
