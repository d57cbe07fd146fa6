/* Errors, the log, and numbers and bytes as text. */
#include "base/buffer.h"
#include "base/env.h"
#include "base/error.h"
#include "base/format.h"
#include "base/log.h"
#include "base/memory.h"
#include "tests/unit/unit.h"

#include <errno.h>

struct kept_log {
    struct log log;
    struct buffer lines;
};

static void keep_line(struct log *log, enum log_level level, const char *message)
{
    buffer_printf(&((struct kept_log *)log)->lines, "%s %s\n", log_level_name(level), message);
}

static struct buffer repeat(const char *text, size_t count)
{
    struct buffer result = {0};
    for (size_t i = 0; i < count; i++) {
        buffer_printf(&result, "%s", text);
    }
    return result;
}

START_TEST(an_error_gains_context_and_keeps_its_code)
{
    struct error error;
    ck_assert(!error_set_errno(&error, ENOSPC, "cannot write %s", "a"));
    ck_assert(!error_wrap(&error, "segment %d", 7));
    ck_assert_str_eq(error.message, "segment 7: cannot write a: No space left on device");
    ck_assert_str_eq(error_code_name(error.code), "full");

    error_set(&error, ERROR_BUSY, "[%.9s]", error.message);
    ck_assert_str_eq(error.message, "[segment 7]");
}
END_TEST

START_TEST(a_long_error_keeps_its_cause_and_stays_utf8)
{
    struct buffer name = repeat("€", ERROR_MESSAGE_SIZE);
    struct error error;
    error_set_errno(&error, ENOENT, "%.*s%s", _i, "ab", (const char *)name.data);
    ck_assert_ptr_nonnull(strstr(error.message, "€: No such file or directory"));
    ck_assert(slice_is_utf8(slice_of_text(error.message)));

    error_wrap(&error, "outer");
    ck_assert_ptr_nonnull(strstr(error.message, "outer: "));
    ck_assert_ptr_nonnull(strstr(error.message, ": No such file or directory"));
    ck_assert(slice_is_utf8(slice_of_text(error.message)));
    buffer_free(&name);
}
END_TEST

START_TEST(the_log_drops_low_levels_and_lets_no_text_forge_a_line)
{
    struct kept_log kept = {.log = {.level = LOG_INFO, .write = keep_line}};
    log_debug(&kept.log, "dropped");
    log_warning(&kept.log, "%s", "é\nerror \x1b[2J\xff\xc2\x85\u2028");
    ck_assert_str_eq((const char *)kept.lines.data,
                     "warning é\\x0aerror \\x1b[2J\\xff\\xc2\\x85\\xe2\\x80\\xa8\n");
    buffer_free(&kept.lines);
}
END_TEST

START_TEST(a_long_log_message_is_cut_and_marked)
{
    struct kept_log kept = {.log = {.level = LOG_INFO, .write = keep_line}};
    struct buffer message = repeat("a\t", LOG_MESSAGE_SIZE);
    log_info(&kept.log, "%s", (const char *)message.data);
    ck_assert_uint_le(kept.lines.size, LOG_MESSAGE_SIZE + strlen("info "));
    ck_assert_ptr_nonnull(strstr((const char *)kept.lines.data, "...\n"));
    buffer_free(&message);
    buffer_free(&kept.lines);
}
END_TEST

static void expect_text(struct formatted formatted, const char *text)
{
    ck_assert_str_eq(formatted.text, text);
}

START_TEST(numbers_read_as_people_write_them)
{
    expect_text(format_time(0), "never");
    expect_text(format_time(1896077700 * SECOND + 250 * MILLISECOND), "2030-01-31T08:15:00.250Z");
    expect_text(format_duration(0), "0s");
    expect_text(format_duration(250 * MICROSECOND), "250us");
    expect_text(format_duration(1500 * MILLISECOND), "1.5s");
    expect_text(format_duration(2 * HOUR - 1), "2h");
    expect_text(format_duration(UINT64_MAX), "213504d");
    expect_text(format_size(0), "0B");
    expect_text(format_size(8 * MIB), "8MiB");
    expect_text(format_size(GIB + 200 * MIB), "1.2GiB");
}
END_TEST

START_TEST(only_well_formed_utf8_passes)
{
    ck_assert(slice_is_utf8((struct slice){0}));
    ck_assert(slice_is_utf8(slice_of("a\0b", 3)));
    ck_assert(slice_is_utf8(slice_of_text("é€\U0010ffff")));

    static const char *const BROKEN[] = {
        "\x80",     "\xc0\x80",  "\xe0\x9f\xbf", "\xed\xa0\x80", "\xf4\x90\x80\x80",
        "\xe2\x82", "\xe2\x82z",
    };
    for (size_t i = 0; i < COUNT_OF(BROKEN); i++) {
        ck_assert_msg(!slice_is_utf8(slice_of_text(BROKEN[i])), "sequence %zu", i);
    }
}
END_TEST

START_TEST(any_bytes_print_as_one_short_line)
{
    struct printable line = slice_printable(slice_of("a\0\n\xff", 4));
    ck_assert_str_eq(line.text, "a\\x00\\x0a\\xff");

    uint8_t zeros[sizeof line.text] = {0};
    line = slice_printable(slice_of(zeros, sizeof zeros));
    ck_assert_ptr_nonnull(strstr(line.text, "\\x00..."));
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, an_error_gains_context_and_keeps_its_code);
    tcase_add_loop_test(tests, a_long_error_keeps_its_cause_and_stays_utf8, 0, 3);
    tcase_add_test(tests, the_log_drops_low_levels_and_lets_no_text_forge_a_line);
    tcase_add_test(tests, a_long_log_message_is_cut_and_marked);
    tcase_add_test(tests, numbers_read_as_people_write_them);
    tcase_add_test(tests, only_well_formed_utf8_passes);
    tcase_add_test(tests, any_bytes_print_as_one_short_line);
}
