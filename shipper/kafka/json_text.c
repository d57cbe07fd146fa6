#include "shipper/kafka/json_text.h"

#include <float.h>
#include <jansson.h>
#include <math.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>

#define BYTES_FIELD "$base64"
#define NAME_PREFIX "$base64:"
#define EACH_BYTE UINT64_C(0x0101010101010101)

void json_put_count(struct buffer *into, uint64_t count)
{
    char digits[sizeof "18446744073709551615"];
    size_t start = sizeof digits;
    do {
        digits[--start] = (char)('0' + count % 10);
        count /= 10;
    } while (count > 0);
    buffer_put(into, digits + start, sizeof digits - start);
}

void json_put_time(struct buffer *into, uint64_t time)
{
    if (time == 0) {
        json_put_raw(into, "null");
    } else {
        json_put_count(into, time);
    }
}

/* The size of the first words, of 8 bytes, that hold only ASCII which needs no escape. */
static size_t plain_start(struct slice text)
{
    size_t size = 0;
    for (uint64_t word; size + sizeof word <= text.size; size += sizeof word) {
        memcpy(&word, text.data + size, sizeof word);

        /* A subtraction sets a byte's top bit where that byte was less. */
        uint64_t controls = word - EACH_BYTE * ' ';
        uint64_t quotes = (word ^ EACH_BYTE * '"') - EACH_BYTE;
        uint64_t backslashes = (word ^ EACH_BYTE * '\\') - EACH_BYTE;
        if (((word | controls | quotes | backslashes) & EACH_BYTE * 0x80) != 0) {
            break;
        }
    }
    return size;
}

static bool is_text(struct slice bytes)
{
    size_t plain = plain_start(bytes);
    return plain == bytes.size || slice_is_utf8(slice_of(bytes.data + plain, bytes.size - plain));
}

void json_put_string(struct buffer *into, struct slice text)
{
    size_t plain_from = 0;
    buffer_put_u8(into, '"');
    for (size_t i = plain_start(text); i < text.size; i++) {
        uint8_t byte = text.data[i];
        if (byte >= ' ' && byte != '"' && byte != '\\') {
            continue;
        }

        buffer_put(into, text.data + plain_from, i - plain_from);
        plain_from = i + 1;
        if (byte < ' ') {
            buffer_printf(into, "\\u%04x", byte);
        } else {
            buffer_put(into, (uint8_t[]){'\\', byte}, 2);
        }
    }

    if (plain_from < text.size) {
        buffer_put(into, text.data + plain_from, text.size - plain_from);
    }
    buffer_put_u8(into, '"');
}

void json_put_text(struct buffer *into, const char *text)
{
    if (text == NULL) {
        json_put_raw(into, "null");
    } else {
        json_put_string(into, slice_of_text(text));
    }
}

static void put_base64_between(struct buffer *into, const char *before, struct slice bytes,
                               const char *after)
{
    json_put_raw(into, before);
    uint8_t *room = buffer_reserve(into, bytes.size / 3 * 4 + sizeof "AA==");
    into->size += (size_t)EVP_EncodeBlock(room, bytes.data, (int)bytes.size);
    json_put_raw(into, after);
}

void json_put_base64(struct buffer *into, struct slice bytes)
{
    put_base64_between(into, "\"", bytes, "\"");
}

static void put_binary(struct buffer *into, struct slice bytes)
{
    put_base64_between(into, "{\"" BYTES_FIELD "\":\"", bytes, "\"}");
}

void json_put_bytes(struct buffer *into, struct slice bytes)
{
    (is_text(bytes) ? json_put_string : put_binary)(into, bytes);
}

void json_put_name(struct buffer *into, struct slice name)
{
    struct slice prefix = slice_of_text(NAME_PREFIX);
    bool looks_encoded =
        name.size >= prefix.size && slice_equal(slice_of(name.data, prefix.size), prefix);
    bool has_nul = name.size > 0 && memchr(name.data, 0, name.size) != NULL;
    if (looks_encoded || has_nul || !is_text(name)) {
        put_base64_between(into, "\"" NAME_PREFIX, name, "\"");
    } else {
        json_put_string(into, name);
    }
}

static enum json_shape shape_of_bytes(struct slice bytes)
{
    return is_text(bytes) ? SHAPE_TEXT : SHAPE_BINARY;
}

/* The text came from a peer or a disk, and must not break the message around it. */
static enum json_shape shape_of_document(struct slice text)
{
    json_t *value = json_loadb((const char *)text.data, text.size, JSON_ALLOW_NUL, NULL);
    bool spells_bytes = json_object_size(value) == 1 && json_object_get(value, BYTES_FIELD) != NULL;
    enum json_shape shape = value == NULL || spells_bytes ? shape_of_bytes(text)
                            : json_is_array(value)        ? SHAPE_LIST
                                                          : SHAPE_MAP;
    json_decref(value);
    return shape;
}

enum json_shape json_shape_of(const struct bin *bin)
{
    switch (bin->type) {
    case BIN_INTEGER:
        return SHAPE_INTEGER;
    case BIN_DOUBLE:
        return isfinite(bin->real) ? SHAPE_REAL : SHAPE_NOT_FINITE;
    case BIN_BOOLEAN:
        return SHAPE_BOOLEAN;
    case BIN_JSON:
        return shape_of_document(bin->bytes);
    default:
        return shape_of_bytes(bin->bytes);
    }
}

/* With as few digits as give the number back, and never taken for an integer. */
static void put_real(struct buffer *into, double real)
{
    char text[sizeof "-1.2345678901234567e-308"];
    int digits = DBL_DIG;
    do {
        (void)snprintf(text, sizeof text, "%.*g", digits++, real);
    } while (digits <= DBL_DECIMAL_DIG && strtod(text, NULL) != real);

    json_put_raw(into, text);
    json_put_raw(into, strpbrk(text, ".e") == NULL ? ".0" : "");
}

void json_put_bin(struct buffer *into, const struct bin *bin, enum json_shape shape)
{
    switch (shape) {
    case SHAPE_TEXT:
        json_put_string(into, bin->bytes);
        break;
    case SHAPE_BINARY:
        put_binary(into, bin->bytes);
        break;
    case SHAPE_INTEGER:
        json_put_raw(into, bin->integer < 0 ? "-" : "");
        json_put_count(into,
                       bin->integer < 0 ? 0 - (uint64_t)bin->integer : (uint64_t)bin->integer);
        break;
    case SHAPE_REAL:
        put_real(into, bin->real);
        break;
    case SHAPE_NOT_FINITE:
        json_put_text(into, isnan(bin->real) ? "nan" : bin->real < 0 ? "-inf" : "inf");
        break;
    case SHAPE_BOOLEAN:
        json_put_raw(into, bin->boolean ? "true" : "false");
        break;
    case SHAPE_LIST:
    case SHAPE_MAP:
        buffer_put_slice(into, bin->bytes);
        break;
    }
}

void json_put_bins(struct buffer *into, const struct record *record)
{
    const char *separator = "";
    struct bin bin;
    buffer_put_u8(into, '{');
    for (struct bin_cursor cursor = bins_of(record); bins_next(&cursor, &bin); separator = ",") {
        json_put_raw(into, separator);
        json_put_name(into, bin.name);
        buffer_put_u8(into, ':');
        json_put_bin(into, &bin, json_shape_of(&bin));
    }
    buffer_put_u8(into, '}');
}
