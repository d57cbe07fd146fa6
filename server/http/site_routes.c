/* Orders that act on the whole site: how each is spread over a cluster, and its answers are added
 * up. A member does its part with the route's ordinary handler. */
#include "server/http/routes.h"
#include "server/http/spread.h"

#include <inttypes.h>

/* ---- Adding up ---- */

static bool is_count(const char *name, const json_t *value)
{
    return json_is_integer(value) && strcmp(name, "before") != 0 &&
           strcmp(name, "trusted_time") != 0;
}

/* Counts are added, a time is the latest, and a flag holds if it does for all. */
static void add_fields(json_t *sum, json_t *answer)
{
    const char *name = NULL;
    json_t *value = NULL;

    json_object_foreach(answer, name, value)
    {
        json_t *total = json_object_get(sum, name);
        uint64_t before = (uint64_t)json_integer_value(total);
        uint64_t more = (uint64_t)json_integer_value(value);
        if (json_is_integer(value)) {
            json_object_set_new(
                sum, name, json_count(is_count(name, value) ? before + more : MAX(before, more)));
        } else if (json_is_false(value)) {
            json_object_set(sum, name, value);
        }
    }
}

static void add_namespaces(json_t *sums, const json_t *namespaces)
{
    for (size_t i = 0; i < json_array_size(namespaces); i++) {
        json_t *namespace = json_array_get(namespaces, i);
        size_t at = 0;
        while (at < json_array_size(sums) &&
               !json_equal(json_object_get(json_array_get(sums, at), "name"),
                           json_object_get(namespace, "name"))) {
            at++;
        }

        if (at < json_array_size(sums)) {
            add_fields(json_array_get(sums, at), namespace);
        } else {
            json_array_append(sums, namespace);
        }
    }
}

/* NULL if it has replied. */
static json_t *add_up(struct http_request *request)
{
    const struct spread *spread = request->state;
    json_auto_t *sum = NULL;

    for (size_t i = 0; i < spread->parts.count; i++) {
        const struct errand *errand = &spread->parts.items[i]->errand;
        json_auto_t *answer = errand_parse_reply(errand);
        if (!json_is_object(answer)) {
            struct error error;
            error_set(&error, ERROR_UNREACHABLE, "the answer of the member %s cannot be read",
                      errand->member);
            http_reply_error(request, &error);
            return NULL;
        }

        if (sum == NULL) {
            sum = json_incref(answer);
        } else {
            add_fields(sum, answer);
            add_fields(json_object_get(sum, "held"), json_object_get(answer, "held"));
            add_namespaces(json_object_get(sum, "namespaces"),
                           json_object_get(answer, "namespaces"));
        }
    }
    return json_incref(sum);
}

static void reply_with_sum(struct http_request *request)
{
    json_t *sum = add_up(request);
    if (sum != NULL) {
        http_reply_json(request, sum);
    }
}

/* ---- Orders to every member ---- */

static void reply_with_failures(struct http_request *request, json_t *failures)
{
    const struct spread *spread = request->state;
    size_t count = json_array_size(failures);
    struct buffer text = {0};

    buffer_printf(&text, "%zu of %zu members took the order; give it again for",
                  spread->parts.count - count, spread->parts.count);
    for (size_t i = 0; i < count; i++) {
        buffer_printf(&text, "%s %s", i == 0 ? "" : ",",
                      json_string_value(json_object_get(json_array_get(failures, i), "member")));
    }
    buffer_printf(&text, ": %s",
                  json_string_value(json_object_get(json_array_get(failures, 0), "message")));

    json_t *value = response_error(error_code_name(ERROR_UNREACHABLE), (const char *)text.data);
    json_object_set(json_object_get(value, "error"), "members", failures);
    text.size = 0;
    response_put_json(&text, value);
    http_reply_bytes(request, STATUS_BAD_GATEWAY, JSON_TYPE, buffer_slice(&text));
    buffer_free(&text);
}

static void judge_order(struct http_request *request)
{
    const struct spread *spread = request->state;
    const struct errand *first = &spread->parts.items[0]->errand;
    json_auto_t *failures = json_array();
    bool is_unanimous = true;

    for (size_t i = 0; i < spread->parts.count; i++) {
        const struct part *part = spread->parts.items[i];
        is_unanimous = is_unanimous && part->errand.status == first->status;
        if (part->errand.status != STATUS_OK) {
            json_array_append_new(failures, spread_failure(&part->errand));
        }
    }

    if (json_array_size(failures) == 0) {
        reply_with_sum(request);
    } else if (is_unanimous) {
        errand_pass_reply(first);
    } else {
        reply_with_failures(request, failures);
    }
}

void site_order(struct http_request *request)
{
    spread_open(request)->done = judge_order;
    spread_to_members(request);
}

void site_raid(struct http_request *request)
{
    struct spread *spread = spread_open(request);
    spread->done = judge_order;
    spread->is_long = true;
    spread_to_members(request);
}

/* ---- Orders that the cluster keeps ---- */

/* NULL if no member has taken the order. */
static const struct errand *first_taker(const struct spread *spread)
{
    for (size_t i = 0; i < spread->parts.count; i++) {
        if (spread->parts.items[i]->errand.status == STATUS_OK) {
            return &spread->parts.items[i]->errand;
        }
    }
    return NULL;
}

static void reply_to_decree(void *context, const struct error *error)
{
    struct http_request *request = context;
    const struct spread *spread = request->state;
    if (error != NULL) {
        struct error failure = *error;
        error_wrap(&failure, "the order is in force on the members that took it, but the cluster "
                             "has not kept it, so give it again");
        http_reply_error(request, &failure);
        return;
    }

    json_t *pending = json_array();
    for (size_t i = 0; i < spread->parts.count; i++) {
        const struct errand *errand = &spread->parts.items[i]->errand;
        if (errand->status != STATUS_OK) {
            json_array_append_new(pending, json_text(errand->member));
        }
    }
    json_t *answer = errand_parse_reply(first_taker(spread));
    answer = answer != NULL ? answer : json_object();
    if (json_array_size(pending) > 0) {
        json_object_set(answer, "pending", pending);
    }
    json_decref(pending);
    http_reply_json(request, answer);
}

/* The members are asked first, so that the order is checked, and in force on them by the reply. */
static void keep_order(struct http_request *request, enum steering order)
{
    if (first_taker(request->state) == NULL) {
        judge_order(request);
    } else if (!http_reply_if_stopping(request)) {
        cluster_decree(node_cluster(request->node), order, request->name, reply_to_decree, request);
    }
}

static void keep_pause(struct http_request *request)
{
    keep_order(request, STEER_PAUSE);
}

static void keep_resumption(struct http_request *request)
{
    keep_order(request, STEER_RESUME);
}

static void keep_retirement(struct http_request *request)
{
    keep_order(request, STEER_RETIRE);
}

void site_pause(struct http_request *request)
{
    spread_open(request)->done = keep_pause;
    spread_to_members(request);
}

void site_resume(struct http_request *request)
{
    spread_open(request)->done = keep_resumption;
    spread_to_members(request);
}

void site_retire(struct http_request *request)
{
    spread_open(request)->done = keep_retirement;
    spread_to_members(request);
}

/* ---- Orders to every master ---- */

/* A master compares all that it masters, so its part cannot be split. */
void site_verify(struct http_request *request)
{
    struct spread *spread = spread_open(request);
    spread->done = reply_with_sum;
    spread->is_long = true;
    spread->is_indivisible = true;
    spread_to_masters(request, PARTITIONS_ALL);
}

static void truncate_at_latest(struct http_request *request)
{
    struct spread *spread = request->state;
    json_auto_t *proposal = add_up(request);
    if (proposal == NULL) {
        return;
    }

    spread->cutoff = (uint64_t)json_integer_value(json_object_get(proposal, "before"));
    spread->done = reply_with_sum;
    buffer_printf(&spread->aftermath,
                  "the truncation may be incomplete, so repeat it with before=%" PRIu64,
                  spread->cutoff);
    spread_to_masters(request, PARTITIONS_ALL);
}

/* The masters' clocks differ, so each first says what its cutoff would be. The latest of those is
 * past every acknowledged write. And with a master down, nothing is removed at all. */
void site_truncate(struct http_request *request)
{
    struct spread *spread = spread_open(request);
    spread->done = truncate_at_latest;
    spread->purpose = TO_WRITE;
    spread_to_masters(request, PARTITIONS_ALL);
}
