#include "server/resp/script/matcher.h"

#include <ctype.h>

#define STEPS_PER_CHECK 10000
#define DEPTH_MAX 1000

/* An element of a pattern that stands for one byte. */
struct item {
    const char *start;
    const char *end;
};

static const uint8_t *match(struct matcher *matcher, const uint8_t *at, const char *pattern);

void matcher_spend(struct matcher *matcher, size_t steps)
{
    matcher->steps += steps;
    if (matcher->steps >= STEPS_PER_CHECK) {
        matcher->steps = 0;
        sandbox_check(matcher->lua);
    }
}

static const uint8_t *end_of_text(const struct matcher *matcher)
{
    return matcher->text.data + matcher->text.size;
}

/* Does not return; the result is for the caller to pass on. */
static const uint8_t *refuse(struct matcher *matcher, const char *problem)
{
    luaL_error(matcher->lua, "%s", problem);
    return NULL;
}

/* ---- One byte ---- */

static struct item read_item(struct matcher *matcher, const char *start)
{
    if (*start == '%' && start[1] == '\0') {
        refuse(matcher, "malformed pattern (ends with '%')");
    }
    if (*start != '[') {
        return (struct item){start, start + (*start == '%' ? 2 : 1)};
    }

    /* The first member may be a ']'. */
    const char *first = start + (start[1] == '^' ? 2 : 1);
    const char *next = first;
    while (*next != '\0' && (*next != ']' || next == first)) {
        next += *next == '%' && next[1] != '\0' ? 2 : 1;
    }
    if (*next == '\0') {
        refuse(matcher, "malformed pattern (missing ']')");
    }
    matcher_spend(matcher, (size_t)(next - start));
    return (struct item){start, next + 1};
}

static int is_zero(int byte)
{
    return byte == 0;
}

/* `name` follows a '%'. A capital is the opposite of its class, and a sign is itself. */
static bool escape_matches(uint8_t name, uint8_t byte)
{
    static const char names[] = "acdlpsuwxz";
    static int (*const tests[])(int) = {isalpha, iscntrl, isdigit, islower,  ispunct,
                                        isspace, isupper, isalnum, isxdigit, is_zero};

    const char *known = memchr(names, tolower(name), COUNT_OF(tests));
    return known == NULL ? name == byte : (tests[known - names](byte) != 0) != (isupper(name) != 0);
}

static bool set_matches(struct item set, uint8_t byte)
{
    bool is_negated = set.start[1] == '^';
    const uint8_t *next = (const uint8_t *)set.start + (is_negated ? 2 : 1);
    const uint8_t *end = (const uint8_t *)set.end - 1;

    bool found = false;
    while (!found && next < end) {
        if (*next == '%') {
            found = escape_matches(next[1], byte);
            next += 2;
        } else if (end - next > 2 && next[1] == '-') {
            found = byte >= next[0] && byte <= next[2];
            next += 3;
        } else {
            found = byte == *next++;
        }
    }
    return found != is_negated;
}

static bool item_matches(struct matcher *matcher, struct item item, const uint8_t *at)
{
    matcher_spend(matcher, (size_t)(item.end - item.start));
    if (at == end_of_text(matcher)) {
        return false;
    }
    if (*item.start == '[') {
        return set_matches(item, *at);
    }
    if (*item.start == '%') {
        return escape_matches((uint8_t)item.start[1], *at);
    }
    return *item.start == '.' || (uint8_t)*item.start == *at;
}

/* ---- Elements with a choice, which match the rest of the pattern too ---- */

static const uint8_t *match_most(struct matcher *matcher, const uint8_t *at, struct item item)
{
    size_t least = *item.end == '+' ? 1 : 0;
    size_t most = *item.end == '?' ? 1 : SIZE_MAX;
    size_t count = 0;
    while (count < most && item_matches(matcher, item, at + count)) {
        count++;
    }

    const uint8_t *end = NULL;
    for (size_t tries = count + 1; end == NULL && tries > least; tries--) {
        end = match(matcher, at + tries - 1, item.end + 1);
    }
    return end;
}

static const uint8_t *match_fewest(struct matcher *matcher, const uint8_t *at, struct item item)
{
    const uint8_t *end = match(matcher, at, item.end + 1);
    while (end == NULL && item_matches(matcher, item, at)) {
        end = match(matcher, ++at, item.end + 1);
    }
    return end;
}

static const uint8_t *open_capture(struct matcher *matcher, const uint8_t *at, const char *pattern)
{
    if (matcher->capture_count == LUA_MAXCAPTURES) {
        return refuse(matcher, "too many captures");
    }

    bool is_position = pattern[1] == ')';
    matcher->captures[matcher->capture_count++] =
        (struct capture){at, is_position ? at : NULL, is_position};
    const uint8_t *end = match(matcher, at, pattern + (is_position ? 2 : 1));
    matcher->capture_count -= end == NULL;
    return end;
}

static const uint8_t *close_capture(struct matcher *matcher, const uint8_t *at, const char *pattern)
{
    int index = matcher->capture_count - 1;
    while (index >= 0 && matcher->captures[index].end != NULL) {
        index--;
    }
    if (index < 0) {
        return refuse(matcher, "invalid pattern capture");
    }

    matcher->captures[index].end = at;
    const uint8_t *end = match(matcher, at, pattern + 1);
    if (end == NULL) {
        matcher->captures[index].end = NULL;
    }
    return end;
}

/* ---- Elements without a choice. Each moves `*pattern` past itself. ---- */

static const uint8_t *match_balanced(struct matcher *matcher, const uint8_t *at,
                                     const char **pattern)
{
    const uint8_t *pair = (const uint8_t *)*pattern + 2;
    if (pair[0] == '\0' || pair[1] == '\0') {
        return refuse(matcher, "unbalanced pattern");
    }
    *pattern += 4;
    if (at == end_of_text(matcher) || *at != pair[0]) {
        return NULL;
    }

    size_t open = 1;
    for (at++; open > 0 && at < end_of_text(matcher); at++) {
        matcher_spend(matcher, 1);
        open = *at == pair[1] ? open - 1 : open + (*at == pair[0]);
    }
    return open == 0 ? at : NULL;
}

static const uint8_t *match_frontier(struct matcher *matcher, const uint8_t *at,
                                     const char **pattern)
{
    if ((*pattern)[2] != '[') {
        return refuse(matcher, "missing '[' after '%f' in pattern");
    }

    struct item set = read_item(matcher, *pattern + 2);
    *pattern = set.end;
    uint8_t before = at == matcher->text.data ? 0 : at[-1];
    uint8_t after = at == end_of_text(matcher) ? 0 : *at;
    return !set_matches(set, before) && set_matches(set, after) ? at : NULL;
}

static const uint8_t *match_again(struct matcher *matcher, const uint8_t *at, const char **pattern)
{
    int index = (*pattern)[1] - '1';
    if (index < 0 || index >= matcher->capture_count || matcher->captures[index].end == NULL) {
        return refuse(matcher, "invalid capture index");
    }

    const struct capture *capture = &matcher->captures[index];
    size_t size = (size_t)(capture->end - capture->start);
    *pattern += 2;
    matcher_spend(matcher, size + 1);
    bool fits = !capture->is_position && size <= (size_t)(end_of_text(matcher) - at);
    return fits && memcmp(at, capture->start, size) == 0 ? at + size : NULL;
}

static const uint8_t *match_elements(struct matcher *matcher, const uint8_t *at,
                                     const char *pattern)
{
    while (at != NULL && *pattern != '\0') {
        int escape = *pattern == '%' ? (uint8_t)pattern[1] : 0;
        if (*pattern == '(' || *pattern == ')') {
            return (*pattern == '(' ? open_capture : close_capture)(matcher, at, pattern);
        }
        if (*pattern == '$' && pattern[1] == '\0') {
            return at == end_of_text(matcher) ? at : NULL;
        }
        if (escape == 'b' || escape == 'f') {
            at = (escape == 'b' ? match_balanced : match_frontier)(matcher, at, &pattern);
            continue;
        }
        if (isdigit(escape)) {
            at = match_again(matcher, at, &pattern);
            continue;
        }

        struct item item = read_item(matcher, pattern);
        if (*item.end == '*' || *item.end == '+' || *item.end == '?') {
            return match_most(matcher, at, item);
        }
        if (*item.end == '-') {
            return match_fewest(matcher, at, item);
        }
        at = item_matches(matcher, item, at) ? at + 1 : NULL;
        pattern = item.end;
    }
    return at;
}

static const uint8_t *match(struct matcher *matcher, const uint8_t *at, const char *pattern)
{
    if (++matcher->depth > DEPTH_MAX) {
        return refuse(matcher, "pattern too complex");
    }

    matcher_spend(matcher, 1);
    const uint8_t *end = match_elements(matcher, at, pattern);
    matcher->depth--;
    return end;
}

const uint8_t *matcher_try(struct matcher *matcher, const uint8_t *start, const char *pattern)
{
    matcher->capture_count = 0;
    return match(matcher, start, pattern);
}
