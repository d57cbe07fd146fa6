#include "base/slice.h"

#include "base/memory.h"

#include <stdio.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define ELLIPSIS "..."
#define ESCAPE_SIZE (sizeof "\\xNN" - 1)

/* The well-formed sequences of more than one byte, from table 3-7 of the Unicode standard. */
static const struct utf8_form {
    uint8_t first_min;
    uint8_t first_max;
    uint8_t second_min;
    uint8_t second_max;
    uint8_t size;
} UTF8_FORMS[] = {
    {0xc2, 0xdf, 0x80, 0xbf, 2}, {0xe0, 0xe0, 0xa0, 0xbf, 3}, {0xe1, 0xec, 0x80, 0xbf, 3},
    {0xed, 0xed, 0x80, 0x9f, 3}, {0xee, 0xef, 0x80, 0xbf, 3}, {0xf0, 0xf0, 0x90, 0xbf, 4},
    {0xf1, 0xf3, 0x80, 0xbf, 4}, {0xf4, 0xf4, 0x80, 0x8f, 4},
};

int slice_compare(struct slice a, struct slice b)
{
    size_t shared = MIN(a.size, b.size);
    int order = shared == 0 ? 0 : memcmp(a.data, b.data, shared);
    if (order != 0) {
        return order;
    }
    return (a.size > b.size) - (a.size < b.size);
}

static bool has_form(struct slice text, const struct utf8_form *form)
{
    if (text.data[0] < form->first_min || text.data[0] > form->first_max ||
        text.size < form->size) {
        return false;
    }
    for (size_t i = 2; i < form->size; i++) {
        if ((text.data[i] & 0xc0) != 0x80) {
            return false;
        }
    }
    return text.data[1] >= form->second_min && text.data[1] <= form->second_max;
}

size_t slice_character_size(struct slice text)
{
    if (text.size == 0) {
        return 0;
    }
    if (text.data[0] < 0x80) {
        return 1;
    }
    for (size_t i = 0; i < COUNT_OF(UTF8_FORMS); i++) {
        if (has_form(text, &UTF8_FORMS[i])) {
            return UTF8_FORMS[i].size;
        }
    }
    return 0;
}

bool slice_is_utf8(struct slice text)
{
    while (text.size > 0) {
        size_t size = slice_character_size(text);
        if (size == 0) {
            return false;
        }
        text = slice_of(text.data + size, text.size - size);
    }
    return true;
}

struct slice slice_without_bom(struct slice text)
{
    size_t size = strlen(BYTE_ORDER_MARK);
    bool has_mark = text.size >= size && memcmp(text.data, BYTE_ORDER_MARK, size) == 0;
    return has_mark ? slice_of(text.data + size, text.size - size) : text;
}

struct printable slice_printable(struct slice bytes)
{
    struct printable result = {0};
    size_t length = 0;
    for (size_t i = 0; i < bytes.size; i++) {
        if (length + ESCAPE_SIZE + sizeof ELLIPSIS > sizeof result.text) {
            memcpy(result.text + length, ELLIPSIS, sizeof ELLIPSIS);
            break;
        }

        uint8_t byte = bytes.data[i];
        if (byte >= ' ' && byte <= '~') {
            result.text[length++] = (char)byte;
        } else {
            length += (size_t)snprintf(result.text + length, ESCAPE_SIZE + 1, "\\x%02x", byte);
        }
    }
    return result;
}
