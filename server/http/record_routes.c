#include "server/http/routes.h"

#include "server/record_json.h"

#define MILLISECONDS_A_SECOND 1000
#define TTL_SECONDS_MAX 1e12

static bool read_policy(const struct http_request *request, enum delete_policy *policy,
                        struct error *error)
{
    bool is_durable = store_config(request->store)->durable_delete;
    if (!http_query_flag(request, "durable", &is_durable, error)) {
        return false;
    }
    *policy = is_durable ? DELETE_DURABLE : DELETE_EXPUNGE;
    return true;
}

/* Leaves `expiry` alone if the body has no "ttl". */
static bool read_expiry(struct store *store, const json_t *body, uint64_t *expiry,
                        struct error *error)
{
    const json_t *ttl = json_object_get(body, "ttl");
    if (ttl == NULL) {
        return true;
    }

    double seconds = json_number_value(ttl);
    if (!(json_is_number(ttl) || json_is_null(ttl)) || seconds < 0 || seconds > TTL_SECONDS_MAX) {
        return error_set(error, ERROR_INVALID,
                         "\"ttl\" should be a number of seconds up to %.0f, or 0 for no expiry",
                         TTL_SECONDS_MAX);
    }

    uint64_t ttl_ms = (uint64_t)(seconds * MILLISECONDS_A_SECOND);
    *expiry = seconds == 0 ? EXPIRY_NEVER : store_now_ms(store) + (ttl_ms == 0 ? 1 : ttl_ms);
    return true;
}

static bool read_kind(const json_t *body, bool *is_string, struct error *error)
{
    const json_t *kind = json_object_get(body, "kind");
    struct slice name = slice_of(json_string_value(kind), json_string_length(kind));

    *is_string = slice_equal(name, slice_of_text(record_kind_name(RECORD_STRING)));
    if (kind != NULL && !*is_string &&
        !slice_equal(name, slice_of_text(record_kind_name(RECORD_BINS)))) {
        return error_set(error, ERROR_INVALID, "\"kind\" should be \"bins\" or \"string\"");
    }
    return true;
}

static json_t *deletion_to_json(const struct http_request *request, bool is_deleted)
{
    return json_pack("{s:o, s:b}", "key", bytes_to_json(request->key.text), "deleted", is_deleted);
}

/* For any result but STORE_OK. */
static void settle_miss(struct http_request *request, enum store_result result,
                        struct store_access *access, http_handler_fn retry)
{
    if (result == STORE_COLD) {
        http_fetch(request, &request->key.digest, 1, retry);
        return;
    }

    if (result == STORE_ABSENT) {
        error_set(&access->error, ERROR_NOT_FOUND, "the namespace \"%s\" has no record \"%s\"",
                  store_config(request->store)->name, slice_printable(request->key.text).text);
    }
    http_reply_when_durable(request, access, NULL);
}

void route_get_record(struct http_request *request)
{
    struct store_access access = {0};
    struct record record;

    enum store_result result = store_get(request->store, &request->key.digest, &access, &record);
    if (result == STORE_OK) {
        http_reply_when_durable(request, &access, record_to_json(&record));
    } else {
        settle_miss(request, result, &access, route_get_record);
    }
}

void route_put_record(struct http_request *request)
{
    static const char *const fields[] = {"bins", "ttl", "kind", NULL};
    struct store_access access = {0};
    struct error *error = &access.error;
    uint64_t expiry = EXPIRY_DEFAULT;
    bool is_string = false;
    struct buffer bytes = {0};
    struct record record = {0};

    json_t *body = http_body_object(request, fields, error);
    bool is_written =
        body != NULL && read_expiry(request->store, body, &expiry, error) &&
        read_kind(body, &is_string, error) &&
        record_bins_from_json(json_object_get(body, "bins"), is_string, &bytes, &record, error) &&
        records_put(request->store, &request->key, expiry, &access, &record) == STORE_OK;

    http_reply_when_durable(request, &access, is_written ? record_metadata_to_json(&record) : NULL);
    buffer_free(&bytes);
}

static bool read_merge(struct http_request *request, struct merge *merge,
                       struct bin_changes *changes, struct error *error)
{
    static const char *const fields[] = {"bins", "ttl", NULL};

    json_t *body = http_body_object(request, fields, error);
    if (body == NULL || !read_policy(request, &merge->policy, error) ||
        !read_expiry(request->store, body, &merge->expiry, error)) {
        return false;
    }
    if (json_object_size(body) == 0) {
        return error_set(error, ERROR_INVALID, "the body should have \"bins\", \"ttl\" or both");
    }

    json_t *bins = json_object_get(body, "bins");
    if (bins != NULL && !bin_changes_from_json(bins, changes, error)) {
        return false;
    }
    merge->changes = changes->items;
    merge->change_count = changes->count;
    return true;
}

void route_patch_record(struct http_request *request)
{
    struct store_access access = {0};
    struct merge merge = {.expiry = EXPIRY_KEEP};
    struct bin_changes changes = {0};
    struct buffer scratch = {0};

    enum store_result result = STORE_FAILED;
    if (read_merge(request, &merge, &changes, &access.error)) {
        result = records_merge(request->store, &request->key, &merge, &scratch, &access);
    }

    if (result == STORE_OK) {
        http_reply_when_durable(request, &access,
                                merge.is_live ? record_metadata_to_json(&merge.record)
                                              : deletion_to_json(request, true));
    } else {
        settle_miss(request, result, &access, route_patch_record);
    }
    buffer_free(&scratch);
    bin_changes_free(&changes);
}

void route_delete_record(struct http_request *request)
{
    struct store_access access = {0};
    enum delete_policy policy = DELETE_DEFAULT;

    enum store_result result = STORE_FAILED;
    if (read_policy(request, &policy, &access.error)) {
        result = records_delete(request->store, &request->key, RECORD_DELETED, policy, &access);
    }
    http_reply_when_durable(request, &access,
                            result == STORE_FAILED ? NULL
                                                   : deletion_to_json(request, result == STORE_OK));
}
