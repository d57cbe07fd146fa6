#include "base/format.h"
#include "shipper/internal.h"
#include "shipper/receiver/answer.h"
#include "shipper/receiver/intake.h"
#include "store/rules.h"

#include <stdio.h>
#include <stdlib.h>

/* A smaller message is decoded on the loop, where it is done before a worker would have woken. */
#define INLINE_SIZE_MAX (32 * KIB)

#define WEIGHT_MAX (256 * MIB)
#define WEIGHT_OF_REQUEST (64 * KIB)
#define REQUEST_OVERHEAD (8 * MIB)

size_t shipper_request_size_max(const struct config *config)
{
    uint64_t largest = 0;
    for (size_t i = 0; i < config->namespace_count; i++) {
        largest = MAX(largest, config->namespaces[i].max_record_size);
    }
    return REQUEST_OVERHEAD + 2 * largest;
}

static bool find_keyspace(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    const struct config *config = reception->shipper->config;
    struct error *problem = &reception->problem;
    if (reception->tied_site[0] != '\0' &&
        !node_name_is_of_site(request->from_site, reception->tied_site)) {
        return error_set(problem, ERROR_INVALID, "its login at %s is tied to the site %s, not %s",
                         config->site, reception->tied_site, request->from_site);
    }
    if (!node_name_is_of_site(request->to_site, config->site)) {
        return error_set(problem, ERROR_INVALID, "it is meant for the site %s, and this is %s",
                         request->to_site, config->site);
    }
    if (origin_site(request->origin) == reception->shipper->site ||
        (!config_is_clustered(config) && node_name_is_of_site(request->from_site, config->site))) {
        return error_set(problem, ERROR_INVALID, "two nodes have the site name %s",
                         config->wire_name);
    }

    const struct namespace_config *found = config_find_namespace(config, request->namespace_name);
    if (found != NULL) {
        reception->keyspace = &reception->shipper->keyspaces[found - config->namespaces];
        return true;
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

/* A node that has lost a partition can land nothing more of it, just as a dead start cannot. */
static bool fits_layouts(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    const struct keyspace *keyspace = reception->keyspace;
    struct partitions carried = key_filter_partitions(&reception->filter);
    if (strcmp(request->to_site, keyspace->own->name) != 0) {
        return error_set(&reception->problem, ERROR_BUSY, "%s answers in the place of %s",
                         keyspace->own->name, request->to_site);
    }
    if (!partitions_contain(store_held(keyspace->store), carried)) {
        return error_set(&reception->problem, ERROR_BUSY,
                         "%s does not hold all of those partitions now", request->to_site);
    }
    return partitions_contain(sites_held_by(&keyspace->sites, request->from_site), carried) ||
           error_set(&reception->problem, ERROR_BUSY,
                     "as far as %s knows, %s does not hold all of those partitions",
                     request->to_site, request->from_site);
}

static Ship__Refusal admit(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    if (request == NULL || !find_keyspace(reception)) {
        return SHIP__REFUSAL__WRONG;
    }
    struct keyspace *keyspace = reception->keyspace;
    bool is_for_this_node = strcmp(request->to_site, keyspace->own->name) == 0;
    Ship__Refusal refusal = is_for_this_node ? check_ticket(reception) : SHIP__REFUSAL__NONE;
    if (refusal != SHIP__REFUSAL__NONE) {
        return refusal;
    }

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
        if (!fits_layouts(reception)) {
            return SHIP__REFUSAL__RELINK;
        }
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
        answer_busy(reception, "the node is stopping");
        return;
    }

    Ship__Refusal refusal = admit(reception);
    if (refusal != SHIP__REFUSAL__NONE) {
        answer_refusal(reception, refusal);
    } else if (reception->request->ticket == 0) {
        answer_now(reception);
    } else {
        intake_serve(reception);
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

void shipper_receive(struct shipper *shipper, const char *site, struct slice request,
                     void (*done)(void *context, struct slice reply, bool understood),
                     void *context)
{
    struct receiver *receiver = &shipper->receiver;
    size_t size_max = shipper_request_size_max(shipper->config);
    size_t size = MAX(request.size, MIN(envelope_message_size(request), size_max));
    bool is_crowded = receiver->weight > WEIGHT_MAX;

    struct reception *reception = memory_new(1, sizeof *reception);
    reception->shipper = shipper;
    (void)snprintf(reception->tied_site, sizeof reception->tied_site, "%s", site);
    reception->done = done;
    reception->context = context;
    reception->weight = WEIGHT_OF_REQUEST + size;
    receiver->weight += reception->weight;

    if (!shipper->running || !shipper->is_on_duty) {
        answer_busy(reception, "the node is starting or stopping");
    } else if (is_crowded) {
        answer_busy(reception, "too many requests are under way there");
    } else if (size > INLINE_SIZE_MAX) {
        decode_on_worker(reception, request);
    } else {
        reception->codec = shipper->codec;
        reception_decode(reception, request, size_max);
        decoded(reception);
    }
}

void receiver_free(struct receiver *receiver)
{
    for (size_t i = 0; i < receiver->idle_codecs.count; i++) {
        envelope_codec_free(receiver->idle_codecs.items[i]);
    }
    free(receiver->idle_codecs.items);
}
