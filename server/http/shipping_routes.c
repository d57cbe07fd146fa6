#include "server/http/routes.h"

#include "base/memory.h"
#include "server/http/moment.h"
#include "server/http/relay.h"
#include "shipper/http/transport.h"

#include <stdlib.h>

/* ---- Receiving ---- */

static void reply_to_sender(void *context, struct slice reply, bool understood)
{
    http_reply_bytes(context, understood ? STATUS_OK : STATUS_BAD_REQUEST, SHIP_CONTENT_TYPE,
                     reply);
}

void route_ship(struct http_request *request)
{
    shipper_receive(node_shipper(request->node), request->site, request->body, reply_to_sender,
                    request);
}

/* ---- Steering ---- */

static void steer(struct http_request *request, enum steering order, uint64_t time)
{
    http_begin_order(request, steering_name(order));
    shipper_steer(node_shipper(request->node), order, request->name, time, http_reply_to_order,
                  request);
}

void route_pause(struct http_request *request)
{
    steer(request, STEER_PAUSE, 0);
}

void route_resume(struct http_request *request)
{
    steer(request, STEER_RESUME, 0);
}

void route_rewind(struct http_request *request)
{
    const char *to = http_query(request, "to");
    uint64_t time = 0;
    struct error error;

    if (to != NULL && strcmp(to, "0") != 0 && !moment_parse(to, &time, &error)) {
        error_wrap(&error, "to");
        http_reply_error(request, &error);
        return;
    }
    steer(request, STEER_REWIND, time);
}

void route_reconcile(struct http_request *request)
{
    steer(request, STEER_RECONCILE, 0);
}

void route_subtract(struct http_request *request)
{
    steer(request, STEER_SUBTRACT, 0);
}

void route_refill(struct http_request *request)
{
    steer(request, STEER_REFILL, 0);
}

void route_retire(struct http_request *request)
{
    steer(request, STEER_RETIRE, 0);
}

/* ---- Verifying ---- */

struct verification {
    size_t indexes[NAMESPACES_MAX]; /* of the namespaces to compare, one after another */
    struct verify_report reports[NAMESPACES_MAX];
    size_t count;
    size_t done;
};

static json_t *with_counts(json_t *object, const struct verify_report *report)
{
    json_object_set_new(object, "compared", json_count(report->compared));
    json_object_set_new(object, "only_here", json_count(report->only_here));
    json_object_set_new(object, "only_there", json_count(report->only_there));
    json_object_set_new(object, "different", json_count(report->different));
    return object;
}

static json_t *verification_to_json(const struct http_request *request)
{
    const struct verification *verification = request->state;
    struct verify_report total = {0};
    json_t *namespaces = json_array();

    for (size_t i = 0; i < verification->count; i++) {
        const struct verify_report *report = &verification->reports[i];
        const char *name = node_config(request->node)->namespaces[verification->indexes[i]].name;
        json_array_append_new(namespaces, with_counts(json_pack("{s:s}", "name", name), report));

        total.compared += report->compared;
        total.only_here += report->only_here;
        total.only_there += report->only_there;
        total.different += report->different;
    }

    bool is_equal = total.only_here + total.only_there + total.different == 0;
    json_t *object = json_pack("{s:s, s:b}", "destination", request->name, "equal", is_equal);
    json_object_set_new(with_counts(object, &total), "namespaces", namespaces);
    return object;
}

static void take_report(void *context, const struct verify_report *report,
                        const struct error *error);

/* Otherwise the sum over the masters would miss a partition, or count it twice. */
static bool masters_its_scope(const struct http_request *request)
{
    const struct cluster *cluster = node_cluster(request->node);
    if (cluster == NULL) {
        return true;
    }

    const struct member *self = cluster_view(cluster).self;
    struct partitions scope = relay_mandate(request)->scope;
    return self != NULL && partitions_are_equal(self->mastered, scope) &&
           relay_serves_all(request, scope);
}

static void verify_next(struct http_request *request)
{
    const struct verification *verification = request->state;
    if (!masters_its_scope(request)) {
        relay_retry(request);
    } else if (verification->done == verification->count) {
        http_reply_json(request, verification_to_json(request));
    } else if (!http_reply_if_stopping(request)) {
        shipper_verify(node_shipper(request->node), verification->indexes[verification->done],
                       request->name, take_report, request);
    }
}

static void take_report(void *context, const struct verify_report *report,
                        const struct error *error)
{
    struct http_request *request = context;
    struct verification *verification = request->state;
    if (error != NULL) {
        http_reply_error(request, error);
        return;
    }

    verification->reports[verification->done++] = *report;
    verify_next(request);
}

static bool choose_namespaces(const struct http_request *request, struct verification *verification,
                              struct error *error)
{
    const char *chosen = http_query(request, "namespace");
    if (chosen != NULL) {
        verification->count = 1;
        return node_find_namespace(request->node, slice_of_text(chosen), verification->indexes,
                                   error);
    }

    const struct config *config = node_config(request->node);
    for (size_t i = 0; i < config->destination_count; i++) {
        if (strcmp(config->destinations[i].name, request->name) != 0) {
            continue;
        }
        for (size_t index = 0; index < config->namespace_count; index++) {
            if (config_ships_namespace(&config->destinations[i], config->namespaces[index].name)) {
                verification->indexes[verification->count++] = index;
            }
        }
        return true;
    }
    return error_set(error, ERROR_NOT_FOUND,
                     "this node has no destination \"%s\"; its status lists those that it has",
                     request->name);
}

void route_verify(struct http_request *request)
{
    struct error error;
    request->state = memory_new(1, sizeof(struct verification));
    request->free_state = free;

    if (choose_namespaces(request, request->state, &error)) {
        verify_next(request);
    } else {
        http_reply_error(request, &error);
    }
}
