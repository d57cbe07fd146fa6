/* A view of bytes that something else owns. `data` may be NULL when `size` is 0. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

struct slice {
    const uint8_t *data;
    size_t size;
};

static inline struct slice slice_of(const void *data, size_t size)
{
    return (struct slice){data, size};
}

static inline struct slice slice_of_text(const char *text)
{
    return slice_of(text, strlen(text));
}

static inline bool slice_equal(struct slice a, struct slice b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

/* Orders like memcmp; a prefix comes first. */
int slice_compare(struct slice a, struct slice b);

bool slice_is_utf8(struct slice text);

/* Leaves off the byte-order mark of UTF-8, if the text begins with one. */
struct slice slice_without_bom(struct slice text);

/* The size of the UTF-8 character that begins `text`, or 0 if none does. */
size_t slice_character_size(struct slice text);

/* Spells any bytes as one short line of printable ASCII, for a message: other bytes become \xNN,
 * and a long text ends in "...". Use it in place: `printf("%s", slice_printable(key).text)`. */
struct printable {
    char text[128];
};
struct printable slice_printable(struct slice bytes);
