#include "server/http/gathering.h"

#include "server/http/condition.h"
#include "server/http/pool.h"
#include "server/http/relay.h"
#include "server/record_json.h"

#include <stdlib.h>

#define BATCH_SIZE_MIN (16 * MIB)
#define BATCH_LARGEST_RECORDS 4

/* A record's size is not known until it is read, so a fetch must have room for the largest. */
#define FETCH_SIZE_MAX (8 * MIB)
#define FETCH_COUNT_MAX 64

size_t batch_size_max(const struct store *store)
{
    return MAX(BATCH_SIZE_MIN, BATCH_LARGEST_RECORDS * store_config(store)->max_record_size);
}

static void keep(struct gathering *gathering, enum store_result result, const struct record *record)
{
    struct finding finding = {.result = result};

    if (result == STORE_FAILED) {
        finding.error = memory_copy(&gathering->access.error, sizeof *finding.error);
    } else if (result == STORE_OK) {
        struct slice body = gathering->skips_bodies ? (struct slice){0} : record->body;
        buffer_reserve(&finding.bytes, record->key.size + body.size);
        buffer_put_slice(&finding.bytes, record->key);
        buffer_put_slice(&finding.bytes, body);

        finding.record = *record;
        finding.record.key.data = finding.bytes.data;
        finding.record.body = slice_of(finding.bytes.data + record->key.size, body.size);
    }
    LIST_PUSH(gathering->findings, finding);
}

/* A write that the findings show must be awaited in the turn of the loop that read it. */
static bool awaits_commit(struct gathering *gathering, struct http_request *request,
                          http_handler_fn resume)
{
    uint64_t commit = gathering->access.commit;
    if (store_may_reply(request->store, commit)) {
        return false;
    }

    gathering->access.commit = 0;
    http_await(request, commit, resume);
    return true;
}

static void fetch(struct gathering *gathering, struct http_request *request, http_handler_fn resume)
{
    size_t next = gathering->findings.count;
    size_t affordable = FETCH_SIZE_MAX / store_config(request->store)->max_record_size;
    size_t count = MIN(MIN(MAX(affordable, 1), FETCH_COUNT_MAX), gathering->digests.count - next);

    gathering->fetched_end = next + count;
    http_fetch(request, &gathering->digests.items[next], count, resume);
}

/* Returns false if the request waits. */
static bool read_next(struct gathering *gathering, struct http_request *request,
                      http_handler_fn resume)
{
    size_t next = gathering->findings.count;
    uint64_t commit = gathering->access.commit;
    struct record record;

    unsigned partition = digest_partition(&gathering->digests.items[next]);
    if (!partitions_have(&relay_mandate(request)->scope, partition)) {
        keep(gathering, STORE_ABSENT, NULL);
        return true;
    }
    if (!relay_serves(request, partition)) {
        relay_retry(request);
        return false;
    }

    /* A record that has moved since its fetch is read on the loop, so that this ends. */
    gathering->access.may_block = next < gathering->fetched_end;
    enum store_result result =
        store_get(request->store, &gathering->digests.items[next], &gathering->access, &record);
    size_t size = result == STORE_OK ? record.key.size + record.body.size : 0;

    bool needs_turn = gathering->size + size > HTTP_SMALL_SIZE;
    if (result != STORE_COLD && (!needs_turn || http_try_turn(request))) {
        keep(gathering, result, &record);
        gathering->size += size;
        return true;
    }

    gathering->access.commit = commit;
    gathering->fetched_end = 0;
    if (awaits_commit(gathering, request, resume)) {
        return false;
    }
    if (result == STORE_COLD) {
        fetch(gathering, request, resume);
        return false;
    }
    return http_take_turn(request, resume);
}

bool gathering_run(struct gathering *gathering, struct http_request *request,
                   http_handler_fn resume)
{
    while (gathering->findings.count < gathering->digests.count &&
           gathering->size <= gathering->size_max) {
        if (!read_next(gathering, request, resume)) {
            return false;
        }
    }
    return true;
}

void gathering_free(struct gathering *gathering)
{
    for (size_t i = 0; i < gathering->findings.count; i++) {
        free(gathering->findings.items[i].error);
        buffer_free(&gathering->findings.items[i].bytes);
    }
    free(gathering->findings.items);
    free(gathering->digests.items);
    *gathering = (struct gathering){0};
}

void gathering_print(const struct gathering *gathering, size_t index, struct buffer *into)
{
    const struct finding *finding = &gathering->findings.items[index];
    if (finding->result != STORE_OK) {
        buffer_printf(into, "null");
        return;
    }

    const struct record *record = &finding->record;
    json_t *object =
        gathering->skips_bodies ? record_metadata_to_json(record) : record_to_json(record);
    json_print(with_etag(object, record), into);
    json_decref(object);
}

void explain_absence(const struct store *store, struct slice key, struct error *error)
{
    error_set(error, ERROR_NOT_FOUND, "the namespace \"%s\" has no record \"%s\"",
              store_config(store)->name, slice_printable(key).text);
}
