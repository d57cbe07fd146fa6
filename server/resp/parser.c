#include "server/resp/parser.h"

#include "base/format.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#define LINE_END_SIZE 2
#define DIGITS_MAX 18 /* any number of this many fits in 63 bits */

enum step {
    STEP_DONE,
    STEP_INCOMPLETE,
    STEP_BAD,
};

static enum step fail(struct parsed *parsed, const char *problem)
{
    snprintf(parsed->problem, sizeof parsed->problem, "%s", problem);
    return STEP_BAD;
}

/* Reads the number in a line such as "$12\r\n", and moves `*offset` past that line. */
static inline enum step read_length(struct slice input, size_t *offset, int64_t *length)
{
    size_t at = *offset + 1;
    bool negative = at < input.size && input.data[at] == '-';
    at += negative;

    size_t first = at;
    int64_t value = 0;
    for (; at < input.size && input.data[at] >= '0' && input.data[at] <= '9'; at++) {
        if (at - first == DIGITS_MAX) {
            return STEP_BAD;
        }
        value = value * 10 + (input.data[at] - '0');
    }

    if (at == input.size || (at + 1 == input.size && input.data[at] == '\r')) {
        return STEP_INCOMPLETE;
    }
    if (at == first || input.data[at] != '\r' || input.data[at + 1] != '\n' ||
        (input.data[first] == '0' && (negative || at - first > 1))) {
        return STEP_BAD;
    }

    *length = negative ? -value : value;
    *offset = at + LINE_END_SIZE;
    return STEP_DONE;
}

static inline enum step read_bulk(const struct parser *parser, struct slice input, size_t *offset,
                                  struct parsed *parsed)
{
    size_t at = *offset;
    if (at == input.size) {
        return STEP_INCOMPLETE;
    }
    if (input.data[at] != '$') {
        snprintf(parsed->problem, sizeof parsed->problem, "expected '$', got '%.4s'",
                 slice_printable(slice_of(input.data + at, 1)).text);
        return STEP_BAD;
    }

    int64_t length = 0;
    enum step step = read_length(input, &at, &length);
    if (step == STEP_INCOMPLETE) {
        return step;
    }
    if (step == STEP_BAD || length < 0) {
        return fail(parsed, "invalid bulk length");
    }

    size_t end = at + (size_t)length + LINE_END_SIZE;
    if (parser->is_before_login && end > REQUEST_SIZE_BEFORE_LOGIN) {
        return fail(parsed, "unauthenticated bulk length");
    }
    if (end > parser->request_size_max) {
        snprintf(parsed->problem, sizeof parsed->problem,
                 "invalid bulk length: a request may have %s at most",
                 format_size(parser->request_size_max).text);
        return STEP_BAD;
    }
    if (end > input.size) {
        return STEP_INCOMPLETE;
    }
    if (memcmp(input.data + end - LINE_END_SIZE, "\r\n", LINE_END_SIZE) != 0) {
        return fail(parsed, "a bulk string is longer than its length says");
    }

    LIST_PUSH(parsed->arguments, slice_of(input.data + at, (size_t)length));
    *offset = end;
    return STEP_DONE;
}

static enum step read_array_header(struct slice input, size_t *offset, size_t *count,
                                   struct parsed *parsed)
{
    int64_t length = 0;
    enum step step = read_length(input, offset, &length);
    if (step == STEP_BAD) {
        return fail(parsed, "invalid multibulk length");
    }
    if (length > (int64_t)ARGUMENTS_MAX) {
        snprintf(parsed->problem, sizeof parsed->problem,
                 "invalid multibulk length: a request may have %zu arguments at most",
                 ARGUMENTS_MAX);
        return STEP_BAD;
    }

    *count = length < 0 ? 0 : (size_t)length;
    return step;
}

/* Appends the arguments from where the last call stopped. */
static enum step read_array(struct parser *parser, struct slice input, struct parsed *parsed)
{
    size_t offset = parser->scanned;
    size_t left = parser->arguments_left;
    enum step step = offset == 0 ? read_array_header(input, &offset, &left, parsed) : STEP_DONE;
    if (step == STEP_DONE && parser->is_before_login && left > ARGUMENTS_BEFORE_LOGIN) {
        step = fail(parsed, "unauthenticated multibulk length");
    }

    while (step == STEP_DONE && left > 0) {
        step = read_bulk(parser, input, &offset, parsed);
        left -= step == STEP_DONE;
    }

    parser->scanned = step == STEP_INCOMPLETE ? offset : 0;
    parser->arguments_left = left;
    parsed->size = offset;
    return step;
}

static uint8_t hex_value(uint8_t digit)
{
    return (uint8_t)(isdigit(digit) ? digit - '0' : tolower(digit) - 'a' + 10);
}

/* Decodes what follows a backslash in double quotes. */
static uint8_t read_escape(struct slice line, size_t *at)
{
    static const char names[] = "nrtba";
    static const char bytes[] = "\n\r\t\b\a";

    uint8_t name = line.data[(*at)++];
    const uint8_t *rest = line.data + *at;
    if (name == 'x' && line.size - *at >= 2 && isxdigit(rest[0]) && isxdigit(rest[1])) {
        *at += 2;
        return (uint8_t)(hex_value(rest[0]) << 4 | hex_value(rest[1]));
    }

    const char *known = memchr(names, name, sizeof names - 1);
    return known == NULL ? name : (uint8_t)bytes[known - names];
}

/* Copies a word without its quotes. False if a quote stays open, or closes within the word. */
static bool read_word(struct slice line, size_t *at, struct buffer *words)
{
    uint8_t quote = 0;
    while (*at < line.size) {
        uint8_t byte = line.data[(*at)++];
        bool has_more = *at < line.size;

        if (quote == 0 && isspace(byte)) {
            return true;
        }
        if (quote != 0 && byte == quote) {
            return !has_more || isspace(line.data[*at]);
        }
        if (quote == 0 && (byte == '"' || byte == '\'')) {
            quote = byte;
            continue;
        }

        if (byte == '\\' && has_more && (quote == '"' || (quote != 0 && line.data[*at] == quote))) {
            byte = read_escape(line, at);
        }
        buffer_put_u8(words, byte);
    }
    return quote == 0;
}

/* A web page can make a browser send any body to this port, so none of it may run. */
static bool is_http(const struct slice *words, size_t count)
{
    static const char version[] = "HTTP/";
    const size_t version_size = sizeof version - 1;

    if (count == 3 && words[2].size > version_size &&
        memcmp(words[2].data, version, version_size) == 0) {
        return true;
    }
    return count > 0 && (is_word(words[0], "post") || is_word(words[0], "host:"));
}

static enum step split_line(struct slice line, struct parsed *parsed)
{
    /* With room for the whole line, the words never move. */
    parsed->words.size = 0;
    const uint8_t *words = buffer_reserve(&parsed->words, line.size);

    size_t first = parsed->arguments.count;
    size_t at = 0;
    while (at < line.size) {
        if (isspace(line.data[at])) {
            at++;
            continue;
        }

        size_t start = parsed->words.size;
        if (!read_word(line, &at, &parsed->words)) {
            return fail(parsed, "unbalanced quotes in request");
        }
        LIST_PUSH(parsed->arguments, slice_of(words + start, parsed->words.size - start));
    }

    size_t count = parsed->arguments.count - first;
    if (count > 0 && is_http(parsed->arguments.items + first, count)) {
        return fail(parsed, "this is the Redis port; send HTTP to the address in listen.http");
    }
    return STEP_DONE;
}

static enum step read_inline(struct parser *parser, struct slice input, struct parsed *parsed)
{
    /* A reload can take a login away in the middle of a line. */
    size_t limit = parser->is_before_login ? REQUEST_SIZE_BEFORE_LOGIN : INLINE_SIZE_MAX;
    size_t size = MIN(input.size, limit);
    parser->scanned = MIN(parser->scanned, size);

    const uint8_t *end = memchr(input.data + parser->scanned, '\n', size - parser->scanned);
    if (end == NULL) {
        parser->scanned = size;
        return size == limit ? fail(parsed, "too big inline request") : STEP_INCOMPLETE;
    }

    parser->scanned = 0;
    parsed->size = (size_t)(end - input.data) + 1;
    return split_line(slice_of(input.data, parsed->size - 1), parsed);
}

enum parse_result parser_next(struct parser *parser, struct slice input, struct parsed *parsed)
{
    if (input.size == 0) {
        return PARSE_INCOMPLETE;
    }

    size_t first = parsed->arguments.count;
    bool is_array = input.data[0] == '*';
    bool is_resumed = parser->scanned != 0;
    enum step step =
        is_array ? read_array(parser, input, parsed) : read_inline(parser, input, parsed);

    /* The input may have moved since the earlier arguments were seen. */
    if (step == STEP_DONE && is_array && is_resumed) {
        parsed->arguments.count = first;
        step = read_array(parser, input, parsed);
    }

    if (step == STEP_DONE) {
        return is_array ? PARSE_ARRAY : PARSE_INLINE;
    }
    parsed->arguments.count = first;
    return step == STEP_BAD ? PARSE_ERROR : PARSE_INCOMPLETE;
}

void parsed_free(struct parsed *parsed)
{
    free(parsed->arguments.items);
    buffer_free(&parsed->words);
    *parsed = (struct parsed){0};
}

bool parse_integer(struct slice text, int64_t *value)
{
    bool negative = text.size > 0 && text.data[0] == '-';
    size_t at = negative;
    if (at == text.size || (text.data[at] == '0' && text.size > 1)) {
        return false;
    }

    int64_t result = 0;
    for (; at < text.size; at++) {
        int digit = text.data[at] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(result, 10, &result) ||
            __builtin_add_overflow(result, negative ? -digit : digit, &result)) {
            return false;
        }
    }

    *value = result;
    return true;
}

bool is_word(struct slice text, const char *word)
{
    return text.size == strlen(word) && strncasecmp((const char *)text.data, word, text.size) == 0;
}
