/* A client's bytes parse the same whole and in pieces, and a request that is spelled again as an
 * array gives the same arguments. */
#include "server/resp/parser.h"
#include "server/resp/pattern.h"
#include "store/record.h"
#include "tests/fuzz/fuzz.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define REQUEST_SIZE_MAX 2048
#define PIECE_SIZE_MAX 16

static void check_arguments(const struct parsed *parsed)
{
    const struct slice *arguments = parsed->arguments.items;
    for (size_t i = 0; i < parsed->arguments.count; i++) {
        int64_t number;
        if (parse_integer(arguments[i], &number)) {
            char spelled[32];
            (void)snprintf(spelled, sizeof spelled, "%" PRId64, number);
            FUZZ_REQUIRE(slice_equal(arguments[i], slice_of_text(spelled)));
        }

        struct slice set;
        if (i > 0 && pattern_matches(arguments[i - 1], arguments[i]) &&
            pattern_set(arguments[i - 1], &set)) {
            FUZZ_REQUIRE(slice_equal(set, key_set(arguments[i])));
        }
    }
}

static void spell(const struct parsed *parsed, struct buffer *into)
{
    buffer_printf(into, "*%zu\r\n", parsed->arguments.count);
    for (size_t i = 0; i < parsed->arguments.count; i++) {
        buffer_printf(into, "$%zu\r\n", parsed->arguments.items[i].size);
        buffer_put_slice(into, parsed->arguments.items[i]);
        buffer_printf(into, "\r\n");
    }
}

/* Spells every whole request of `input`, which arrives `piece_size` bytes at a time. Returns
 * whether the connection could go on. */
static bool transcribe(struct parser parser, struct slice input, size_t piece_size,
                       struct buffer *into)
{
    struct parsed parsed = {0};
    enum parse_result result = PARSE_INCOMPLETE;
    size_t start = 0;
    size_t end = 0;

    while (result != PARSE_ERROR && (result != PARSE_INCOMPLETE || end < input.size)) {
        if (result == PARSE_INCOMPLETE) {
            end = MIN(end + piece_size, input.size);
        }

        /* A copy of the exact size, so that a read of what has not arrived is seen. */
        uint8_t *arrived = memory_copy(input.data + start, end - start);
        parsed.arguments.count = 0;
        result = parser_next(&parser, slice_of(arrived, end - start), &parsed);
        if (result == PARSE_ARRAY || result == PARSE_INLINE) {
            FUZZ_REQUIRE(parsed.size > 0 && parsed.size <= end - start);
            start += parsed.size;
            check_arguments(&parsed);
            spell(&parsed, into);
        } else {
            FUZZ_REQUIRE(parsed.arguments.count == 0);
        }
        free(arrived);
    }

    FUZZ_REQUIRE(result != PARSE_ERROR || parsed.problem[0] != '\0');
    parsed_free(&parsed);
    return result != PARSE_ERROR;
}

void fuzz_one(struct slice input)
{
    struct buffer whole = {0};
    struct buffer in_pieces = {0};
    struct buffer again = {0};

    /* The input's size chooses how it arrives, and from whom. */
    size_t piece_size = 1 + input.size % PIECE_SIZE_MAX;
    struct parser parser = {REQUEST_SIZE_MAX, .is_before_login = input.size % 3 == 0};
    bool goes_on = transcribe(parser, input, input.size, &whole);
    FUZZ_REQUIRE(transcribe(parser, input, piece_size, &in_pieces) == goes_on);
    FUZZ_REQUIRE(slice_equal(buffer_slice(&whole), buffer_slice(&in_pieces)));

    struct parser roomy = {.request_size_max = GIB};
    FUZZ_REQUIRE(transcribe(roomy, buffer_slice(&whole), whole.size, &again));
    FUZZ_REQUIRE(slice_equal(buffer_slice(&whole), buffer_slice(&again)));

    buffer_free(&whole);
    buffer_free(&in_pieces);
    buffer_free(&again);
}

void fuzz_make_seeds(void)
{
    static const char *const seeds[] = {
        "*3\r\n$3\r\nSET\r\n$6\r\nuser:1\r\n$0\r\n\r\n*1\r\n$4\r\nPING\r\n",
        "*0\r\n*-1\r\n*2\r\n$6\r\nINCRBY\r\n$20\r\n-9223372036854775808\r\n",
        "SET \"a\\x41\\n\\\"\" 'it\\'s'\r\n\nGET a\n",
        "KEYS user:[^a-c]*\\?? user:d?e\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(seeds); i++) {
        fuzz_add_seed(slice_of_text(seeds[i]));
    }
}
