#include "shipper/receiver/answer.h"

#include "shipper/internal.h"

#define REFUSAL_LOG_PERIOD (10 * SECOND)

static void log_refusal(struct reception *reception)
{
    struct shipper *shipper = reception->shipper;
    struct receiver *receiver = &shipper->receiver;
    uint64_t now = shipper_steady(shipper);
    const char *problem = reception->problem.message;
    if (strcmp(receiver->last_logged, problem) == 0 ||
        (receiver->last_logged_at != 0 && now - receiver->last_logged_at < REFUSAL_LOG_PERIOD)) {
        return;
    }

    memcpy(receiver->last_logged, problem, sizeof receiver->last_logged);
    receiver->last_logged_at = now;
    log_warning(shipper->env->log, "refused a request from %s: %s",
                reception->request != NULL ? reception->request->from_site : "an unknown sender",
                problem);
}

/* A sender has no use for the marks of partitions that it does not ship here. */
static void encode_marks(const struct reception *reception, const struct marks *marks,
                         struct buffer *into)
{
    struct key_filter carried = key_filter_of(key_filter_partitions(&reception->filter));
    if (key_filter_passes_all(&carried) || key_filter_passes_none(&carried)) {
        marks_encode(marks, into);
        return;
    }

    struct marks shared = {0};
    marks_copy(&shared, marks);
    marks_restrict(&shared, &carried, true);
    marks_encode(&shared, into);
    marks_free(&shared);
}

static void describe_store(const struct reception *reception, Ship__Reply *reply,
                           struct buffer *marks)
{
    const Ship__Request *request = reception->request;
    struct keyspace *keyspace = reception->keyspace;
    struct store_history history = store_history(keyspace->store);
    reply->origin = history.origin;
    reply->late_write_at = history.late_write_at;
    reply->sites_hash = keyspace->sites.hash;
    if (request->sites_hash != keyspace->sites.hash) {
        reply->sites = wire_bytes(buffer_slice(&keyspace->sites.encoded));
    }
    if (request->wants_marks || request->ticket == 0) {
        encode_marks(reception, history.durable_marks, marks);
        reply->marks = wire_bytes(buffer_slice(marks));
    }

    if (request->ticket == 0) {
        const struct stream *back = keyspace_stream_to(keyspace, origin_site(request->origin));
        reply->ticket = reception->ticket;
        reply->max_record_size = keyspace->config->max_record_size;
        reply->has_records = history.live_records > 0;
        reply->last_ship_time = back != NULL ? back->durable_ship_time : 0;
    }
}

static void describe_findings(const struct reception *reception, Ship__Reply *reply)
{
    const struct findings *findings = &reception->findings;
    reply->n_refused_records = reception->refused_records.count;
    reply->refused_records = reception->refused_records.items;
    reply->n_verdicts = findings->verdicts.count;
    reply->verdicts = findings->verdicts.items;
    reply->n_wanted = findings->wanted.count;
    reply->wanted = findings->wanted.items;
    reply->only_at_receiver = findings->only_here.count;
    reply->only_at_sender = findings->only_at_sender;
    reply->different = findings->different;
    reply->doubtful = findings->doubtful;
}

void answer_now(struct reception *reception)
{
    struct shipper *shipper = reception->shipper;
    Ship__Reply reply = SHIP__REPLY__INIT;
    struct buffer marks = {0};
    reply.id = reception->request != NULL ? reception->request->id : 0;
    reply.site = (char *)shipper->config->wire_name;
    reply.wall = shipper->env->wall_ns(shipper->env);
    reply.refusal = reception->refusal;
    reply.problem = reception->problem.message;
    if (reception->request != NULL && reception->refusal == SHIP__REFUSAL__NONE) {
        describe_store(reception, &reply, &marks);
        describe_findings(reception, &reply);
    } else if (reception->refusal == SHIP__REFUSAL__RELINK) {
        reply.sites = wire_bytes(buffer_slice(&reception->keyspace->sites.encoded));
    }

    struct buffer message = {0};
    wire_pack(&reply.base, &message);
    envelope_seal(shipper->codec, buffer_slice(&message), &reception->sealed);
    bool understood = reception->request != NULL || reception->refusal == SHIP__REFUSAL__NOT_NOW;
    reception->done(reception->context, buffer_slice(&reception->sealed), understood);

    shipper->receiver.weight -= reception->weight;
    buffer_free(&message);
    buffer_free(&marks);
    reception_free(reception);
}

void answer_refusal(struct reception *reception, Ship__Refusal refusal)
{
    reception->refusal = refusal;
    if (reception->keyspace != NULL && refusal != SHIP__REFUSAL__RELINK) {
        reception->keyspace->refused_requests++;
    }
    if (refusal != SHIP__REFUSAL__VOID_TICKET && reception->problem.code != ERROR_BUSY) {
        log_refusal(reception);
    }
    answer_now(reception);
}

void answer_error(struct reception *reception, const struct error *error)
{
    reception->problem = *error;
    answer_refusal(reception, SHIP__REFUSAL__NOT_NOW);
}

void answer_busy(struct reception *reception, const char *why)
{
    error_set(&reception->problem, ERROR_BUSY, "%s", why);
    answer_refusal(reception, SHIP__REFUSAL__NOT_NOW);
}

static void committed(void *context, const struct error *error)
{
    struct reception *reception = context;
    struct reception **link = &reception->shipper->receiver.waiting;
    while (*link != reception) {
        link = &(*link)->next;
    }
    *link = reception->next;

    if (error != NULL) {
        answer_error(reception, error);
    } else {
        answer_now(reception);
    }
}

void answer_when_durable(struct reception *reception)
{
    struct store *store = reception->keyspace->store;
    struct receiver *receiver = &reception->shipper->receiver;
    uint64_t commit = store_pending_commit(store);
    if (commit == 0) {
        answer_now(reception);
        return;
    }
    reception->next = receiver->waiting;
    receiver->waiting = reception;
    reception->waiter = (struct store_waiter){.done = committed, .context = reception};
    store_await(store, &reception->waiter, commit);
}

void receiver_stop(struct shipper *shipper)
{
    while (shipper->receiver.waiting != NULL) {
        struct reception *reception = shipper->receiver.waiting;
        shipper->receiver.waiting = reception->next;
        store_cancel_wait(&reception->waiter);
        answer_busy(reception, "the node is stopping");
    }
}
