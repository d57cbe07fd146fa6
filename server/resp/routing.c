#include "server/resp/routing.h"

#include "cluster/cluster.h"
#include "server/resp/commands.h"
#include "server/resp/handlers.h"
#include "server/resp/transaction.h"

#include <stdio.h>

#define HOLD_TIME_MAX (5 * SECOND)
#define HOLD_GAP_MAX SECOND
#define HINT_PERIOD SECOND

static void add_slot(struct reach *reach, unsigned slot)
{
    reach->crosses_slots |= reach->has_slot && reach->slot != slot;
    reach->has_slot = true;
    reach->slot = slot;
}

static void add_command(struct reach *reach, const struct call *call)
{
    struct key_range keys = command_key_range(call->command, call->arguments, call->count);
    for (size_t i = keys.first; i < keys.end; i += keys.step) {
        add_slot(reach, key_slot(call->arguments[i]));
    }
    reach->covers_node |= command_covers_node(call->command);
    reach->writes |= command_writes(call->command);
}

static struct route_to route_of_partition(const struct cluster *cluster, unsigned partition)
{
    struct route_to route = cluster_route(cluster, partition);

    /* The master's lease has ended, and the map that names its heir is about to come. */
    if (route.course == COURSE_DOWN && route.master != NULL && route.master->down_since == 0 &&
        cluster_view(cluster).has_lease) {
        route.course = COURSE_WAIT;
    }
    return route;
}

/* The worst among the partitions that this node masters, or is about to. */
static struct route_to route_of_node(const struct cluster *cluster)
{
    struct cluster_view view = cluster_view(cluster);
    if (!view.has_lease) {
        return (struct route_to){.course = COURSE_DOWN};
    }

    struct partitions own = partitions_either(view.self->mastered, view.self->succeeding);
    bool has_enough_copies = true;
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&own, partition)) {
            struct route_to route = route_of_partition(cluster, partition);
            if (route.course != COURSE_HERE) {
                return (struct route_to){.course = COURSE_WAIT};
            }
            has_enough_copies &= route.has_enough_copies;
        }
    }
    return (struct route_to){COURSE_HERE, view.self, has_enough_copies};
}

static struct route_to route_of(const struct cluster *cluster, const struct reach *reach)
{
    struct route_to route = {.course = COURSE_HERE, .has_enough_copies = true};
    if (reach->has_slot) {
        route = route_of_partition(cluster, reach->slot / SLOTS_PER_PARTITION);
    }
    return route.course == COURSE_HERE && reach->covers_node ? route_of_node(cluster) : route;
}

/* The commands of a pipeline share one limit, or each would wait for as long again. */
static bool may_hold(struct call *call)
{
    struct env *env = node_env(call->node);
    struct hindrance *hindrance = &call->session->hindrance;
    uint64_t now_ns = env->steady_ns(env);

    if (hindrance->last_held_ns == 0 || now_ns - hindrance->last_held_ns > HOLD_GAP_MAX) {
        hindrance->first_held_ns = now_ns;
    }
    hindrance->last_held_ns = now_ns;
    return now_ns - hindrance->first_held_ns < HOLD_TIME_MAX;
}

/* Some clients renew their map only when they are redirected, and would stay for good with a node
 * that is cut off. So a connection that keeps being refused is now and then sent to a copy that may
 * have taken over. That one may send it back, but no circle comes of it. */
static const struct member *hint_at_heir(struct call *call, unsigned partition)
{
    struct cluster_view view = cluster_view(call->cluster);
    struct env *env = node_env(call->node);
    uint64_t *next_hint_ns = &call->session->hindrance.next_hint_ns;
    uint64_t now_ns = env->steady_ns(env);
    if (view.has_lease || now_ns < *next_hint_ns) {
        return NULL;
    }

    bool is_first_refusal = *next_hint_ns == 0;
    *next_hint_ns = now_ns + HINT_PERIOD;
    for (size_t i = 0; !is_first_refusal && i < view.map->members.count; i++) {
        const struct member *member = &view.map->members.items[i];
        if (member != view.self && partitions_have(&member->in_sync, partition)) {
            return member;
        }
    }
    return NULL;
}

static struct error_line explain_lapse(const struct cluster *cluster)
{
    const char *problem = cluster_view(cluster).problem;
    struct error_line line;
    snprintf(line.text, sizeof line.text, "CLUSTERDOWN The cluster is down for this node: %.400s",
             problem == NULL ? "it has no lease" : problem);
    return line;
}

bool routing_refuse_without_lease(struct call *call)
{
    return call_error(call, "%s", explain_lapse(call->cluster).text);
}

static struct error_line explain_outage(const struct cluster *cluster, enum course course)
{
    if (course == COURSE_WAIT) {
        return (struct error_line){"TRYAGAIN The slot is changing its master"};
    }
    if (cluster_view(cluster).has_lease) {
        return (struct error_line){"CLUSTERDOWN Hash slot not served: no copy in sync is up"};
    }
    return explain_lapse(cluster);
}

static bool check_copies(struct call *call, const struct reach *reach, struct route_to route)
{
    return !reach->writes || route.has_enough_copies ||
           call_error(call, "NOREPLICAS Not enough good replicas to write.");
}

bool routing_admit_script(struct call *call, bool may_write, bool is_confined)
{
    if (call->cluster == NULL) {
        return true;
    }

    struct reach reach = {.writes = may_write};
    add_command(&reach, call);
    call->confinement = (struct confinement){is_confined, reach};
    return check_copies(call, &reach, route_of(call->cluster, &reach));
}

static bool check_confinement(struct call *call, const struct reach *reach)
{
    struct reach *allowed = &call->confinement.reach;
    if (!call->confinement.is_on || !reach->has_slot) {
        return true;
    }
    if (!allowed->has_slot) {
        add_slot(allowed, reach->slot);
    }
    return allowed->slot == reach->slot ||
           call_error(call,
                      "ERR Script attempted to access keys that do not hash to the same slot");
}

/* A command of a transaction or a script can neither wait nor be sent on. An outage undoes the
 * whole, so that the client can safely send it again. */
static bool admit_inner(struct call *call, const struct reach *reach)
{
    struct route_to route = route_of(call->cluster, reach);
    if (reach->crosses_slots || route.course == COURSE_MOVED) {
        return call_error(call, "ERR Script attempted to access a non local key in a cluster node");
    }
    if (route.course != COURSE_HERE) {
        struct error_line line = explain_outage(call->cluster, route.course);
        atomic_fail(call, "%s", line.text);
        return call_error(call, "%s", line.text);
    }
    return check_copies(call, reach, route) && check_confinement(call, reach);
}

static bool check_course(struct call *call, const struct reach *reach, struct route_to route)
{
    if (reach->crosses_slots) {
        return call_error(call, "CROSSSLOT Keys in request don't hash to the same slot");
    }

    const struct member *other = route.course == COURSE_MOVED ? route.master : NULL;
    if (route.course == COURSE_DOWN && reach->has_slot) {
        other = hint_at_heir(call, reach->slot / SLOTS_PER_PARTITION);
    }
    if (other != NULL) {
        return call_error(call, "MOVED %u %s:%u", reach->slot, other->resp.host, other->resp.port);
    }
    if (route.course == COURSE_WAIT && may_hold(call)) {
        call->outcome = CALL_HOLD;
        return false;
    }
    return route.course == COURSE_HERE ||
           call_error(call, "%s", explain_outage(call->cluster, route.course).text);
}

bool routing_admit(struct call *call)
{
    struct transaction *transaction = &call->session->transaction;
    bool is_exec = call->command->run == run_exec;
    struct reach reach = is_exec ? transaction->reach : (struct reach){0};
    add_command(&reach, call);
    if (call->atomic.depth > 0) {
        return admit_inner(call, &reach);
    }

    struct route_to route = route_of(call->cluster, &reach);
    if (!check_course(call, &reach, route)) {
        if (call->outcome == CALL_DONE && is_exec) {
            session_end_transaction(call->session);
        } else if (call->outcome == CALL_DONE) {
            transaction_note_refusal(call);
        }
        return false;
    }
    if (!check_copies(call, &reach, route)) {
        transaction_note_refusal(call);
        return false;
    }

    if (transaction->is_open && (call->command->flags & COMMAND_UNQUEUED) == 0) {
        add_command(&transaction->reach, call);
    }
    return true;
}

void routing_note_watch(struct call *call)
{
    struct transaction *transaction = &call->session->transaction;
    if (call->cluster != NULL && transaction->watched.count == 0) {
        transaction->watched_layout = cluster_view(call->cluster).map->layout_version;
    }
}

/* A partition may have gone and come back, so any new layout counts. */
bool routing_has_lost_watch(const struct call *call)
{
    const struct transaction *transaction = &call->session->transaction;
    if (call->cluster == NULL || transaction->watched.count == 0) {
        return false;
    }

    for (size_t i = 0; i < transaction->watched.count; i++) {
        unsigned partition = digest_partition(&transaction->watched.items[i].watch.digest);
        if (cluster_route(call->cluster, partition).course != COURSE_HERE) {
            return true;
        }
    }
    return cluster_view(call->cluster).map->layout_version != transaction->watched_layout;
}

bool routing_is_passing(const char *error_line)
{
    return strstr(error_line, "TRYAGAIN ") == error_line ||
           strstr(error_line, "CLUSTERDOWN ") == error_line;
}
