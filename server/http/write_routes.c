/* Writes one record, or a batch of them, all or nothing. */
#include "server/http/change.h"
#include "server/http/gathering.h"
#include "server/http/routes.h"

#include <stdlib.h>

#define READ_LARGEST_RECORDS 2
#define COPY_BATCHES 16 /* of batch_size_max */

struct writing {
    bool is_batch;
    struct change *changes;
    size_t count;
    enum delete_policy policy;

    bool has_fetched;
    struct gathering gathering;
};

static void free_writing(void *context)
{
    struct writing *writing = context;
    for (size_t i = 0; i < writing->count; i++) {
        change_free(&writing->changes[i]);
    }
    free(writing->changes);
    gathering_free(&writing->gathering);
    free(writing);
}

static struct writing *begin_writing(struct http_request *request, size_t count)
{
    struct writing *writing = memory_new(1, sizeof *writing);
    writing->changes = memory_new(count, sizeof *writing->changes);
    writing->count = count;
    request->state = writing;
    request->free_state = free_writing;
    return writing;
}

/* ---- Applying ---- */

static bool check_size(const struct store *store, size_t size, struct error *error)
{
    return size <= batch_size_max(store) ||
           error_set(error, ERROR_TOO_LARGE,
                     "the records have more than %zu bytes together; write fewer at a time",
                     batch_size_max(store));
}

/* Appends a result for each change, up to the first that is not done. */
static enum outcome apply_all(const struct writing *writing, struct changer *changer,
                              json_t *results)
{
    enum outcome outcome = OUTCOME_DONE;

    store_begin(changer->store);
    for (size_t i = 0; outcome == OUTCOME_DONE && i < writing->count; i++) {
        json_auto_t *result = NULL;
        outcome = change_apply(&writing->changes[i], changer, &result);
        if (outcome == OUTCOME_DONE &&
            !check_size(changer->store, changer->size, &changer->access.error)) {
            outcome = OUTCOME_FAILED;
        }
        if (outcome == OUTCOME_DONE) {
            json_array_append(results, result);
        }
    }
    if (outcome != OUTCOME_DONE) {
        store_undo(changer->store);
    }
    store_end(changer->store);
    return outcome;
}

static void refuse(struct http_request *request, enum outcome outcome, struct store_access *access,
                   size_t index)
{
    const struct writing *writing = request->state;
    enum http_status status = response_status_of(access->error.code);
    const char *code = error_code_name(access->error.code);
    if (outcome != OUTCOME_FAILED) {
        status = outcome == OUTCOME_UNMET ? STATUS_PRECONDITION_FAILED : STATUS_CONFLICT;
        code = outcome == OUTCOME_UNMET ? UNMET_CODE : "conflict";
    }

    if (writing->is_batch) {
        error_wrap(&access->error, "writes[%zu]", index);
    }
    json_t *value = response_error(code, access->error.message);
    if (writing->is_batch) {
        json_object_set_new(json_object_get(value, "error"), "index", json_count(index));
    }
    http_reply_status_when_durable(request, access, status, value);
}

static void reply(struct http_request *request, enum outcome outcome, struct changer *changer,
                  json_t *results)
{
    const struct writing *writing = request->state;
    if (!writing->is_batch && changer->is_live &&
        (outcome == OUTCOME_DONE || outcome == OUTCOME_UNMET)) {
        http_add_etag(request, &changer->record);
    }

    if (outcome != OUTCOME_DONE) {
        refuse(request, outcome, &changer->access, json_array_size(results));
    } else {
        http_reply_when_durable(request, &changer->access,
                                writing->is_batch ? json_pack("{s:O}", "results", results)
                                                  : json_incref(json_array_get(results, 0)));
    }
}

/* Returns false, with nothing changed, if a record must be fetched first. */
static bool try_writing(struct http_request *request)
{
    const struct writing *writing = request->state;
    struct store *store = request->store;
    struct changer changer = {
        .store = store,
        .policy = writing->policy,
        .access.may_block = writing->has_fetched,
        .allowance.read_size = READ_LARGEST_RECORDS * store_config(store)->max_record_size,
        .allowance.copy_size = COPY_BATCHES * batch_size_max(store),
    };

    json_auto_t *results = json_array();
    enum outcome outcome = apply_all(writing, &changer, results);
    buffer_free(&changer.scratch);
    if (outcome != OUTCOME_COLD) {
        reply(request, outcome, &changer, results);
    }
    return outcome != OUTCOME_COLD;
}

/* A group cannot wait for the disk. But what was read a moment ago is in the system's cache. */
static void fetch_and_write(struct http_request *request)
{
    struct writing *writing = request->state;
    struct gathering *gathering = &writing->gathering;
    if (!gathering_run(gathering, request, fetch_and_write)) {
        return;
    }

    struct error error;
    writing->has_fetched = true;
    if (check_size(request->store, gathering->size, &error)) {
        try_writing(request);
    } else {
        http_reply_error(request, &error);
    }
}

static bool shows_bins(const struct writing *writing)
{
    for (size_t i = 0; i < writing->count; i++) {
        if (writing->changes[i].operations.has_read) {
            return true;
        }
    }
    return false;
}

static void write_all(struct http_request *request)
{
    struct writing *writing = request->state;
    if (shows_bins(writing) && (request->roles & ROLE_READ) == 0) {
        http_reply_refusal(request, STATUS_FORBIDDEN, "forbidden",
                           "the operation \"read\" needs the role read, which this user lacks");
        return;
    }
    if (try_writing(request)) {
        return;
    }

    writing->gathering.size_max = batch_size_max(request->store);
    writing->gathering.skips_bodies = true;
    for (size_t i = 0; i < writing->count; i++) {
        const struct change *change = &writing->changes[i];
        if (change_reads_bins(change)) {
            LIST_PUSH(writing->gathering.digests, change->key.digest);
        }
    }
    fetch_and_write(request);
}

/* ---- The routes ---- */

static bool read_policy(const struct http_request *request, struct writing *writing,
                        struct error *error)
{
    bool is_durable = store_config(request->store)->durable_delete;
    if (!http_query_flag(request, "durable", &is_durable, error)) {
        return false;
    }
    writing->policy = is_durable ? DELETE_DURABLE : DELETE_EXPUNGE;
    return true;
}

static void write_one(struct http_request *request, enum change_kind kind)
{
    struct writing *writing = begin_writing(request, 1);
    struct error error;

    if (read_policy(request, writing, &error) &&
        change_from_request(writing->changes, kind, request, &error)) {
        write_all(request);
    } else {
        http_reply_error(request, &error);
    }
}

void route_put_record(struct http_request *request)
{
    write_one(request, CHANGE_PUT);
}

void route_patch_record(struct http_request *request)
{
    write_one(request, CHANGE_PATCH);
}

void route_delete_record(struct http_request *request)
{
    write_one(request, CHANGE_DELETE);
}

void route_operate(struct http_request *request)
{
    write_one(request, CHANGE_OPERATE);
}

/* Returns how many of them are valid, from the first on. */
static size_t read_items(const json_t *items, struct writing *writing, struct error *error)
{
    size_t operation_count = 0;

    for (size_t i = 0; i < writing->count; i++) {
        if (!change_from_item(&writing->changes[i], json_array_get(items, i), error)) {
            return i;
        }

        operation_count += writing->changes[i].operations.count;
        if (operation_count > OPERATIONS_MAX) {
            error_set(error, ERROR_TOO_LARGE, "a request may have %d operations in all",
                      OPERATIONS_MAX);
            return i;
        }
    }
    return writing->count;
}

void route_batch_write(struct http_request *request)
{
    struct store_access access = {0};
    const json_t *items = http_body_list(request, "writes", BATCH_COUNT_MAX, &access.error);
    struct writing *writing = begin_writing(request, json_array_size(items));
    writing->is_batch = true;

    if (items == NULL || !read_policy(request, writing, &access.error)) {
        http_reply_error(request, &access.error);
        return;
    }

    size_t valid_count = read_items(items, writing, &access.error);
    if (valid_count < writing->count) {
        refuse(request, OUTCOME_FAILED, &access, valid_count);
    } else {
        write_all(request);
    }
}
