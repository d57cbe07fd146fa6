#include "server/resp/parser.h"
#include "server/resp/pattern.h"
#include "server/resp/reply.h"
#include "tests/unit/unit.h"

#include <stdlib.h>

#define REQUEST_SIZE_MAX 1024
#define RANDOM_INPUT_COUNT 20000
#define RANDOM_INPUT_SIZE 24

/* Spells every request as "word|word;" and an error as "!problem", while the input arrives `step`
 * bytes at a time. Each try gets a copy of the exact size, so that a read past it, or a pointer
 * kept from an earlier try, meets the sanitizer. */
static char *transcribe(struct slice input, size_t step)
{
    struct parser parser = {.request_size_max = REQUEST_SIZE_MAX};
    struct parsed parsed = {0};
    struct buffer text = {0};
    enum parse_result result = PARSE_INCOMPLETE;
    size_t consumed = 0;
    size_t arrived = 0;

    while (result != PARSE_ERROR && (result != PARSE_INCOMPLETE || arrived < input.size)) {
        arrived = result == PARSE_INCOMPLETE ? MIN(arrived + step, input.size) : arrived;
        void *copy = memory_copy(input.data + consumed, arrived - consumed);
        parsed.arguments.count = 0;
        result = parser_next(&parser, slice_of(copy, arrived - consumed), &parsed);

        for (size_t i = 0; i < parsed.arguments.count; i++) {
            buffer_printf(&text, "%s%s", i > 0 ? "|" : "",
                          slice_printable(parsed.arguments.items[i]).text);
        }
        if (result == PARSE_ARRAY || result == PARSE_INLINE) {
            buffer_put_u8(&text, ';');
            consumed += parsed.size;
        }
        free(copy);
    }

    if (result == PARSE_ERROR) {
        buffer_printf(&text, "!%s", parsed.problem);
    }
    buffer_put_u8(&text, '\0');
    parsed_free(&parsed);
    return (char *)text.data;
}

#define NOT_HTTP "!this is the Redis port; send HTTP to the address in listen.http"

static const struct {
    const char *input;
    const char *expected;
} requests[] = {
    {"*2\r\n$3\r\nGET\r\n$1\r\nk\r\n*1\r\n$4\r\nPING\r\n", "GET|k;PING;"},
    {"*2\r\n$0\r\n\r\n$2\r\n\r\n\r\n", "|\\x0d\\x0a;"},
    {"*0\r\n*-1\r\n\r\n\n", ";;;;"},
    {"*2\r\n$3\r\nGET\r\n$1\r\nk\r", ""},
    {"  set\tk  v \r\nping\n", "set|k|v;ping;"},
    {"a \"b c\" 'd e' \"\" f\"g h\"\n", "a|b c|d e||fg h;"},
    {"\"\\x41\\x00\\n\\\"\\q\\xZ\" 'it\\'s'\n", "A\\x00\\x0a\"qxZ|it's;"},
    {"set k \"v\n", "!unbalanced quotes in request"},
    {"set k 'v'w\n", "!unbalanced quotes in request"},
    {"set k \"v\\\n", "!unbalanced quotes in request"},
    {"*x\r\n", "!invalid multibulk length"},
    {"*\r\n", "!invalid multibulk length"},
    {"*01\r\n", "!invalid multibulk length"},
    {"*1\rx", "!invalid multibulk length"},
    {"*99999999999999999999\r\n", "!invalid multibulk length"},
    {"*1048577\r\n", "!invalid multibulk length: a request may have 1048576 arguments at most"},
    {"*1\r\n:1\r\n", "!expected '$', got ':'"},
    {"*1\r\n$-1\r\n", "!invalid bulk length"},
    {"*1\r\n$+1\r\n", "!invalid bulk length"},
    {"*1\r\n$1024\r\n", "!invalid bulk length: a request may have 1KiB at most"},
    {"*1\r\n$1\r\nab\r\n", "!a bulk string is longer than its length says"},
    {"ping\r\nGET / HTTP/1.1\r\nping\r\n", "ping;" NOT_HTTP},
    {"POST /\r\n", NOT_HTTP},
    {"host: example\r\n", NOT_HTTP},
};

START_TEST(requests_parse_the_same_however_they_are_cut)
{
    struct slice input = slice_of_text(requests[_i].input);
    for (size_t step = 1; step <= input.size; step++) {
        char *text = transcribe(input, step);
        ck_assert_str_eq(text, requests[_i].expected);
        free(text);
    }
}
END_TEST

START_TEST(random_bytes_parse_the_same_whole_and_byte_by_byte)
{
    static const char *const pieces[] = {"*1\r\n", "*2\r\n", "$1\r\n", "$0\r\n", "\r\n", "\n",
                                         "a",      "*",      "$",      "-",      "1",    " ",
                                         "\"",     "'",      "\\",     "\\x4"};
    unsigned seed = 1;

    for (int round = 0; round < RANDOM_INPUT_COUNT; round++) {
        struct buffer input = {0};
        while (input.size < RANDOM_INPUT_SIZE) {
            buffer_put_slice(&input, slice_of_text(pieces[rand_r(&seed) % COUNT_OF(pieces)]));
        }

        char *whole = transcribe(buffer_slice(&input), input.size);
        char *cut = transcribe(buffer_slice(&input), 1);
        ck_assert_str_eq(whole, cut);
        free(whole);
        free(cut);
        buffer_free(&input);
    }
}
END_TEST

START_TEST(an_endless_line_is_refused)
{
    char *line = memory_new(INLINE_SIZE_MAX, 1);
    memset(line, 'a', INLINE_SIZE_MAX);

    char *text = transcribe(slice_of(line, INLINE_SIZE_MAX), KIB);
    ck_assert_str_eq(text, "!too big inline request");
    free(text);
    free(line);
}
END_TEST

START_TEST(integers_are_read_strictly)
{
    static const char *const bad[] = {
        "", "-", "-0", "01", "+1", " 1", "1 ", "1.0", "9223372036854775808", "-9223372036854775809",
    };
    int64_t value = 0;
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        ck_assert_msg(!parse_integer(slice_of_text(bad[i]), &value), "took '%s'", bad[i]);
    }

    ck_assert(parse_integer(slice_of_text("0"), &value) && value == 0);
    ck_assert(parse_integer(slice_of_text("9223372036854775807"), &value) && value == INT64_MAX);
    ck_assert(parse_integer(slice_of_text("-9223372036854775808"), &value) && value == INT64_MIN);
}
END_TEST

START_TEST(integers_are_written_at_their_extremes)
{
    struct reply reply = {0};
    reply_integer(&reply, 0);
    reply_integer(&reply, 10);
    reply_integer(&reply, INT64_MIN);
    buffer_put_u8(&reply.bytes, '\0');

    ck_assert_str_eq((char *)reply.bytes.data, ":0\r\n:10\r\n:-9223372036854775808\r\n");
    buffer_free(&reply.bytes);
}
END_TEST

static const struct {
    const char *pattern;
    const char *text;
    bool matches;
} patterns[] = {
    {"*", "", true},
    {"", "a", false},
    {"h?llo", "hello", true},
    {"h?llo", "hllo", false},
    {"h*llo*", "heellllo", true},
    {"*a*b", "abac", false},
    {"h[ae]llo", "hallo", true},
    {"h[^e]llo", "hello", false},
    {"[z-a]", "m", true},
    {"[\\]]", "]", true},
    {"[ab", "b", true},
    {"a\\*", "a*", true},
    {"a\\*", "ab", false},
    {"a\\", "a\\", true},
    {"*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*b", "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa", false},
};

START_TEST(patterns_match_as_in_redis)
{
    ck_assert_int_eq(
        pattern_matches(slice_of_text(patterns[_i].pattern), slice_of_text(patterns[_i].text)),
        patterns[_i].matches);
}
END_TEST

START_TEST(only_a_literal_prefix_names_a_set)
{
    struct slice set;
    ck_assert(pattern_set(slice_of_text("user:*:a"), &set));
    ck_assert(slice_equal(set, slice_of_text("user")));
    ck_assert(!pattern_set(slice_of_text("us?r:*"), &set));
    ck_assert(!pattern_set(slice_of_text("user"), &set));
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, requests_parse_the_same_however_they_are_cut, 0, COUNT_OF(requests));
    tcase_add_test(tests, random_bytes_parse_the_same_whole_and_byte_by_byte);
    tcase_add_test(tests, an_endless_line_is_refused);
    tcase_add_test(tests, integers_are_read_strictly);
    tcase_add_test(tests, integers_are_written_at_their_extremes);
    tcase_add_loop_test(tests, patterns_match_as_in_redis, 0, COUNT_OF(patterns));
    tcase_add_test(tests, only_a_literal_prefix_names_a_set);
}
