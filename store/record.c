#include "store/record.h"

#include "base/memory.h"
#include "store/bins.h"
#include "store/truncation.h"

#include <stdlib.h>

/* Up to this many bins, comparing each pair of names is cheaper than sorting them. */
#define FEW_BINS 16

static const char *const kind_names[] = {
    [RECORD_STRING] = "string",          [RECORD_BINS] = "bins",
    [RECORD_DELETED] = "delete",         [RECORD_EMPTIED] = "last-bin",
    [RECORD_EXPUNGED] = "expunge",       [RECORD_EXPIRED] = "expiry",
    [RECORD_EVICTED] = "eviction",       [RECORD_TRUNCATED] = "truncation",
    [RECORD_SUBTRACTED] = "subtraction", [RECORD_TRUNCATION] = "truncation",
};

static bool is_known_kind(enum record_kind kind)
{
    return kind >= RECORD_STRING && kind <= RECORD_TRUNCATION;
}

const char *record_kind_name(enum record_kind kind)
{
    return is_known_kind(kind) ? kind_names[kind] : "unknown";
}

struct digest record_digest(const struct record *record)
{
    struct digest digest = digest_of(record->key);

    /* A client may write the same bytes as a key, and must not replace the truncation. */
    if (record->kind == RECORD_TRUNCATION) {
        for (size_t i = 0; i < DIGEST_SIZE; i++) {
            digest.bytes[i] = (uint8_t)~digest.bytes[i];
        }
    }
    return digest;
}

static bool few_names_differ(const struct slice *names, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (slice_equal(names[i], names[j])) {
                return false;
            }
        }
    }
    return true;
}

static int compare_names(const void *a, const void *b)
{
    return slice_compare(*(const struct slice *)a, *(const struct slice *)b);
}

static bool many_names_differ(const struct record *record, size_t count)
{
    struct slice *names = memory_new(count, sizeof *names);
    struct bin_cursor cursor = bins_of(record);
    struct bin bin;
    for (size_t i = 0; i < count && bins_next(&cursor, &bin); i++) {
        names[i] = bin.name;
    }

    qsort(names, count, sizeof *names, compare_names);
    bool differ = true;
    for (size_t i = 1; i < count && differ; i++) {
        differ = !slice_equal(names[i - 1], names[i]);
    }

    free(names);
    return differ;
}

static bool bins_are_valid(const struct record *record)
{
    struct slice names[FEW_BINS];
    size_t count = 0;
    struct bin_cursor cursor = bins_of(record);
    for (struct bin bin; bins_next(&cursor, &bin); count++) {
        if (count < FEW_BINS) {
            names[count] = bin.name;
        }
    }

    if (count == 0 || !reader_finished(&cursor.reader)) {
        return false;
    }
    return count <= FEW_BINS ? few_names_differ(names, count) : many_names_differ(record, count);
}

static bool version_is_valid(struct version version)
{
    return version.stamp != 0 && origin_site(version.origin) != 0 && (uint32_t)version.origin != 0;
}

bool record_is_valid(const struct record *record)
{
    size_t key_size_max =
        record->kind == RECORD_TRUNCATION ? TRUNCATION_KEY_SIZE_MAX : KEY_SIZE_MAX;
    if (!is_known_kind(record->kind) || record->key.size > key_size_max ||
        record->expires_at_ms > INT64_MAX || !version_is_valid(record->version)) {
        return false;
    }

    if (record->kind == RECORD_BINS) {
        return bins_are_valid(record);
    }
    return record->kind == RECORD_STRING || record->body.size == 0;
}
