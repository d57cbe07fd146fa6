/* An operator's orders, from the asking until they are in the map. */
#include "cluster/internal.h"
#include "config/fields.h"

#include <stdio.h>

#define REQUESTS_MAX 64
#define PATIENCE (10 * SECOND)

static bool is_removal(enum cluster_order order)
{
    return order == CLUSTER_REMOVE || order == CLUSTER_REMOVE_LOSING_DATA;
}

static void excuse(struct cluster *cluster, const char *member)
{
    struct name_list *excused = &cluster->excused;
    if (!config_lists(excused, member) && excused->count < CLUSTER_NODES_MAX) {
        excused->names = memory_resize(excused->names, excused->count + 1, sizeof *excused->names);
        excused->names[excused->count++] = memory_copy_text(member);
    }
}

void requests_end_excuses(struct cluster *cluster)
{
    fields_free_names(&cluster->excused);
    cluster->excused = (struct name_list){0};
}

/* Returns whether there was room. */
static bool enqueue(struct cluster *cluster, struct cluster_request *request)
{
    if (cluster->requests.count == REQUESTS_MAX) {
        struct error error;
        error_set(&error, ERROR_BUSY, "too many orders are waiting");
        request->done(request->context, &error);
        return false;
    }
    request->deadline = cluster_steady(cluster) + PATIENCE;
    LIST_PUSH(cluster->requests, *request);
    visit_soon(cluster);
    return true;
}

void cluster_order(struct cluster *cluster, enum cluster_order order, const char *member,
                   void (*done)(void *context, const struct error *error), void *context)
{
    if (!config_is_name(slice_of_text(member))) {
        struct error error;
        error_set(&error, ERROR_NOT_FOUND, "the cluster has no member called '%s'",
                  slice_printable(slice_of_text(member)).text);
        done(context, &error);
        return;
    }

    bool excuses = is_removal(order) && cluster->found.id == 0;
    struct cluster_request request = {.order = order, .done = done, .context = context};
    request.was_tried = excuses && cluster->map.id == 0; /* a founding leaves it out by itself */
    (void)snprintf(request.member, sizeof request.member, "%s", member);
    if (enqueue(cluster, &request) && excuses) {
        excuse(cluster, member);
    }
}

void cluster_decree(struct cluster *cluster, enum steering order, const char *name,
                    void (*done)(void *context, const struct error *error), void *context)
{
    struct cluster_request request = {.done = done, .context = context};
    request.decree = (struct decree){.order = order, .id = cluster->env->random(cluster->env) | 1};
    request.decree.given_at = serving_last_stamp(cluster);
    (void)snprintf(request.decree.name, sizeof request.decree.name, "%s", name);
    enqueue(cluster, &request);
}

static bool has_other_keeper(const struct cluster *cluster, const struct map *map,
                             const struct member *member)
{
    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *other = &map->members.items[i];
        if (other != member && !other->is_draining && roll_is_up(&cluster->roll, other)) {
            return true;
        }
    }
    return false;
}

static bool remove_member(struct cluster *cluster, struct map *next, struct member *member,
                          enum cluster_order order, struct error *error)
{
    unsigned alone = partitions_count(steps_held_alone(next, member));
    if (roll_find(&cluster->roll, member->name)->lease != 0) {
        return error_set(error, ERROR_INVALID, "%s is running; %s", member->name,
                         partitions_are_none(member->held) ? "stop it first"
                                                           : "drain it, and then stop it");
    }
    if (alone > 0 && order != CLUSTER_REMOVE_LOSING_DATA) {
        return error_set(
            error, ERROR_INVALID,
            "%s has the only copy in sync of %u partitions, so acknowledged writes would "
            "be lost; start it and drain it, or force the removal",
            member->name, alone);
    }

    memcpy(cluster->call.forgotten, member->name, NAME_SIZE);
    steps_remove(next, &cluster->roll, member);
    return true;
}

enum outcome {
    OUTCOME_DONE,
    OUTCOME_FAILED,
    OUTCOME_PENDING,
};

static enum outcome apply_decree(const struct decree *decree, struct map *next, struct error *error)
{
    const struct decree *kept = decrees_find(&next->decrees, decree->order, decree->name);
    if (kept != NULL && kept->id == decree->id) {
        return OUTCOME_DONE;
    }
    if (!decrees_put(&next->decrees, decree)) {
        error_set(error, ERROR_FULL, "the cluster keeps %d pauses and retirements, and no more",
                  DECREES_MAX);
        return OUTCOME_FAILED;
    }
    return OUTCOME_PENDING;
}

static enum outcome apply(struct cluster *cluster, struct cluster_request *request,
                          struct map *next, struct error *error)
{
    if (request->decree.id != 0) {
        return apply_decree(&request->decree, next, error);
    }

    struct member *member = map_find(next, request->member);
    if (member == NULL) {
        error_set(error, ERROR_NOT_FOUND, "the cluster has no member called '%s'", request->member);
        return is_removal(request->order) && request->was_tried ? OUTCOME_DONE : OUTCOME_FAILED;
    }

    request->was_tried = true;
    if (is_removal(request->order)) {
        return remove_member(cluster, next, member, request->order, error) ? OUTCOME_PENDING
                                                                           : OUTCOME_FAILED;
    }

    bool drains = request->order == CLUSTER_DRAIN;
    if (member->is_draining == drains) {
        return OUTCOME_DONE;
    }
    if (drains && !has_other_keeper(cluster, next, member)) {
        error_set(error, ERROR_INVALID, "no other member is up to take the partitions of %s",
                  member->name);
        return OUTCOME_FAILED;
    }
    member->is_draining = drains;
    return OUTCOME_PENDING;
}

static void answer_first(struct cluster *cluster, const struct error *error)
{
    static const char *const verbs[] = {"drain", "undrain", "remove", "remove"};
    struct cluster_request request = cluster->requests.items[0];
    memmove(cluster->requests.items, cluster->requests.items + 1,
            --cluster->requests.count * sizeof request);

    if (error == NULL && request.decree.id == 0) {
        cluster_log(cluster, LOG_INFO, "an operator's order: %s %s", verbs[request.order],
                    request.member);
    }
    request.done(request.context, error);
}

void requests_serve(struct cluster *cluster, struct map *next)
{
    while (cluster->requests.count > 0) {
        struct cluster_request *request = &cluster->requests.items[0];
        struct error error;
        enum outcome outcome =
            next == NULL ? OUTCOME_PENDING : apply(cluster, request, next, &error);
        if (outcome != OUTCOME_PENDING) {
            answer_first(cluster, outcome == OUTCOME_DONE ? NULL : &error);
        } else if (next == NULL && cluster_steady(cluster) >= request->deadline) {
            error_set(&error, ERROR_UNREACHABLE, "this node cannot change the map now: %s",
                      cluster->problem.message);
            answer_first(cluster, &error);
        } else {
            return;
        }
    }
}

void requests_fail_all(struct cluster *cluster)
{
    struct error error;
    error_set(&error, ERROR_BUSY, "the node is stopping");
    while (cluster->requests.count > 0) {
        answer_first(cluster, &error);
    }
}
