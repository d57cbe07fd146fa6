#include "base/format.h"
#include "shipper/internal.h"
#include "shipper/reception.h"
#include "store/rules.h"

#include <stdlib.h>

/* A smaller message is decoded on the loop, where it is done before a worker would have woken. */
#define INLINE_SIZE_MAX (32 * KIB)

#define WEIGHT_MAX (256 * MIB)
#define WEIGHT_OF_REQUEST (64 * KIB)
#define REQUEST_OVERHEAD (8 * MIB)
#define PREFETCH_DISTANCE 8
#define REFUSAL_LOG_PERIOD (10 * SECOND)

/* A reconcile whose sender has gone silent stops holding tombstones after this. */
#define RECONCILE_SILENCE (3 * SECOND)

size_t shipper_request_size_max(const struct config *config)
{
    uint64_t largest = 0;
    for (size_t i = 0; i < config->namespace_count; i++) {
        largest = MAX(largest, config->namespaces[i].max_record_size);
    }
    return REQUEST_OVERHEAD + 2 * largest;
}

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
        marks_encode(history.durable_marks, marks);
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

static void answer(struct reception *reception)
{
    struct shipper *shipper = reception->shipper;
    Ship__Reply reply = SHIP__REPLY__INIT;
    struct buffer marks = {0};
    reply.id = reception->request != NULL ? reception->request->id : 0;
    reply.site = (char *)shipper->config->site;
    reply.wall = shipper->env->wall_ns(shipper->env);
    reply.refusal = reception->refusal;
    reply.problem = reception->problem.message;
    if (reception->refusal == SHIP__REFUSAL__NONE) {
        describe_store(reception, &reply, &marks);
        describe_findings(reception, &reply);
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

/* `problem` has been set. */
static void refuse(struct reception *reception, Ship__Refusal refusal)
{
    reception->refusal = refusal;
    if (reception->keyspace != NULL) {
        reception->keyspace->refused_requests++;
    }
    if (refusal != SHIP__REFUSAL__VOID_TICKET && reception->problem.code != ERROR_BUSY) {
        log_refusal(reception);
    }
    answer(reception);
}

static void refuse_for_now(struct reception *reception, const struct error *error)
{
    reception->problem = *error;
    refuse(reception, SHIP__REFUSAL__NOT_NOW);
}

static void refuse_as_busy(struct reception *reception, const char *why)
{
    error_set(&reception->problem, ERROR_BUSY, "%s", why);
    refuse(reception, SHIP__REFUSAL__NOT_NOW);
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
        refuse_for_now(reception, error);
    } else {
        answer(reception);
    }
}

/* Also what it found here already must be durable before it is acknowledged. */
static void answer_when_durable(struct reception *reception)
{
    struct store *store = reception->keyspace->store;
    struct receiver *receiver = &reception->shipper->receiver;
    uint64_t commit = store_pending_commit(store);
    if (commit == 0) {
        answer(reception);
        return;
    }
    reception->next = receiver->waiting;
    receiver->waiting = reception;
    reception->waiter = (struct store_waiter){.done = committed, .context = reception};
    store_await(store, &reception->waiter, commit);
}

static void subtracted(void *context, const struct error *error)
{
    struct reception *reception = context;
    reception->shipper->pending--;
    if (!reception->shipper->running) {
        refuse_as_busy(reception, "the node is stopping");
    } else if (error != NULL) {
        refuse_for_now(reception, error);
    } else {
        answer_when_durable(reception);
    }
}

static void compare(struct reception *reception)
{
    struct keyspace *keyspace = reception->keyspace;
    const Ship__Comparison *comparison = reception->request->comparison;
    struct findings *findings = &reception->findings;
    if (!comparison_answer(keyspace->store, reception->sender->id, &reception->filter, comparison,
                           findings)) {
        error_set(&reception->problem, ERROR_DAMAGED, "a comparison is malformed");
        refuse(reception, SHIP__REFUSAL__WRONG);
        return;
    }

    bool differs = comparison->list != NULL;
    for (size_t i = 0; i < findings->verdicts.count; i++) {
        differs = differs || findings->verdicts.items[i] != SHIP__VERDICT__SAME;
    }
    if (differs && comparison->mode != SHIP__MODE__VERIFY) {
        reception->sender->reconciles_until = shipper_steady(keyspace->shipper) + RECONCILE_SILENCE;
    }

    bool subtracts =
        comparison->mode == SHIP__MODE__SUBTRACT || comparison->mode == SHIP__MODE__OVERRULE;
    if (findings->only_here.count == 0 || !subtracts || !reception->request->ships_deletes ||
        !RULE_HOLDS(RULE_SUBTRACT)) {
        answer_when_durable(reception);
        return;
    }
    reception->shipper->pending++;
    store_subtract(keyspace->store, findings->only_here.items, findings->only_here.count,
                   reception->request->from_site, subtracted, reception);
}

/* A record that finds no room is refused alone, so that deletes still get through. */
static bool apply_records(struct reception *reception)
{
    struct store *store = reception->keyspace->store;
    size_t count = reception->records.list.count;
    struct error error;
    for (size_t i = 0; i < count; i++) {
        const struct record *record = &reception->records.list.items[i];
        store_prefetch(store, &reception->digests[MIN(i + PREFETCH_DISTANCE, count - 1)]);
        if (store_apply(store, record, &reception->digests[i], &error)) {
            continue;
        }
        if (error.code != ERROR_FULL && error.code != ERROR_TOO_LARGE) {
            reception->problem = error;
            return false;
        }
        if (reception->refused_records.count == 0) {
            reception->problem = error;
            error_wrap(&reception->problem, "it refuses '%s'", slice_printable(record->key).text);
        }
        LIST_PUSH(reception->refused_records, (uint32_t)i);
    }
    reception->keyspace->received_records += count - reception->refused_records.count;
    return true;
}

/* Marks that crossed a link without deletes also cover the writes that were deleted before that
 * link. Where the writer has a path here with deletes, those writes may still come by it, and must
 * not meet the fence: they would then be taken for deleted everywhere. */
static void prefer_paths_with_deletes(struct reception *reception)
{
    const struct keyspace *keyspace = reception->keyspace;
    const struct set_filter all = {0};
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        const struct site *site = keyspace->sites.rows.items[i];
        if (site != reception->sender) {
            marks_require_deletes(&reception->cut, site->id,
                                  site == keyspace->own ? &all : &site->delete_reach);
        }
    }
}

static bool apply_marks(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    struct keyspace *keyspace = reception->keyspace;

    /* So that records are covered in the commit that stores them, unless they have overtaken
     * others. */
    bool is_in_order = request->own_through != 0 && reception->refused_records.count == 0 &&
                       tickets_follow(&keyspace->tickets, request->origin, request->follows,
                                      request->records != NULL ? request->id : 0);
    store_extend_marks(keyspace->store, &reception->filter, request->origin, request->ships_deletes,
                       is_in_order ? request->own_through : request->own_acknowledged);

    if (request->cut.len == 0) {
        return true;
    }
    prefer_paths_with_deletes(reception);
    return store_merge_marks(keyspace->store, &reception->cut, request->cut_ends_reconcile,
                             &reception->problem);
}

static void serve(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    if (request->records != NULL || request->comparison != NULL) {
        readiness_note_progress(reception->shipper);
    }
    if (!request->is_reconciling) {
        reception->sender->reconciles_until = 0;
    }

    size_t origin_count = 1 + (request->records == NULL ? 0 : request->records->n_origins);
    if (!store_expect(reception->keyspace->store, &reception->filter, &reception->cut,
                      origin_count)) {
        error_set(&reception->problem, ERROR_TOO_LARGE,
                  "the marks at %s would grow too large; name fewer sets in filters",
                  request->to_site);
        refuse(reception, SHIP__REFUSAL__WRONG);
    } else if (!apply_records(reception) || !apply_marks(reception)) {
        refuse(reception, SHIP__REFUSAL__NOT_NOW);
    } else if (request->comparison != NULL) {
        compare(reception);
    } else {
        answer_when_durable(reception);
    }
}

static bool find_keyspace(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    const struct config *config = reception->shipper->config;
    struct error *problem = &reception->problem;
    if (strcmp(request->to_site, config->site) != 0) {
        return error_set(problem, ERROR_INVALID, "it is meant for the site %s, and this is %s",
                         request->to_site, config->site);
    }
    if (origin_site(request->origin) == reception->shipper->site) {
        return error_set(problem, ERROR_INVALID, "two nodes have the site name %s", config->site);
    }

    for (size_t i = 0; i < config->namespace_count; i++) {
        if (strcmp(config->namespaces[i].name, request->namespace_name) == 0) {
            reception->keyspace = &reception->shipper->keyspaces[i];
            return true;
        }
    }
    return error_set(problem, ERROR_NOT_FOUND,
                     "the site %s has no namespace %s; add it there, or leave it out of "
                     "`namespaces` for this destination",
                     config->site, request->namespace_name);
}

static Ship__Refusal check_ticket(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    struct keyspace *keyspace = reception->keyspace;
    struct env *env = keyspace->env;
    uint64_t now = env->steady_ns(env);
    if (request->ticket != 0) {
        if (tickets_use(&keyspace->tickets, request->origin, request->ticket, now) ||
            !RULE_HOLDS(RULE_TICKET)) {
            return SHIP__REFUSAL__NONE;
        }
        error_set(&reception->problem, ERROR_INVALID, "the ticket is void");
        return SHIP__REFUSAL__VOID_TICKET;
    }

    reception->ticket = tickets_issue(&keyspace->tickets, request->origin, env->random(env), now);
    if (reception->ticket == 0) {
        error_set(&reception->problem, ERROR_INVALID,
                  "two nodes have the site name %s, and the other one is shipping; rename one",
                  request->from_site);
        return SHIP__REFUSAL__WRONG;
    }

    struct stream *back = keyspace_stream_to(keyspace, origin_site(request->origin));
    if (back != NULL) {
        stream_retry_now(back);
    }
    return SHIP__REFUSAL__NONE;
}

static Ship__Refusal admit(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    if (request == NULL || !find_keyspace(reception)) {
        return SHIP__REFUSAL__WRONG;
    }
    Ship__Refusal refusal = check_ticket(reception);
    if (refusal != SHIP__REFUSAL__NONE) {
        return refusal;
    }

    struct keyspace *keyspace = reception->keyspace;
    uint64_t horizon = store_hear_clock(keyspace->store, request->wall);
    if (reception->newest_stamp > horizon) {
        error_set(&reception->problem, ERROR_INVALID,
                  "its stamps are ahead of the clock at %s by more than max-clock-skew (%s); check "
                  "both clocks",
                  keyspace->own->name,
                  format_duration(reception->shipper->config->max_clock_skew_ns).text);
        return SHIP__REFUSAL__NOT_NOW;
    }
    if (keyspace_merge_sites(keyspace, wire_slice(request->sites), horizon)) {
        reception->sender = keyspace_admit_sender(keyspace, request->from_site, &reception->filter);
    }
    if (reception->sender == NULL) {
        error_set(&reception->problem, ERROR_DAMAGED,
                  "its table of sites is malformed, or names too many sites or sets");
        return SHIP__REFUSAL__WRONG;
    }
    return SHIP__REFUSAL__NONE;
}

static void decoded(struct reception *reception)
{
    if (!reception->shipper->running) {
        refuse_as_busy(reception, "the node is stopping");
        return;
    }

    Ship__Refusal refusal = admit(reception);
    if (refusal != SHIP__REFUSAL__NONE) {
        refuse(reception, refusal);
    } else if (reception->request->ticket == 0) {
        answer(reception);
    } else {
        serve(reception);
    }
}

static void decode_work(void *context)
{
    struct reception *reception = context;
    reception_decode(reception, buffer_slice(&reception->sealed),
                     shipper_request_size_max(reception->shipper->config));
}

static void decode_done(void *context)
{
    struct reception *reception = context;
    struct shipper *shipper = reception->shipper;
    shipper->pending--;
    LIST_PUSH(shipper->receiver.idle_codecs, reception->codec);
    decoded(reception);
}

static void decode_on_worker(struct reception *reception, struct slice request)
{
    struct shipper *shipper = reception->shipper;
    struct receiver *receiver = &shipper->receiver;
    buffer_put_slice(&reception->sealed, request);
    reception->codec = receiver->idle_codecs.count > 0
                           ? receiver->idle_codecs.items[--receiver->idle_codecs.count]
                           : envelope_codec_new();
    reception->job = (struct job){.work = decode_work, .done = decode_done, .context = reception};
    shipper->pending++;
    shipper->env->submit(shipper->env, LANE_FOREGROUND, &reception->job);
}

void shipper_receive(struct shipper *shipper, struct slice request,
                     void (*done)(void *context, struct slice reply, bool understood),
                     void *context)
{
    struct receiver *receiver = &shipper->receiver;
    size_t size_max = shipper_request_size_max(shipper->config);
    size_t size = MAX(request.size, MIN(envelope_message_size(request), size_max));
    bool is_crowded = receiver->weight > WEIGHT_MAX;

    struct reception *reception = memory_new(1, sizeof *reception);
    reception->shipper = shipper;
    reception->done = done;
    reception->context = context;
    reception->weight = WEIGHT_OF_REQUEST + size;
    receiver->weight += reception->weight;

    if (!shipper->running) {
        refuse_as_busy(reception, "the node is starting or stopping");
    } else if (is_crowded) {
        refuse_as_busy(reception, "too many requests are under way there");
    } else if (size > INLINE_SIZE_MAX) {
        decode_on_worker(reception, request);
    } else {
        reception->codec = shipper->codec;
        reception_decode(reception, request, size_max);
        decoded(reception);
    }
}

void receiver_stop(struct shipper *shipper)
{
    while (shipper->receiver.waiting != NULL) {
        struct reception *reception = shipper->receiver.waiting;
        shipper->receiver.waiting = reception->next;
        store_cancel_wait(&reception->waiter);
        refuse_as_busy(reception, "the node is stopping");
    }
}

void receiver_free(struct receiver *receiver)
{
    for (size_t i = 0; i < receiver->idle_codecs.count; i++) {
        envelope_codec_free(receiver->idle_codecs.items[i]);
    }
    free(receiver->idle_codecs.items);
}
