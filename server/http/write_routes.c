/* Writes one record, or a batch of them, all or nothing. */
#include "server/http/change.h"
#include "server/http/gathering.h"
#include "server/http/pool.h"
#include "server/http/relay.h"
#include "server/http/routes.h"

#include <stdlib.h>

#define LARGEST_RECORDS 2
#define COPY_BATCHES 16 /* of batch_size_max */

struct writing {
    bool is_batch;
    enum change_kind kind; /* if not */
    enum delete_policy policy;

    struct change *changes;
    size_t count;
    size_t valid_count;   /* from the first on */
    struct error refusal; /* of the body, if its code is set */

    bool is_cold;
    bool has_fetched;
    struct gathering gathering;
    json_t *results; /* one for each change that is done */
};

static void free_writing(void *context)
{
    struct writing *writing = context;
    for (size_t i = 0; i < writing->count; i++) {
        change_free(&writing->changes[i]);
    }
    free(writing->changes);
    gathering_free(&writing->gathering);
    json_decref(writing->results);
    free(writing);
}

/* ---- Applying ---- */

/* Without a turn, it is enough for any one record, but not for a large reply. */
static struct allowance allowance_of(const struct http_request *request)
{
    size_t record_size = LARGEST_RECORDS * store_config(request->store)->max_record_size;
    size_t batch_size = batch_size_max(request->store);

    if (!http_has_turn(request)) {
        return (struct allowance){record_size, MIN(record_size, HTTP_SMALL_SIZE), record_size};
    }
    return (struct allowance){batch_size, record_size, COPY_BATCHES * batch_size};
}

/* Appends a result for each change, up to the first that is not done. */
static enum outcome apply_all(struct writing *writing, struct changer *changer)
{
    enum outcome outcome = OUTCOME_DONE;

    store_begin(changer->store);
    for (size_t i = 0; outcome == OUTCOME_DONE && i < writing->count; i++) {
        json_auto_t *result = NULL;
        outcome = change_apply(&writing->changes[i], changer, &result);
        if (outcome == OUTCOME_DONE) {
            json_array_append(writing->results, result);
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

static void render_results(void *state, struct buffer *into)
{
    const struct writing *writing = state;
    for (size_t i = 0; i < writing->count; i++) {
        operations_finish_results(json_object_get(json_array_get(writing->results, i), "results"));
    }

    json_auto_t *value = writing->is_batch ? json_pack("{s:O}", "results", writing->results)
                                           : json_incref(json_array_get(writing->results, 0));
    json_print(value, into);

    /* Freeing a large result is slow too. */
    json_array_clear(writing->results);
}

static void reply(struct http_request *request, enum outcome outcome, struct changer *changer)
{
    struct writing *writing = request->state;
    if (!writing->is_batch && changer->is_live &&
        (outcome == OUTCOME_DONE || outcome == OUTCOME_UNMET)) {
        http_add_etag(request, &changer->record);
    }

    if (outcome != OUTCOME_DONE) {
        refuse(request, outcome, &changer->access, json_array_size(writing->results));
        return;
    }

    /* Only a large reply keeps its turn through the commit: large writes must share syncs too. */
    size_t read_size = allowance_of(request).read_size - changer->allowance.read_size;
    http_reply_rendered(request, &changer->access, read_size > HTTP_SMALL_SIZE, render_results);
}

static enum outcome try_writing(struct http_request *request, struct changer *changer)
{
    struct writing *writing = request->state;
    *changer = (struct changer){
        .store = request->store,
        .policy = writing->policy,
        .access.may_block = writing->has_fetched,
        .allowance = allowance_of(request),
    };

    json_array_clear(writing->results);
    enum outcome outcome = apply_all(writing, changer);
    buffer_free(&changer->scratch);
    return outcome;
}

/* A group cannot wait for the disk. But what was read a moment ago is in the system's cache.
 * Returns false if the request waits. */
static bool fetch_records(struct http_request *request, http_handler_fn resume)
{
    struct writing *writing = request->state;
    struct gathering *gathering = &writing->gathering;

    if (gathering->digests.count == 0) {
        gathering->size_max = batch_size_max(request->store);
        gathering->skips_bodies = true;
        for (size_t i = 0; i < writing->count; i++) {
            if (change_reads_bins(&writing->changes[i])) {
                LIST_PUSH(gathering->digests, writing->changes[i].key.digest);
            }
        }
    }
    writing->has_fetched = gathering_run(gathering, request, resume);
    return writing->has_fetched;
}

static struct partitions partitions_written(const struct writing *writing)
{
    struct partitions partitions = {0};
    for (size_t i = 0; i < writing->count; i++) {
        partitions_add(&partitions, digest_partition(&writing->changes[i].key.digest));
    }
    return partitions;
}

/* It first tries without a fetch and without a turn, which most writes do not need. */
static void write_all(struct http_request *request)
{
    struct writing *writing = request->state;
    struct changer changer;

    while (!writing->is_cold || fetch_records(request, write_all)) {
        if (!relay_keeps(request, partitions_written(writing), TO_WRITE)) {
            return;
        }

        enum outcome outcome = try_writing(request, &changer);
        if (outcome == OUTCOME_COLD) {
            writing->is_cold = true;
        } else if (outcome != OUTCOME_FAILED || changer.access.error.code != ERROR_TOO_LARGE ||
                   http_has_turn(request)) {
            reply(request, outcome, &changer);
            return;
        } else if (!http_take_turn(request, write_all)) {
            return;
        }
    }
}

/* ---- Parsing, perhaps on a worker ---- */

static void parse_items(const json_t *items, struct writing *writing)
{
    size_t operation_count = 0;

    for (; writing->valid_count < writing->count; writing->valid_count++) {
        struct change *change = &writing->changes[writing->valid_count];
        if (!change_from_item(change, json_array_get(items, writing->valid_count),
                              &writing->refusal)) {
            return;
        }

        operation_count += change->operations.count;
        if (operation_count > OPERATIONS_MAX) {
            error_set(&writing->refusal, ERROR_TOO_LARGE, "a request may have %d operations in all",
                      OPERATIONS_MAX);
            return;
        }
    }
}

static void parse_batch(struct http_request *request)
{
    struct writing *writing = request->state;
    const json_t *items = http_body_list(request, "writes", BATCH_COUNT_MAX, &writing->refusal);

    writing->is_batch = items != NULL;
    writing->count = json_array_size(items);
    writing->changes = memory_new(writing->count, sizeof *writing->changes);
    parse_items(items, writing);
}

static void parse_one(struct http_request *request)
{
    struct writing *writing = request->state;

    writing->count = 1;
    writing->changes = memory_new(1, sizeof *writing->changes);
    if (change_from_request(writing->changes, writing->kind, request, &writing->refusal)) {
        writing->valid_count = 1;
    }
}

/* ---- The routes ---- */

static bool shows_bins(const struct writing *writing)
{
    for (size_t i = 0; i < writing->count; i++) {
        if (writing->changes[i].operations.shows_values) {
            return true;
        }
    }
    return false;
}

static void check_and_write(struct http_request *request)
{
    const struct writing *writing = request->state;

    if (writing->refusal.code != ERROR_NONE) {
        refuse(request, OUTCOME_FAILED, &(struct store_access){.error = writing->refusal},
               writing->valid_count);
    } else if (shows_bins(writing) && (request->roles & ROLE_READ) == 0) {
        http_reply_refusal(request, STATUS_FORBIDDEN, "forbidden",
                           "\"read\" and \"add\" need the role read, which this user lacks");
    } else {
        write_all(request);
    }
}

static void begin_writing(struct http_request *request, http_handler_fn parse,
                          enum change_kind kind)
{
    struct error error;
    bool is_durable = store_config(request->store)->durable_delete;
    if (!http_query_flag(request, "durable", &is_durable, &error)) {
        http_reply_error(request, &error);
        return;
    }

    struct writing *writing = memory_new(1, sizeof *writing);
    writing->kind = kind;
    writing->policy = is_durable ? DELETE_DURABLE : DELETE_EXPUNGE;
    writing->results = json_array();
    request->state = writing;
    request->free_state = free_writing;
    http_parse(request, parse, check_and_write);
}

void route_put_record(struct http_request *request)
{
    begin_writing(request, parse_one, CHANGE_PUT);
}

void route_patch_record(struct http_request *request)
{
    begin_writing(request, parse_one, CHANGE_PATCH);
}

void route_delete_record(struct http_request *request)
{
    begin_writing(request, parse_one, CHANGE_DELETE);
}

void route_operate(struct http_request *request)
{
    begin_writing(request, parse_one, CHANGE_OPERATE);
}

void route_batch_write(struct http_request *request)
{
    begin_writing(request, parse_batch, CHANGE_PUT);
}
