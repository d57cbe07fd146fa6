/* Splits what a client sends into requests, where it lies. A request is an array of bulk strings,
 * or an inline command: one line of words, quoted as in redis-cli. No byte is trusted. */
#pragma once

#include "base/buffer.h"
#include "base/memory.h"

#define ARGUMENTS_MAX ((size_t)1 << 20)
#define INLINE_SIZE_MAX (64 * KIB)
#define ARGUMENTS_BEFORE_LOGIN 10
#define REQUEST_SIZE_BEFORE_LOGIN (16 * KIB)

/* One client's parser. Zero it and set the limit. It remembers how far it got in a request that is
 * still arriving, so that no byte is scanned more than twice. */
struct parser {
    size_t request_size_max;
    bool is_before_login;
    size_t scanned;
    size_t arguments_left;
};

/* What parsing yields. One may serve all parsers. A zeroed one is ready. */
struct parsed {
    LIST(struct slice) arguments; /* each request appends its own */
    struct buffer words;          /* the arguments of the last inline command point here */
    size_t size;                  /* of the last request */
    char problem[128];            /* after PARSE_ERROR */
};

enum parse_result {
    PARSE_ARRAY,      /* a request, perhaps of no arguments, which point into the input */
    PARSE_INLINE,     /* likewise, but they last only until the next inline command is parsed */
    PARSE_INCOMPLETE, /* call again when more has arrived, with input that starts the same */
    PARSE_ERROR,      /* the connection cannot go on */
};

/* Parses the request at the start of `input`. Appends nothing unless it is whole. */
enum parse_result parser_next(struct parser *parser, struct slice input, struct parsed *parsed);

/* Call it before going back to a request ahead of the incomplete one. */
static inline void parser_rewind(struct parser *parser)
{
    parser->scanned = 0;
}

void parsed_free(struct parsed *parsed);

/* A decimal number, as strictly as Redis reads one: no plus, no spaces, no leading zero. */
bool parse_integer(struct slice text, int64_t *value);

/* Whether `text` is this word, in any case. */
bool is_word(struct slice text, const char *word);
