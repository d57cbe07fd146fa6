#include "server/http/change.h"

#include "server/http/gathering.h"

#include <stdlib.h>

#define MILLISECONDS_A_SECOND 1000
#define TTL_SECONDS_MAX 1e12

#define ITEM_FIELDS "op", "key", "if_match", "if_none_match"
#define ITEM_FIELD_COUNT 4
#define FIELDS_MAX 8

static const char *const kinds[] = {"put", "patch", "delete", "operate", NULL};

/* Of an item of a batch. Those of a body follow the first ITEM_FIELD_COUNT. */
static const char *const fields[][FIELDS_MAX] = {
    [CHANGE_PUT] = {ITEM_FIELDS, "bins", "ttl", "kind"},
    [CHANGE_PATCH] = {ITEM_FIELDS, "bins", "ttl"},
    [CHANGE_DELETE] = {ITEM_FIELDS},
    [CHANGE_OPERATE] = {ITEM_FIELDS, "operations", "ttl"},
};

/* ---- Parsing ---- */

static bool read_ttl(const json_t *ttl, struct change *change, struct error *error)
{
    if (ttl == NULL) {
        return true;
    }

    double seconds = json_number_value(ttl);
    if (!(json_is_number(ttl) || json_is_null(ttl)) || seconds < 0 || seconds > TTL_SECONDS_MAX) {
        return error_set(error, ERROR_INVALID,
                         "\"ttl\" should be a number of seconds up to %.0f, or 0 for no expiry",
                         TTL_SECONDS_MAX);
    }

    change->has_ttl = true;
    change->ttl_ms = seconds == 0 ? 0 : MAX((uint64_t)(seconds * MILLISECONDS_A_SECOND), 1);
    return true;
}

static bool read_put(const json_t *object, struct change *change, struct error *error)
{
    const json_t *kind = json_object_get(object, "kind");
    bool is_string = json_is_text(kind, record_kind_name(RECORD_STRING));
    if (kind != NULL && !is_string && !json_is_text(kind, record_kind_name(RECORD_BINS))) {
        return error_set(error, ERROR_INVALID, "\"kind\" should be \"bins\" or \"string\"");
    }
    return record_bins_from_json(json_object_get(object, "bins"), is_string, &change->body,
                                 &change->record, error);
}

static bool read_patch(const json_t *object, struct change *change, struct error *error)
{
    json_t *bins = json_object_get(object, "bins");
    if (bins != NULL) {
        return bin_changes_from_json(bins, &change->bins, error);
    }
    return change->has_ttl ||
           error_set(error, ERROR_INVALID, "a patch should have \"bins\", \"ttl\" or both");
}

static bool read_content(const json_t *object, struct change *change, struct error *error)
{
    if (!read_ttl(json_object_get(object, "ttl"), change, error)) {
        return false;
    }

    switch (change->kind) {
    case CHANGE_PUT:
        return read_put(object, change, error);
    case CHANGE_PATCH:
        return read_patch(object, change, error);
    case CHANGE_OPERATE:
        return operations_from_json(object, &change->operations, error);
    default:
        return true;
    }
}

bool change_from_request(struct change *change, enum change_kind kind, struct http_request *request,
                         struct error *error)
{
    change->kind = kind;
    change->key = request->key;
    if (!condition_from_headers(request, &change->condition, error)) {
        return false;
    }
    if (kind == CHANGE_DELETE) {
        return true;
    }

    const json_t *body = http_body_object(request, fields[kind] + ITEM_FIELD_COUNT, error);
    return body != NULL && read_content(body, change, error);
}

/* A null is refused: from a client that lost a variable, it would write with no condition. */
static bool read_condition(const json_t *item, const char *name, struct buffer *text,
                           struct error *error)
{
    const json_t *value = json_object_get(item, name);
    if (json_is_integer(value)) {
        buffer_printf(text, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    } else if (json_string_length(value) > 0 &&
               json_string_length(value) == strlen(json_string_value(value))) {
        buffer_printf(text, "%s", json_string_value(value));
    } else if (value != NULL) {
        return error_set(error, ERROR_INVALID, "\"%s\" should be a record's etag, or \"*\"", name);
    }
    return true;
}

bool change_from_item(struct change *change, json_t *item, struct error *error)
{
    size_t kind = 0;
    if (!json_choose(item, "op", kinds, &kind, error) ||
        !json_check_fields(item, fields[kind], error) ||
        !key_from_json(json_object_get(item, "key"), &change->key_bytes, error) ||
        !read_condition(item, "if_match", &change->if_match, error) ||
        !read_condition(item, "if_none_match", &change->if_none_match, error)) {
        return false;
    }

    change->kind = (enum change_kind)kind;
    change->key = store_key_of(buffer_slice(&change->key_bytes));
    change->condition.if_match = (const char *)change->if_match.data;
    change->condition.if_none_match = (const char *)change->if_none_match.data;
    return read_content(item, change, error);
}

void change_free(struct change *change)
{
    bin_changes_free(&change->bins);
    operations_free(&change->operations);
    buffer_free(&change->key_bytes);
    buffer_free(&change->body);
    buffer_free(&change->if_match);
    buffer_free(&change->if_none_match);
}

/* ---- Applying. Within a group time stands still, so no record expires between two looks ---- */

static uint64_t expiry_of(const struct change *change, struct store *store, uint64_t otherwise)
{
    if (!change->has_ttl) {
        return otherwise;
    }
    return change->ttl_ms == 0 ? EXPIRY_NEVER : store_now_ms(store) + change->ttl_ms;
}

static enum store_result put(const struct change *change, struct changer *changer)
{
    changer->is_live = true;
    changer->record = change->record;
    return records_put(changer->store, &change->key,
                       expiry_of(change, changer->store, EXPIRY_DEFAULT), &changer->access,
                       &changer->record);
}

static enum store_result delete_record(const struct change *change, struct changer *changer)
{
    changer->is_live = false;
    return records_delete(changer->store, &change->key, RECORD_DELETED, changer->policy,
                          &changer->access);
}

static enum store_result merge_bins(const struct change *change, const struct bin_change *bins,
                                    size_t count, struct changer *changer)
{
    struct merge merge = {
        .changes = bins,
        .change_count = count,
        .expiry = expiry_of(change, changer->store, EXPIRY_KEEP),
        .policy = changer->policy,
    };
    enum store_result result =
        records_merge(changer->store, &change->key, &merge, &changer->scratch, &changer->access);

    changer->is_live = merge.is_live;
    changer->record = merge.record;
    return result;
}

static enum outcome outcome_of(enum store_result result)
{
    if (result == STORE_COLD) {
        return OUTCOME_COLD;
    }
    return result == STORE_FAILED ? OUTCOME_FAILED : OUTCOME_DONE;
}

static enum outcome make_effect(const struct change *change, const struct effect *effect,
                                struct changer *changer)
{
    if (effect->is_deleted && delete_record(change, changer) == STORE_FAILED) {
        return OUTCOME_FAILED;
    }
    return outcome_of(merge_bins(change, effect->changes, effect->change_count, changer));
}

static enum outcome operate(const struct change *change, struct changer *changer, json_t **results)
{
    struct effect effect;
    struct error *error = &changer->access.error;
    enum outcome outcome = OUTCOME_FAILED;
    if (operations_run(&change->operations, changer->is_live ? &changer->record : NULL,
                       &changer->allowance, &effect, error)) {
        outcome = make_effect(change, &effect, changer);
    } else if (error->code == ERROR_INVALID) {
        outcome = OUTCOME_MISFIT;
    }

    *results = json_incref(effect.results);
    effect_free(&effect);
    return outcome;
}

static enum outcome patch(const struct change *change, struct changer *changer)
{
    enum store_result result = merge_bins(change, change->bins.items, change->bins.count, changer);
    if (result == STORE_ABSENT) {
        explain_absence(changer->store, change->key.text, &changer->access.error);
        return OUTCOME_FAILED;
    }
    return outcome_of(result);
}

static enum outcome write_record(const struct change *change, struct changer *changer,
                                 json_t **results)
{
    switch (change->kind) {
    case CHANGE_PUT:
        return outcome_of(put(change, changer));
    case CHANGE_PATCH:
        return patch(change, changer);
    case CHANGE_OPERATE:
        return operate(change, changer, results);
    default:
        return outcome_of(delete_record(change, changer));
    }
}

static json_t *result_to_json(const struct change *change, struct changer *changer, bool was_live)
{
    if (!changer->is_live) {
        return json_pack("{s:o, s:b}", "key", bytes_to_json(change->key.text), "deleted", was_live);
    }
    return with_etag(record_metadata_to_json(&changer->record), &changer->record);
}

static bool spend(struct changer *changer, size_t size)
{
    if (size > changer->allowance.record_size) {
        return error_set(&changer->access.error, ERROR_TOO_LARGE,
                         "the records have more than %zu bytes together; write fewer at a time",
                         batch_size_max(changer->store));
    }
    changer->allowance.record_size -= size;
    return true;
}

bool change_reads_bins(const struct change *change)
{
    return change->kind == CHANGE_PATCH || change->kind == CHANGE_OPERATE;
}

/* A write that needs nothing of the old record is the remedy for one that is damaged. */
static enum store_result find_old(const struct change *change, struct changer *changer)
{
    const struct digest *digest = &change->key.digest;
    changer->record = (struct record){0};
    if (change_reads_bins(change)) {
        return store_get(changer->store, digest, &changer->access, &changer->record);
    }

    enum store_result found =
        store_stat(changer->store, digest, &changer->access, &changer->record);
    bool is_damaged = found == STORE_FAILED && changer->access.error.code == ERROR_DAMAGED;
    bool has_condition =
        change->condition.if_match != NULL || change->condition.if_none_match != NULL;
    return is_damaged && !has_condition ? STORE_OK : found;
}

enum outcome change_apply(const struct change *change, struct changer *changer, json_t **result)
{
    enum store_result found = find_old(change, changer);
    if (outcome_of(found) != OUTCOME_DONE) {
        return outcome_of(found);
    }

    bool was_live = found == STORE_OK;
    const struct record *old = was_live ? &changer->record : NULL;
    size_t old_size = changer->record.body.size;
    changer->is_live = was_live;
    if (condition_judge(&change->condition, old) != VERDICT_MET) {
        condition_explain(change->key.text, old, &changer->access.error);
        return OUTCOME_UNMET;
    }

    json_auto_t *results = NULL;
    enum outcome outcome = write_record(change, changer, &results);
    if (outcome != OUTCOME_DONE) {
        return outcome;
    }
    if (!spend(changer, MAX(old_size, changer->record.body.size))) {
        return OUTCOME_FAILED;
    }

    *result = result_to_json(change, changer, was_live);
    if (results != NULL) {
        json_object_set(*result, "results", results);
    }
    return OUTCOME_DONE;
}
