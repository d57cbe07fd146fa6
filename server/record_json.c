#include "server/record_json.h"

#include "base/memory.h"
#include "server/json.h"

#include <limits.h>
#include <math.h>
#include <openssl/evp.h>
#include <stdlib.h>

#define BYTES_FIELD "$base64"
#define NAME_PREFIX "$base64:"
#define NAME_PREFIX_SIZE (sizeof NAME_PREFIX - 1)
#define STRING_BIN "value"

/* ---- Bytes ---- */

static void put_base64(struct buffer *into, struct slice bytes)
{
    uint8_t *text = buffer_reserve(into, (bytes.size + 2) / 3 * 4 + 1);
    into->size += (size_t)EVP_EncodeBlock(text, bytes.data, (int)bytes.size);
}

/* Takes only what put_base64 would write, so that no bytes have two spellings. */
bool bytes_from_base64(struct buffer *into, struct slice text, struct error *error)
{
    if (text.size == 0) {
        return true;
    }

    uint8_t *bytes = buffer_reserve(into, text.size);
    int size = text.size > INT_MAX ? -1 : EVP_DecodeBlock(bytes, text.data, (int)text.size);
    struct buffer again = {0};
    if (size > 0) {
        size -= (text.data[text.size - 1] == '=') + (text.data[text.size - 2] == '=');
        put_base64(&again, slice_of(bytes, (size_t)size));
    }

    bool is_exact = slice_equal(buffer_slice(&again), text);
    buffer_free(&again);
    if (!is_exact) {
        return error_set(error, ERROR_INVALID,
                         "\"%s\" is not base64; use the standard alphabet, with padding",
                         slice_printable(text).text);
    }
    into->size += (size_t)size;
    return true;
}

static json_t *string_of(struct slice text)
{
    return json_stringn_nocheck(text.size == 0 ? "" : (const char *)text.data, text.size);
}

static bool spells_bytes(const json_t *value)
{
    return json_is_string(value) ||
           (json_object_size(value) == 1 && json_object_get(value, BYTES_FIELD) != NULL);
}

json_t *bytes_to_json(struct slice bytes)
{
    if (slice_is_utf8(bytes)) {
        return string_of(bytes);
    }

    struct buffer text = {0};
    put_base64(&text, bytes);
    json_t *value = json_pack("{s:o}", BYTES_FIELD, string_of(buffer_slice(&text)));
    buffer_free(&text);
    return value;
}

static bool put_bytes(struct buffer *into, const json_t *value, struct error *error)
{
    if (json_is_string(value)) {
        buffer_put_slice(into, json_slice(value));
        return true;
    }

    const json_t *encoded = json_object_get(value, BYTES_FIELD);
    if (!spells_bytes(value) || !json_is_string(encoded)) {
        return error_set(error, ERROR_INVALID,
                         "it should be a string, or {\"" BYTES_FIELD "\": \"...\"}");
    }
    return bytes_from_base64(into, json_slice(encoded), error);
}

bool bytes_from_json(const json_t *value, struct buffer *bytes, struct error *error)
{
    bytes->size = 0;
    return put_bytes(bytes, value, error);
}

bool key_from_json(const json_t *value, struct buffer *key, struct error *error)
{
    if (value == NULL) {
        return error_set(error, ERROR_INVALID, "\"key\" is missing");
    }
    if (!bytes_from_json(value, key, error)) {
        return error_wrap(error, "\"key\"");
    }
    return key->size <= KEY_SIZE_MAX ||
           error_set(error, ERROR_TOO_LARGE, "the key has %zu bytes, and may have %d", key->size,
                     KEY_SIZE_MAX);
}

/* ---- Names ---- */

static bool has_prefix(struct slice name)
{
    return name.size >= NAME_PREFIX_SIZE && memcmp(name.data, NAME_PREFIX, NAME_PREFIX_SIZE) == 0;
}

static bool is_plain_name(struct slice name)
{
    return name.size == 0 ||
           (slice_is_utf8(name) && memchr(name.data, 0, name.size) == NULL && !has_prefix(name));
}

static void set_named(json_t *object, struct slice name, json_t *value)
{
    struct buffer text = {0};
    if (is_plain_name(name)) {
        buffer_put_slice(&text, name);
    } else {
        buffer_put_slice(&text, slice_of_text(NAME_PREFIX));
        put_base64(&text, name);
    }
    buffer_put_u8(&text, 0);

    json_object_set_new_nocheck(object, (const char *)text.data, value);
    buffer_free(&text);
}

static bool put_name(struct buffer *into, struct slice spelled, struct error *error)
{
    if (!has_prefix(spelled)) {
        buffer_put_slice(into, spelled);
        return true;
    }

    size_t start = into->size;
    struct slice text = slice_of(spelled.data + NAME_PREFIX_SIZE, spelled.size - NAME_PREFIX_SIZE);
    if (!bytes_from_base64(into, text, error)) {
        return false;
    }

    /* With two spellings, one object could name a bin twice. */
    if (into->size == start || is_plain_name(slice_of(into->data + start, into->size - start))) {
        return error_set(error, ERROR_INVALID, "this name is plain text; write it as it is");
    }
    return true;
}

/* ---- Records to JSON ---- */

static json_t *document_to_json(struct slice text)
{
    struct error ignored;
    json_t *value = json_parse(text, &ignored);
    if (json_is_array(value) || (json_is_object(value) && !spells_bytes(value))) {
        return value;
    }
    json_decref(value);
    return bytes_to_json(text);
}

json_t *bin_to_json(const struct bin *bin)
{
    struct bin_text room;

    switch (bin->type) {
    case BIN_INTEGER:
        return json_integer(bin->integer);
    case BIN_DOUBLE:
        return isfinite(bin->real) ? json_real(bin->real) : string_of(records_bin_text(bin, &room));
    case BIN_BOOLEAN:
        return json_boolean(bin->boolean);
    case BIN_JSON:
        return document_to_json(bin->bytes);
    default:
        return bytes_to_json(bin->bytes);
    }
}

static json_t *with_version(json_t *object, const struct record *record)
{
    json_object_set_new(object, "generation", json_count(record->generation));
    json_object_set_new(object, "last_update_time", json_time(record->version.stamp));
    json_object_set_new(object, "expires_at", json_time(record->expires_at_ms));
    return object;
}

json_t *record_metadata_to_json(const struct record *record)
{
    return with_version(json_pack("{s:o}", "key", bytes_to_json(record->key)), record);
}

json_t *record_to_json(const struct record *record)
{
    json_t *bins = json_object();
    struct bin bin;
    for (struct bin_cursor cursor = bins_of(record); bins_next(&cursor, &bin);) {
        set_named(bins, bin.name, bin_to_json(&bin));
    }

    json_t *object = json_pack("{s:o, s:s, s:o}", "key", bytes_to_json(record->key), "kind",
                               record_kind_name(record->kind), "bins", bins);
    return with_version(object, record);
}

/* ---- JSON to bins ---- */

static bool read_value(const json_t *value, struct bin_change *change, struct buffer *bytes,
                       struct error *error)
{
    struct bin *bin = &change->bin;

    if (json_is_null(value)) {
        change->remove = true;
    } else if (json_is_integer(value)) {
        bin->type = BIN_INTEGER;
        bin->integer = json_integer_value(value);
    } else if (json_is_real(value)) {
        bin->type = BIN_DOUBLE;
        bin->real = json_real_value(value);
    } else if (json_is_boolean(value)) {
        bin->type = BIN_BOOLEAN;
        bin->boolean = json_is_true(value);
    } else if (spells_bytes(value)) {
        bin->type = BIN_BYTES;
        return put_bytes(bytes, value, error);
    } else {
        bin->type = BIN_JSON;
        json_print(value, bytes);
    }
    return true;
}

static bool has_bytes(const struct bin *bin)
{
    return bin->type == BIN_BYTES || bin->type == BIN_JSON;
}

/* The bytes move while they grow, so this sets only the sizes of the change's slices. */
static bool read_change(struct slice name, const json_t *value, struct bin_changes *changes,
                        struct error *error)
{
    struct bin_change *change = &changes->items[changes->count++];
    struct buffer *bytes = &changes->bytes;

    size_t start = bytes->size;
    bool is_valid = put_name(bytes, name, error);
    change->bin.name.size = bytes->size - start;

    start = bytes->size;
    if (!is_valid || !read_value(value, change, bytes, error)) {
        return error_wrap(error, "bin \"%s\"", slice_printable(name).text);
    }
    if (has_bytes(&change->bin)) {
        change->bin.bytes.size = bytes->size - start;
    }
    return true;
}

static void point_at_bytes(struct bin_changes *changes)
{
    struct reader bytes = reader_of(buffer_slice(&changes->bytes));
    for (size_t i = 0; i < changes->count; i++) {
        struct bin *bin = &changes->items[i].bin;
        bin->name = reader_take(&bytes, bin->name.size);
        if (has_bytes(bin)) {
            bin->bytes = reader_take(&bytes, bin->bytes.size);
        }
    }
}

bool bin_change_from_json(struct slice name, const json_t *value, struct bin_changes *changes,
                          struct error *error)
{
    *changes = (struct bin_changes){.items = memory_new(1, sizeof *changes->items)};
    if (!read_change(name, value, changes, error)) {
        return false;
    }
    point_at_bytes(changes);
    return true;
}

bool bin_changes_from_json(json_t *bins, struct bin_changes *changes, struct error *error)
{
    *changes = (struct bin_changes){0};
    if (!json_is_object(bins)) {
        return error_set(error, ERROR_INVALID,
                         "\"bins\" should be an object, such as {\"name\": \"Ada\"}");
    }

    changes->items = memory_new(json_object_size(bins), sizeof *changes->items);
    for (void *at = json_object_iter(bins); at != NULL; at = json_object_iter_next(bins, at)) {
        struct slice name = slice_of_text(json_object_iter_key(at));
        if (!read_change(name, json_object_iter_value(at), changes, error)) {
            return false;
        }
    }

    point_at_bytes(changes);
    return true;
}

void bin_changes_free(struct bin_changes *changes)
{
    free(changes->items);
    buffer_free(&changes->bytes);
}

static bool put_string(const struct bin_changes *changes, struct buffer *body, struct error *error)
{
    const struct bin *bin = &changes->items[0].bin;
    if (changes->count != 1 || bin->type != BIN_BYTES ||
        !slice_equal(bin->name, slice_of_text(STRING_BIN))) {
        return error_set(error, ERROR_INVALID,
                         "a record of the kind \"string\" has the one bin \"" STRING_BIN
                         "\", which holds text or bytes");
    }
    buffer_put_slice(body, bin->bytes);
    return true;
}

static bool put_bins(const struct bin_changes *changes, struct buffer *body, struct error *error)
{
    if (changes->count == 0) {
        return error_set(error, ERROR_INVALID, "\"bins\" is empty; a record has one bin or more");
    }

    for (size_t i = 0; i < changes->count; i++) {
        const struct bin_change *change = &changes->items[i];
        if (change->remove) {
            return error_set(error, ERROR_INVALID,
                             "bin \"%s\" is null; leave it out, or remove it with PATCH",
                             slice_printable(change->bin.name).text);
        }
        bins_put(body, &change->bin);
    }
    return true;
}

bool record_bins_from_json(json_t *bins, bool as_string, struct buffer *body, struct record *record,
                           struct error *error)
{
    struct bin_changes changes;
    body->size = 0;

    bool is_valid = bin_changes_from_json(bins, &changes, error) &&
                    (as_string ? put_string : put_bins)(&changes, body, error);
    bin_changes_free(&changes);

    record->kind = as_string ? RECORD_STRING : RECORD_BINS;
    record->body = buffer_slice(body);
    return is_valid;
}
