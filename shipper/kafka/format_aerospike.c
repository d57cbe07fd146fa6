/* The JSON format of Aerospike's outbound connector. */
#include "base/env.h"
#include "shipper/kafka/format.h"
#include "shipper/kafka/json_text.h"

/* Early releases of OpenSSL 3 offer this digest in no other way without a legacy provider. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/ripemd.h>

#define MS_PER_SECOND (SECOND / MILLISECOND)

/* Aerospike's numbers for the type of a user key, which are part of its digest. */
#define PARTICLE_STRING 3
#define PARTICLE_BLOB 4

static const char *const TYPE_NAMES[] = {
    [SHAPE_TEXT] = "str",   [SHAPE_BINARY] = "blob",    [SHAPE_INTEGER] = "int",
    [SHAPE_REAL] = "float", [SHAPE_NOT_FINITE] = "str", [SHAPE_BOOLEAN] = "bool",
    [SHAPE_LIST] = "list",  [SHAPE_MAP] = "map",
};

static void put_digest(struct buffer *into, struct slice set, uint8_t type, struct slice user_key)
{
    RIPEMD160_CTX state;
    uint8_t digest[RIPEMD160_DIGEST_LENGTH];
    RIPEMD160_Init(&state);
    RIPEMD160_Update(&state, set.data, set.size);
    RIPEMD160_Update(&state, &type, sizeof type);
    RIPEMD160_Update(&state, user_key.data, user_key.size);
    RIPEMD160_Final(digest, &state);
    json_put_base64(into, slice_of(digest, sizeof digest));
}

static void put_key(const struct change *change, struct buffer *into)
{
    struct slice user_key = change->record->key;
    struct slice set = key_set(user_key);
    json_put_raw(into, "[");
    json_put_text(into, change->namespace_name);
    json_put_raw(into, ",");
    if (set.size > 0 && slice_is_utf8(set)) {
        user_key = slice_of(user_key.data + set.size + 1, user_key.size - set.size - 1);
        json_put_string(into, set);
    } else {
        set.size = 0;
        json_put_text(into, NULL);
    }

    bool is_text = slice_is_utf8(user_key);
    json_put_raw(into, ",");
    put_digest(into, set, is_text ? PARTICLE_STRING : PARTICLE_BLOB, user_key);
    json_put_raw(into, ",");
    (is_text ? json_put_string : json_put_base64)(into, user_key);
    json_put_raw(into, "]");
}

static void put_bin(const struct bin *bin, struct buffer *into)
{
    enum json_shape shape = json_shape_of(bin);
    json_put_raw(into, "{\"name\":");
    json_put_name(into, bin->name);
    json_put_raw(into, ",\"type\":");
    json_put_text(into, TYPE_NAMES[shape]);
    json_put_raw(into, ",\"value\":");
    if (shape == SHAPE_BINARY) {
        json_put_base64(into, bin->bytes);
    } else {
        json_put_bin(into, bin, shape);
    }

    /* There an ordered list is one that is kept sorted. */
    json_put_raw(into, shape == SHAPE_LIST ? ",\"ordered\":false}" : "}");
}

static void put_bins(const struct record *record, struct buffer *into)
{
    const char *separator = "";
    struct bin bin;
    json_put_raw(into, "[");
    for (struct bin_cursor cursor = bins_of(record); bins_next(&cursor, &bin); separator = ",") {
        json_put_raw(into, separator);
        put_bin(&bin, into);
    }
    json_put_raw(into, "]");
}

static void put_number(const char *lead, uint64_t number, struct buffer *into)
{
    json_put_raw(into, lead);
    json_put_count(into, number);
}

/* The fields of a write are in the connector's order, so that the two can be compared as text. */
static void put_write(const struct change *change, struct buffer *into)
{
    const struct record *record = change->record;
    json_put_raw(into, "{\"msg\":\"write\",\"key\":");
    put_key(change, into);
    put_number(",\"gen\":", record->generation, into);
    put_number(",\"exp\":", (record->expires_at_ms + MS_PER_SECOND - 1) / MS_PER_SECOND, into);
    put_number(",\"lut\":", record->version.stamp / MILLISECOND, into);
    json_put_raw(into, ",\"bins\":");
    put_bins(record, into);
}

static void put_delete(const struct change *change, struct buffer *into)
{
    const struct record *record = change->record;
    json_put_raw(into, "{\"msg\":\"delete\",\"key\":");
    put_key(change, into);
    json_put_raw(into, ",\"durable\":");
    json_put_raw(into, record->kind == RECORD_EXPUNGED ? "false" : "true");
    put_number(",\"gen\":", record->generation, into);
    put_number(",\"lut\":", record->version.stamp / MILLISECOND, into);
}

void format_aerospike(const struct change *change, struct buffer *into)
{
    (record_is_live(change->record->kind) ? put_write : put_delete)(change, into);
    json_put_raw(into, "}");
}
