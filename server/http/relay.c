#include "server/http/relay.h"

#include "server/http/call.h"
#include "server/http/errand.h"

#include <stdlib.h>

#define PATIENCE (5 * SECOND)

void relay_dispatch(struct http_request *request)
{
    const struct call *call = call_of(request);
    if (call->route->in_cluster != NULL && !call->mandate.is_relayed &&
        node_cluster(request->node) != NULL) {
        call->route->in_cluster(request);
    } else {
        call->route->handler(request);
    }
}

void relay_by_key(struct http_request *request)
{
    const struct route *route = call_of(request)->route;
    if (relay_keeps(request, partitions_only(digest_partition(&request->key.digest)),
                    route_only_reads(route) ? TO_READ : TO_WRITE)) {
        route->handler(request);
    }
}

const struct mandate *relay_mandate(const struct http_request *request)
{
    return &call_of(request)->mandate;
}

void relay_narrow(struct http_request *request, struct partitions scope)
{
    call_of(request)->mandate.scope = scope;
}

/* ---- Where a partition is ---- */

bool relay_serves(const struct http_request *request, unsigned partition)
{
    const struct cluster *cluster = node_cluster(request->node);
    return cluster == NULL || cluster_route(cluster, partition).course == COURSE_HERE;
}

bool relay_serves_all(const struct http_request *request, struct partitions partitions)
{
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&partitions, partition) && !relay_serves(request, partition)) {
            return false;
        }
    }
    return true;
}

bool relay_find(const struct http_request *request, unsigned partition, enum purpose purpose,
                struct route_to *route, struct error *error)
{
    const struct cluster *cluster = node_cluster(request->node);
    struct cluster_view view = cluster_view(cluster);
    *route = cluster_route(cluster, partition);

    if (route->course == COURSE_DOWN && !view.has_lease) {
        return error_set(error, ERROR_BUSY, "the member %s serves no records now: %s",
                         node_config(request->node)->node_name, view.problem);
    }
    if (route->course == COURSE_DOWN) {
        return error_set(error, ERROR_BUSY,
                         "partition %u has no master now; see 'tombship cluster status'",
                         partition);
    }
    return purpose == TO_READ || route->has_enough_copies || !view.has_lease ||
           error_set(error, ERROR_BUSY,
                     "partition %u has fewer copies in sync than `min-copies`, and takes no writes",
                     partition);
}

/* ---- Trying again ---- */

bool relay_has_patience(struct http_request *request, struct error *error)
{
    struct call *call = call_of(request);
    struct env *env = node_env(request->node);
    uint64_t now = env->steady_ns(env);

    if (call->patient_until == 0) {
        call->patient_until = now + PATIENCE;
    }
    return now < call->patient_until ||
           error_set(error, ERROR_BUSY, "partitions are moving between members; try again");
}

static void drop_state(struct http_request *request)
{
    if (request->free_state != NULL) {
        request->free_state(request->state);
    }
    request->state = NULL;
    request->free_state = NULL;
}

static void send_back(struct http_request *request)
{
    http_reply_refusal(request, STATUS_MISDIRECTED, "misdirected",
                       "this member is not the master now");
}

static void begin_anew(struct http_request *request)
{
    struct error error;
    if (relay_mandate(request)->is_relayed) {
        send_back(request);
    } else if (relay_has_patience(request, &error)) {
        drop_state(request);
        relay_dispatch(request);
    } else {
        http_reply_error(request, &error);
    }
}

void relay_retry(struct http_request *request)
{
    call_pause(call_of(request), begin_anew);
}

/* ---- Forwarding ---- */

static void free_errand(void *errand)
{
    errand_free(errand);
    free(errand);
}

static void take_answer(struct http_request *request)
{
    const struct errand *errand = request->state;
    if (errand->status == STATUS_MISDIRECTED) {
        relay_retry(request);
    } else {
        errand_pass_reply(errand);
    }
}

static void forward(struct http_request *request, const struct member *master)
{
    struct errand *errand = memory_new(1, sizeof *errand);
    *errand = (struct errand){.request = request,
                              .mandate.scope = PARTITIONS_ALL,
                              .body = request->body,
                              .done = take_answer};
    drop_state(request);
    request->state = errand;
    request->free_state = free_errand;
    errand_run(errand, master);
}

/* Of some partitions together. */
struct whereabouts {
    const struct member *master;
    bool has_other_masters;
    bool is_elsewhere;
    bool is_moving;
};

static bool locate(const struct http_request *request, struct partitions partitions,
                   enum purpose purpose, struct whereabouts *found, struct error *error)
{
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        struct route_to route;
        if (!partitions_have(&partitions, partition)) {
            continue;
        }
        if (!relay_find(request, partition, purpose, &route, error)) {
            return false;
        }

        found->has_other_masters |= found->master != NULL && found->master != route.master;
        found->is_elsewhere |= route.course != COURSE_HERE;
        found->is_moving |= route.course == COURSE_WAIT;
        found->master = route.master;
    }
    return true;
}

bool relay_keeps(struct http_request *request, struct partitions partitions, enum purpose purpose)
{
    if (node_cluster(request->node) == NULL) {
        return true;
    }

    struct whereabouts found = {0};
    struct error error;
    if (!locate(request, partitions, purpose, &found, &error)) {
        http_reply_error(request, &error);
    } else if (!found.is_elsewhere) {
        return true;
    } else if (relay_mandate(request)->is_relayed) {
        send_back(request);
    } else if (found.is_moving) {
        relay_retry(request);
    } else if (found.has_other_masters) {
        http_reply_refusal(request, STATUS_BAD_REQUEST, "cross-master",
                           "a batch is written all or nothing, so its keys need one master; give "
                           "them the same hash tag, as in cart:{42} and user:{42}");
    } else {
        forward(request, found.master);
    }
    return false;
}
