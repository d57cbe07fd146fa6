#include "server/http/site_batch.h"

#include "server/http/gathering.h"
#include "server/http/spread.h"

#include <stdlib.h>

void site_batch_render(void *state, struct buffer *into)
{
    const struct gathering *gathering = state;

    buffer_printf(into, "[");
    for (size_t i = 0; i < gathering->findings.count; i++) {
        buffer_printf(into, "%s\n", i == 0 ? "" : "\n,");
        gathering_print(gathering, i, into);
    }
    buffer_printf(into, "\n]");
}

/* Fails the reader if no line end is left. */
static struct slice next_line(struct reader *text)
{
    const uint8_t *end =
        text->rest.size == 0 ? NULL : memchr(text->rest.data, '\n', text->rest.size);
    struct slice line = reader_take(text, end == NULL ? 0 : (size_t)(end - text->rest.data));
    reader_take(text, end == NULL ? text->rest.size + 1 : 1);
    return line;
}

static bool pick_records(const struct errand *errand, const struct gathering *gathering,
                         struct slice *records)
{
    struct reader text = reader_of(buffer_slice(&errand->reply));
    for (size_t i = 0; i < gathering->digests.count; i++) {
        next_line(&text);
        struct slice record = next_line(&text);
        if (partitions_have(&errand->mandate.scope,
                            digest_partition(&gathering->digests.items[i]))) {
            records[i] = record;
        }
    }
    return !text.failed;
}

static void reply_with_records(struct http_request *request, const struct slice *records,
                               size_t count)
{
    struct buffer reply = {0};
    buffer_printf(&reply, "{\"records\":[");
    for (size_t i = 0; i < count; i++) {
        buffer_printf(&reply, "%s", i == 0 ? "" : ",");
        buffer_put_slice(&reply, records[i]);
    }
    buffer_printf(&reply, "]}\n");

    http_reply_bytes(request, STATUS_OK, JSON_TYPE, buffer_slice(&reply));
    buffer_free(&reply);
}

static void join_answers(struct http_request *request)
{
    const struct spread *spread = request->state;
    const struct gathering *gathering = spread->state;
    struct slice *records = memory_new(gathering->digests.count, sizeof *records);

    size_t joined = 0;
    while (joined < spread->parts.count &&
           pick_records(&spread->parts.items[joined]->errand, gathering, records)) {
        joined++;
    }

    if (joined == spread->parts.count) {
        reply_with_records(request, records, gathering->digests.count);
    } else {
        struct error error;
        error_set(&error, ERROR_UNREACHABLE, "the answer of the member %s lacks records",
                  spread->parts.items[joined]->errand.member);
        http_reply_error(request, &error);
    }
    free(records);
}

bool site_batch_spread(struct http_request *request)
{
    const struct gathering *gathering = request->state;
    if (node_cluster(request->node) == NULL) {
        return false;
    }
    if (relay_mandate(request)->is_relayed) {
        return !relay_keeps(request, relay_mandate(request)->scope, TO_READ);
    }

    struct partitions partitions = {0};
    for (size_t i = 0; i < gathering->digests.count; i++) {
        partitions_add(&partitions, digest_partition(&gathering->digests.items[i]));
    }
    if (relay_serves_all(request, partitions)) {
        return false;
    }

    spread_open(request)->done = join_answers;
    spread_to_masters(request, partitions);
    return true;
}
