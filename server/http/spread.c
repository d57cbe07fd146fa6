#include "server/http/spread.h"

#include "server/http/call.h"

#include <stdlib.h>

static void free_part(struct part *part)
{
    errand_free(&part->errand);
    buffer_free(&part->body);
    free(part);
}

static void drop_parts(struct spread *spread)
{
    while (spread->parts.count > 0) {
        free_part(spread->parts.items[--spread->parts.count]);
    }
}

static void free_spread(void *context)
{
    struct spread *spread = context;
    if (spread->free_state != NULL) {
        spread->free_state(spread->state);
    }
    drop_parts(spread);
    free((void *)spread->parts.items);
    buffer_free(&spread->aftermath);
    free(spread);
}

struct spread *spread_open(struct http_request *request)
{
    struct spread *spread = memory_new(1, sizeof *spread);
    spread->state = request->state;
    spread->free_state = request->free_state;
    request->state = spread;
    request->free_state = free_spread;
    return spread;
}

json_t *spread_failure(const struct errand *errand)
{
    json_auto_t *reply = errand_parse_reply(errand);
    const json_t *error = json_object_get(reply, "error");
    const char *code = json_string_value(json_object_get(error, "code"));
    const char *message = json_string_value(json_object_get(error, "message"));

    return json_pack("{s:o, s:o, s:o}", "member", json_text(errand->member), "code",
                     json_text(code == NULL ? "damaged" : code), "message",
                     json_text(message == NULL ? "its answer cannot be read" : message));
}

/* ---- One round ---- */

static void count_answer(struct http_request *request)
{
    struct spread *spread = request->state;
    if (--spread->unanswered == 0) {
        spread->all_answered(request);
    }
}

static void send_part(struct http_request *request, const struct member *member,
                      struct partitions scope)
{
    struct spread *spread = request->state;
    struct part *part = memory_new(1, sizeof *part);
    if (spread->put_body != NULL) {
        spread->put_body(spread->state, scope, &part->body);
    }

    part->errand = (struct errand){
        .request = request,
        .mandate = {.cutoff = spread->cutoff, .scope = scope},
        .body = spread->put_body == NULL ? request->body : buffer_slice(&part->body),
        .is_long = spread->is_long,
        .done = count_answer,
    };
    LIST_PUSH(spread->parts, part);
    spread->unanswered++;
    errand_run(&part->errand, member);
}

/* `choice` is NULL for every member. The round counts as unanswered until all are on their way. */
static void send_round(struct http_request *request, const struct partitions *choice,
                       http_handler_fn all_answered)
{
    struct spread *spread = request->state;
    const struct map *map = cluster_view(node_cluster(request->node)).map;
    spread->all_answered = all_answered;
    spread->unanswered = 1;

    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *member = &map->members.items[i];
        if (choice == NULL) {
            send_part(request, member, PARTITIONS_ALL);
        } else if (partitions_meet(*choice, member->mastered)) {
            send_part(request, member, partitions_both(*choice, member->mastered));
        }
    }
    count_answer(request);
}

void spread_to_members(struct http_request *request)
{
    const struct spread *spread = request->state;
    struct cluster_view view = cluster_view(node_cluster(request->node));
    if (view.self != NULL) {
        send_round(request, NULL, spread->done);
        return;
    }

    struct error error;
    error_set(&error, ERROR_BUSY, "this node is no member of its cluster: %s",
              view.problem == NULL ? "it has yet to join" : view.problem);
    http_reply_error(request, &error);
}

/* ---- Following the masters ---- */

static void fail(struct http_request *request, struct error *error)
{
    const struct spread *spread = request->state;
    if (spread->aftermath.size > 0 && spread->parts.count > 0) {
        error->code = ERROR_UNREACHABLE;
        error_wrap(error, "%s", (const char *)spread->aftermath.data);
    }
    http_reply_error(request, error);
}

/* What is wrong with the request itself is the same for every member, and names none. */
static void fail_for(struct http_request *request, const struct errand *errand)
{
    const struct spread *spread = request->state;
    if (spread->aftermath.size == 0 && errand->status < STATUS_INTERNAL_ERROR) {
        errand_pass_reply(errand);
        return;
    }

    struct error error;
    json_auto_t *failure = spread_failure(errand);
    error_set(&error, ERROR_UNREACHABLE, "%s: %s", errand->member,
              json_string_value(json_object_get(failure, "message")));
    if (spread->aftermath.size == 0) {
        http_reply_refusal(request, errand->status,
                           json_string_value(json_object_get(failure, "code")), error.message);
    } else {
        fail(request, &error);
    }
}

static void ask_masters(struct http_request *request);

/* Leaves the parts that need no repeating. */
static void take_back_misdirected(struct spread *spread, bool takes_all)
{
    size_t kept = 0;
    for (size_t i = 0; i < spread->parts.count; i++) {
        struct part *part = spread->parts.items[i];
        if (takes_all || part->errand.status == STATUS_MISDIRECTED) {
            spread->left = partitions_either(spread->left, part->errand.mandate.scope);
            free_part(part);
        } else {
            spread->parts.items[kept++] = part;
        }
    }
    spread->parts.count = kept;
}

static void judge_round(struct http_request *request)
{
    struct spread *spread = request->state;
    for (size_t i = 0; i < spread->parts.count; i++) {
        enum http_status status = spread->parts.items[i]->errand.status;
        if (status != STATUS_OK && status != STATUS_MISDIRECTED) {
            fail_for(request, &spread->parts.items[i]->errand);
            return;
        }
    }

    take_back_misdirected(spread, false);
    if (partitions_are_none(spread->left)) {
        spread->done(request);
        return;
    }

    struct error error;
    take_back_misdirected(spread, spread->is_indivisible);
    if (node_state(request->node) == NODE_STOPPING ? node_explain_wait(request->node, &error)
                                                   : relay_has_patience(request, &error)) {
        call_pause(call_of(request), ask_masters);
    } else {
        fail(request, &error);
    }
}

static void ask_masters(struct http_request *request)
{
    struct spread *spread = request->state;
    struct partitions moving = {0};

    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        struct route_to route;
        struct error error;
        if (!partitions_have(&spread->left, partition)) {
            continue;
        }
        if (!relay_find(request, partition, spread->purpose, &route, &error)) {
            fail(request, &error);
            return;
        }
        if (route.course == COURSE_WAIT) {
            partitions_add(&moving, partition);
        }
    }

    struct partitions asked = partitions_without(spread->left, moving);
    if (spread->is_indivisible && !partitions_are_none(moving)) {
        asked = PARTITIONS_NONE;
    }
    spread->left = partitions_without(spread->left, asked);
    send_round(request, &asked, judge_round);
}

void spread_to_masters(struct http_request *request, struct partitions partitions)
{
    struct spread *spread = request->state;
    if (!http_reply_if_stopping(request)) {
        drop_parts(spread);
        spread->left = partitions;
        ask_masters(request);
    }
}
