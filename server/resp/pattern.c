#include "server/resp/pattern.h"

#include "base/memory.h"

/* Matches what follows a '['. As in Redis, the end of the pattern closes it too. */
static bool class_matches(struct slice pattern, size_t *at, uint8_t byte)
{
    bool is_negated = *at < pattern.size && pattern.data[*at] == '^';
    *at += is_negated;

    bool found = false;
    while (*at < pattern.size) {
        uint8_t first = pattern.data[(*at)++];
        uint8_t last = first;
        size_t left = pattern.size - *at;

        if (first == ']') {
            break;
        }
        if (first == '\\' && left > 0) {
            first = pattern.data[(*at)++];
            last = first;
        } else if (left >= 2 && pattern.data[*at] == '-') {
            last = pattern.data[*at + 1];
            *at += 2;
        }
        found |= byte >= MIN(first, last) && byte <= MAX(first, last);
    }
    return found != is_negated;
}

/* Matches one byte against the element at `*at`, which is no star, and moves past it. */
static bool element_matches(struct slice pattern, size_t *at, uint8_t byte)
{
    uint8_t element = pattern.data[(*at)++];
    if (element == '?') {
        return true;
    }
    if (element == '[') {
        return class_matches(pattern, at, byte);
    }
    if (element == '\\' && *at < pattern.size) {
        element = pattern.data[(*at)++];
    }
    return element == byte;
}

bool pattern_matches(struct slice pattern, struct slice text)
{
    uint64_t steps = UINT64_MAX;
    return pattern_matches_within(pattern, text, &steps);
}

bool pattern_matches_within(struct slice pattern, struct slice text, uint64_t *steps)
{
    /* Only the latest star ever needs to take more, so there is no recursion. */
    size_t after_star = 0;
    size_t star_taken_to = 0;
    size_t at = 0;
    size_t matched = 0;

    while (*steps > 0) {
        if (at < pattern.size && pattern.data[at] == '*') {
            after_star = ++at;
            star_taken_to = matched;
        } else if (matched == text.size) {
            return at == pattern.size;
        } else if (at < pattern.size && element_matches(pattern, &at, text.data[matched])) {
            matched++;
        } else if (after_star > 0) {
            *steps -= MIN(*steps, at - after_star + 1);
            at = after_star;
            matched = ++star_taken_to;
        } else {
            return false;
        }
    }
    return false;
}

bool pattern_set(struct slice pattern, struct slice *set)
{
    static const char special[] = "*?[\\";

    for (size_t at = 0; at < pattern.size; at++) {
        if (pattern.data[at] == ':') {
            *set = slice_of(pattern.data, at);
            return true;
        }
        if (memchr(special, pattern.data[at], sizeof special - 1) != NULL) {
            return false;
        }
    }
    return false;
}
