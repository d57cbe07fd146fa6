#include "base/hash.h"
#include "base/memory.h"
#include "base/reader.h"
#include "shipper/wire/envelope.h"
#include "tests/unit/unit.h"

enum offset {
    AT_VERSION = 4,
    AT_ENCODING = 5,
    AT_RESERVED = 6,
    AT_SIZE = 8,
    AT_CHECKSUM = 12,
};

static struct envelope_codec *codec;
static struct buffer message;
static struct buffer sealed;
static struct buffer opened;
static struct error error;

static void set_up(void)
{
    codec = envelope_codec_new();
}

static void tear_down(void)
{
    envelope_codec_free(codec);
    buffer_free(&message);
    buffer_free(&sealed);
    buffer_free(&opened);
}

static void seal(size_t size, bool is_noise)
{
    message.size = 0;
    for (size_t i = 0; i < size; i++) {
        buffer_put_u8(&message, (uint8_t)checksum(slice_of_text(""), is_noise ? i : i % 4));
    }
    envelope_seal(codec, buffer_slice(&message), &sealed);
}

static enum error_code open_sealed(size_t size_max)
{
    bool is_open = envelope_open(codec, buffer_slice(&sealed), size_max, &opened, &error);
    return is_open ? ERROR_NONE : error.code;
}

static void mend_checksum(void)
{
    struct reader seed = reader_of(slice_of(sealed.data + AT_VERSION, sizeof(uint64_t)));
    struct slice payload =
        slice_of(sealed.data + ENVELOPE_HEADER_SIZE, sealed.size - ENVELOPE_HEADER_SIZE);
    uint64_t sum = htole64(checksum(payload, reader_u64(&seed)));
    memcpy(sealed.data + AT_CHECKSUM, &sum, sizeof sum);
}

START_TEST(only_a_large_and_compressible_message_is_compressed)
{
    static const struct {
        size_t size;
        bool is_noise;
        bool shrinks;
    } cases[] = {
        {0, false, false},  {511, false, false}, {512, false, true},
        {MIB, false, true}, {MIB, true, false},  {1, true, false},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        seal(cases[i].size, cases[i].is_noise);
        ck_assert_int_eq(sealed.data[AT_ENCODING], cases[i].shrinks);
        ck_assert_int_eq(sealed.size < ENVELOPE_HEADER_SIZE + message.size, cases[i].shrinks);
        ck_assert_uint_eq(envelope_message_size(buffer_slice(&sealed)), message.size);

        ck_assert_int_eq(open_sealed(message.size), ERROR_NONE);
        ck_assert(slice_equal(buffer_slice(&opened), buffer_slice(&message)));
    }
}
END_TEST

static const size_t plain_and_compressed[] = {40, 4000};

START_TEST(no_flipped_bit_and_no_cut_goes_unnoticed)
{
    seal(plain_and_compressed[_i], false);
    for (size_t bit = 0; bit < 8 * sealed.size; bit++) {
        sealed.data[bit / 8] ^= 1U << bit % 8;
        ck_assert_int_eq(open_sealed(MIB),
                         bit / 8 == AT_VERSION ? ERROR_UNSUPPORTED : ERROR_DAMAGED);
        sealed.data[bit / 8] ^= 1U << bit % 8;
    }

    while (sealed.size > 0) {
        sealed.size--;
        ck_assert_int_eq(open_sealed(MIB), ERROR_DAMAGED);
    }
    ck_assert_uint_eq(envelope_message_size(buffer_slice(&sealed)), 0);
}
END_TEST

START_TEST(a_wrong_header_with_a_right_checksum_is_damage)
{
    static const int changes[][2] = {
        {AT_SIZE, 1}, {AT_SIZE, -1}, {AT_ENCODING, 2}, {AT_RESERVED, 1}, {AT_RESERVED + 1, 1},
    };

    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        seal(plain_and_compressed[_i], false);
        sealed.data[changes[i][0]] += changes[i][1];
        mend_checksum();
        ck_assert_int_eq(open_sealed(MIB), ERROR_DAMAGED);
    }
}
END_TEST

START_TEST(a_message_above_the_limit_takes_no_memory)
{
    seal(MIB, false);
    ck_assert_int_eq(open_sealed(MIB - 1), ERROR_TOO_LARGE);
    ck_assert_uint_eq(opened.capacity, 0);
}
END_TEST

START_TEST(another_wire_version_is_named_whatever_follows_it)
{
    buffer_put_slice(&sealed, slice_of_text("TSHP\7"));
    ck_assert_int_eq(open_sealed(MIB), ERROR_UNSUPPORTED);
    ck_assert_ptr_nonnull(strstr(error.message, "version 7"));
    ck_assert_ptr_nonnull(strstr(error.message, "version 1"));
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_add_test(tests, only_a_large_and_compressible_message_is_compressed);
    tcase_add_loop_test(tests, no_flipped_bit_and_no_cut_goes_unnoticed, 0, 2);
    tcase_add_loop_test(tests, a_wrong_header_with_a_right_checksum_is_damage, 0, 2);
    tcase_add_test(tests, a_message_above_the_limit_takes_no_memory);
    tcase_add_test(tests, another_wire_version_is_named_whatever_follows_it);
}
