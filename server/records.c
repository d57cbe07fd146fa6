#include "server/records.h"

#include "base/memory.h"

#include <assert.h>
#include <float.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define NAMES_IN_PLACE 16

/* The changes that share one name. */
struct name {
    const struct bin_change *first;
    const struct bin_change *last;
    bool in_record;
};

/* Sorted, so that many changes to a record of many bins do not take quadratic time. */
struct name_index {
    struct name *names;
    size_t count;
    struct name in_place[NAMES_IN_PLACE];
};

static int compare_names(const void *left, const void *right)
{
    const struct bin_change *a = ((const struct name *)left)->first;
    const struct bin_change *b = ((const struct name *)right)->first;
    int order = slice_compare(a->bin.name, b->bin.name);
    return order != 0 ? order : (a > b) - (a < b);
}

static void index_build(struct name_index *index, const struct bin_change *changes, size_t count)
{
    struct name *names =
        count <= NAMES_IN_PLACE ? index->in_place : memory_new(count, sizeof(struct name));
    for (size_t i = 0; i < count; i++) {
        names[i] = (struct name){.first = &changes[i], .last = &changes[i]};
    }
    qsort(names, count, sizeof *names, compare_names);

    size_t distinct = 0;
    for (size_t i = 0; i < count; i++) {
        if (distinct > 0 &&
            slice_equal(names[distinct - 1].first->bin.name, names[i].first->bin.name)) {
            names[distinct - 1].last = names[i].last;
        } else {
            names[distinct++] = names[i];
        }
    }

    index->names = names;
    index->count = distinct;
}

static void index_free(struct name_index *index)
{
    if (index->names != index->in_place) {
        free(index->names);
    }
}

static int compare_text_with_name(const void *text, const void *name)
{
    return slice_compare(*(const struct slice *)text, ((const struct name *)name)->first->bin.name);
}

static struct name *index_find(const struct name_index *index, struct slice text)
{
    return bsearch(&text, index->names, index->count, sizeof(struct name), compare_text_with_name);
}

static uint64_t default_expiry(struct store *store)
{
    uint64_t ttl_ns = store_config(store)->default_ttl_ns;
    if (ttl_ns == 0) {
        return EXPIRY_NEVER;
    }
    return store_now_ms(store) + MAX(ttl_ns / MILLISECOND, 1);
}

enum store_result records_put(struct store *store, const struct store_key *key, uint64_t expiry,
                              struct store_access *access, struct record *record)
{
    assert(expiry != EXPIRY_KEEP);
    record->expires_at_ms = expiry == EXPIRY_DEFAULT ? default_expiry(store) : expiry;
    return store_put(store, key, access, record);
}

enum store_result records_delete(struct store *store, const struct store_key *key,
                                 enum record_kind cause, enum delete_policy policy,
                                 struct store_access *access)
{
    bool durable =
        policy == DELETE_DEFAULT ? store_config(store)->durable_delete : policy == DELETE_DURABLE;
    return store_delete(store, key, durable ? cause : RECORD_EXPUNGED, access);
}

enum store_result records_set_expiry(struct store *store, const struct store_key *key,
                                     uint64_t expiry, enum delete_policy policy,
                                     struct store_access *access)
{
    if (expiry != EXPIRY_NEVER && expiry <= store_now_ms(store)) {
        return records_delete(store, key, RECORD_DELETED, policy, access);
    }

    struct record record;
    enum store_result found = store_get(store, &key->digest, access, &record);
    if (found != STORE_OK) {
        return found;
    }
    return records_put(store, key, expiry, access, &record);
}

static void merge_old_bins(const struct record *old, const struct name_index *index,
                           struct merge *merge, struct buffer *body)
{
    struct bin_cursor cursor = bins_of(old);
    struct bin bin;
    while (bins_next(&cursor, &bin)) {
        struct name *name = index_find(index, bin.name);
        if (name == NULL) {
            bins_put(body, &bin);
            continue;
        }

        name->in_record = true;
        if (name->last->remove) {
            merge->removed++;
        } else {
            bins_put(body, &name->last->bin);
        }
    }
}

/* Encodes the merged bins. Returns whether any bin was set or removed. */
static bool merge_bins(const struct record *old, struct merge *merge, struct buffer *body)
{
    struct name_index index;
    index_build(&index, merge->changes, merge->change_count);
    if (old != NULL) {
        merge_old_bins(old, &index, merge, body);
    }

    bool any_set = false;
    for (size_t i = 0; i < merge->change_count; i++) {
        const struct name *name = index_find(&index, merge->changes[i].bin.name);
        if (name->first != &merge->changes[i] || name->last->remove) {
            continue;
        }

        any_set = true;
        if (!name->in_record) {
            bins_put(body, &name->last->bin);
            merge->added++;
        }
    }

    index_free(&index);
    return any_set || merge->removed > 0;
}

/* Turns the merged bins of a string back into a string, if they still make one. */
static void restore_string(const struct merge *merge, struct record *record)
{
    struct bin_cursor cursor = bins_of(record);
    struct bin bin;
    if (merge->added == 0 && bins_next(&cursor, &bin) && bin.type == BIN_BYTES) {
        record->kind = RECORD_STRING;
        record->body = bin.bytes;
    }
}

enum store_result records_merge(struct store *store, const struct store_key *key,
                                struct merge *merge, struct buffer *scratch,
                                struct store_access *access)
{
    merge->added = 0;
    merge->removed = 0;
    merge->is_live = false;

    struct record old;
    enum store_result found = store_get(store, &key->digest, access, &old);
    if (found != STORE_OK && found != STORE_ABSENT) {
        return found;
    }

    bool exists = found == STORE_OK;
    scratch->size = 0;
    bool changed = merge_bins(exists ? &old : NULL, merge, scratch);
    if (scratch->size == 0) {
        return exists ? records_delete(store, key, RECORD_EMPTIED, merge->policy, access)
                      : STORE_ABSENT;
    }

    merge->is_live = true;
    if (exists && !changed && merge->expiry == EXPIRY_KEEP) {
        merge->record = old;
        return STORE_OK;
    }

    merge->record = (struct record){.kind = RECORD_BINS, .body = buffer_slice(scratch)};
    if (exists && old.kind == RECORD_STRING) {
        restore_string(merge, &merge->record);
    }

    uint64_t expiry =
        merge->expiry == EXPIRY_KEEP ? records_kept_expiry(exists ? &old : NULL) : merge->expiry;
    return records_put(store, key, expiry, access, &merge->record);
}

void records_find_bins(const struct record *record, struct bin_change *wanted, size_t count)
{
    struct name_index index;
    index_build(&index, wanted, count);

    struct bin_cursor cursor = bins_of(record);
    struct bin bin;
    while (bins_next(&cursor, &bin)) {
        struct name *name = index_find(&index, bin.name);
        if (name != NULL) {
            name->in_record = true;
            wanted[name->first - wanted].bin = bin;
        }
    }

    for (size_t i = 0; i < count; i++) {
        const struct name *name = index_find(&index, wanted[i].bin.name);
        wanted[i] = (struct bin_change){.bin = name->first->bin, .remove = !name->in_record};
    }
    index_free(&index);
}

/* With few digits where those read back as the same number, so that 0.1 stays "0.1". */
static void spell_double(double value, struct bin_text *room)
{
    for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        snprintf(room->text, sizeof room->text, "%.*g", digits, value);
        if (strtod(room->text, NULL) == value) {
            return;
        }
    }
}

struct slice records_bin_text(const struct bin *bin, struct bin_text *room)
{
    switch (bin->type) {
    case BIN_INTEGER:
        snprintf(room->text, sizeof room->text, "%" PRId64, bin->integer);
        return slice_of_text(room->text);
    case BIN_DOUBLE:
        spell_double(bin->real, room);
        return slice_of_text(room->text);
    case BIN_BOOLEAN:
        return slice_of_text(bin->boolean ? "true" : "false");
    default:
        return bin->bytes;
    }
}
