/* Compares a namespace with a destination. Between clusters, each master answers for its own
 * partitions, so that no record counts twice. */
#include "shipper/verify.h"

#include "shipper/internal.h"

#include <stdlib.h>

struct verifying {
    void (*done)(void *context, const struct verify_report *report, const struct error *error);
    void *context;
    size_t unanswered;
    struct verify_report sum;
    struct error error;
};

void verify_answer(struct verifications *waiting, const struct verify_report *report,
                   const struct error *error)
{
    struct verifications asked = *waiting;
    *waiting = (struct verifications){0};
    for (size_t i = 0; i < asked.list.count; i++) {
        struct verification verification = asked.list.items[i];
        if (error != NULL || verification.is_served) {
            verification.done(verification.context, report, error);
        } else {
            LIST_PUSH(waiting->list, verification);
        }
    }
    free(asked.list.items);
}

static void take_part(void *context, const struct verify_report *report, const struct error *error)
{
    struct verifying *verifying = context;
    if (error != NULL) {
        verifying->error = *error;
    } else {
        verifying->sum.compared += report->compared;
        verifying->sum.only_here += report->only_here;
        verifying->sum.only_there += report->only_there;
        verifying->sum.different += report->different;
    }

    if (--verifying->unanswered == 0) {
        bool has_failed = verifying->error.code != ERROR_NONE;
        verifying->done(verifying->context, has_failed ? NULL : &verifying->sum,
                        has_failed ? &verifying->error : NULL);
        free(verifying);
    }
}

static void ask_stream(struct verifying *verifying, struct stream *stream)
{
    if (stream->standing.paused) {
        error_set(&verifying->error, ERROR_BUSY, PAUSED_PROBLEM, stream->site->home);
    } else if (!partitions_are_none(duty_awaited_partitions(stream))) {
        verifying->unanswered++;
        LIST_PUSH(stream->verifications.list, (struct verification){take_part, verifying, false});
        stream_retry_now(stream);
    }
}

void shipper_verify(struct shipper *shipper, size_t namespace_index, const char *destination,
                    void (*done)(void *context, const struct verify_report *report,
                                 const struct error *error),
                    void *context)
{
    struct keyspace *keyspace = &shipper->keyspaces[namespace_index];
    struct feed *feed = keyspace_feed_to(keyspace, destination);
    if (feed != NULL) {
        feed_verify(feed, done, context);
        return;
    }

    struct verifying *verifying = memory_new(1, sizeof *verifying);
    *verifying = (struct verifying){.done = done, .context = context, .unanswered = 1};
    const struct destination *found = keyspace_destination(keyspace, destination);
    if (found == NULL) {
        error_set(&verifying->error, ERROR_NOT_FOUND,
                  "no destination called '%s' receives namespace %s",
                  slice_printable(slice_of_text(destination)).text, keyspace->config->name);
    }
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        if (keyspace->streams.items[i]->destination == found) {
            ask_stream(verifying, keyspace->streams.items[i]);
        }
    }
    take_part(verifying, &(struct verify_report){0}, NULL);
}
