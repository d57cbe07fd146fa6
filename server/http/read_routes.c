/* Reads one record, or a batch of them. */
#include "server/http/condition.h"
#include "server/http/gathering.h"
#include "server/http/routes.h"
#include "server/http/site_batch.h"
#include "server/record_json.h"

#include <stdlib.h>

static void free_gathering(void *gathering)
{
    gathering_free(gathering);
    free(gathering);
}

static struct gathering *begin_gathering(struct http_request *request)
{
    struct gathering *gathering = memory_new(1, sizeof *gathering);
    gathering->size_max = batch_size_max(request->store);
    request->state = gathering;
    request->free_state = free_gathering;
    return gathering;
}

/* ---- One record ---- */

static void render_record(void *gathering, struct buffer *into)
{
    gathering_print(gathering, 0, into);
}

static void reply_with_record(struct http_request *request, const struct record *record,
                              struct store_access *access)
{
    struct condition condition;
    if (!condition_from_headers(request, &condition, &access->error)) {
        http_reply_error(request, &access->error);
        return;
    }

    http_add_etag(request, record);
    switch (condition_judge(&condition, record)) {
    case VERDICT_MET:
        http_reply_rendered(request, access, http_has_turn(request), render_record);
        break;
    case VERDICT_MATCH:
        http_reply_status_when_durable(request, access, STATUS_NOT_MODIFIED, NULL);
        break;
    case VERDICT_NO_MATCH:
        condition_explain(record->key, record, &access->error);
        http_reply_status_when_durable(request, access, STATUS_PRECONDITION_FAILED,
                                       response_error(UNMET_CODE, access->error.message));
        break;
    }
}

static void read_record(struct http_request *request)
{
    struct gathering *gathering = request->state;
    if (!gathering_run(gathering, request, read_record)) {
        return;
    }

    const struct finding *finding = &gathering->findings.items[0];
    if (finding->result == STORE_OK) {
        reply_with_record(request, &finding->record, &gathering->access);
        return;
    }
    if (finding->result == STORE_ABSENT) {
        explain_absence(request->store, request->key.text, &gathering->access.error);
    }
    http_reply_when_durable(request, &gathering->access, NULL);
}

void route_get_record(struct http_request *request)
{
    struct gathering *gathering = begin_gathering(request);
    LIST_PUSH(gathering->digests, request->key.digest);
    read_record(request);
}

/* ---- A batch ---- */

static void render_batch(void *state, struct buffer *into)
{
    const struct gathering *gathering = state;

    buffer_printf(into, "{\"records\":[");
    for (size_t i = 0; i < gathering->findings.count; i++) {
        buffer_printf(into, "%s", i == 0 ? "" : ",");
        gathering_print(gathering, i, into);
    }
    buffer_printf(into, "]}");
}

static bool check_findings(const struct gathering *gathering, struct error *error)
{
    for (size_t i = 0; i < gathering->findings.count; i++) {
        if (gathering->findings.items[i].result == STORE_FAILED) {
            *error = *gathering->findings.items[i].error;
            return error_wrap(error, "keys[%zu]", i);
        }
    }
    return gathering->size <= gathering->size_max ||
           error_set(error, ERROR_TOO_LARGE,
                     "the first %zu records have more than %zu bytes together; ask for fewer",
                     gathering->findings.count, gathering->size_max);
}

static void read_batch(struct http_request *request)
{
    struct gathering *gathering = request->state;
    if (!gathering_run(gathering, request, read_batch)) {
        return;
    }

    if (check_findings(gathering, &gathering->access.error)) {
        http_reply_rendered(request, &gathering->access, http_has_turn(request),
                            relay_mandate(request)->is_relayed ? site_batch_render : render_batch);
    } else {
        http_reply_when_durable(request, &gathering->access, NULL);
    }
}

static void parse_keys(struct http_request *request)
{
    struct gathering *gathering = request->state;
    struct error *error = &gathering->access.error;
    const json_t *keys = http_body_list(request, "keys", BATCH_COUNT_MAX, error);
    struct buffer key = {0};

    for (size_t i = 0; i < json_array_size(keys); i++) {
        if (!key_from_json(json_array_get(keys, i), &key, error)) {
            error_wrap(error, "keys[%zu]", i);
            break;
        }
        LIST_PUSH(gathering->digests, digest_of(buffer_slice(&key)));
    }
    buffer_free(&key);
}

static void begin_batch(struct http_request *request)
{
    const struct gathering *gathering = request->state;
    if (gathering->access.error.code != ERROR_NONE) {
        http_reply_error(request, &gathering->access.error);
    } else if (!site_batch_spread(request)) {
        read_batch(request);
    }
}

void route_batch_read(struct http_request *request)
{
    begin_gathering(request);
    http_parse(request, parse_keys, begin_batch);
}
