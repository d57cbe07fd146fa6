/* The life of a node in a cluster, and what the servers ask of it. */
#include "cluster/internal.h"

#include <stdlib.h>

struct cluster *cluster_open(const struct cluster_options *options, struct error *error)
{
    struct cluster *cluster = memory_new(1, sizeof *cluster);
    cluster->env = options->env;
    cluster->disk = options->disk;
    cluster->config = options->config;
    cluster->shipper = options->shipper;
    cluster->registry = options->registry;
    error_set(&cluster->problem, ERROR_BUSY, "it has yet to hear from etcd");

    if (!keeping_read(cluster, error)) {
        cluster_close(cluster);
        return NULL;
    }
    return cluster;
}

static void note_lapse(void *context)
{
    serving_update(context);
}

void cluster_start(struct cluster *cluster)
{
    struct env *env = cluster->env;
    cluster->timer = env->timer_new(env, visit_go_on, cluster);
    cluster->lapse_timer = env->timer_new(env, note_lapse, cluster);
    env->timer_start(cluster->timer, 0);
}

/* The true last stamp is below the ceiling, and spares the next master stamps in the future. */
static void make_last_report(const struct cluster *cluster, struct buffer *into)
{
    struct report report = {.lease = cluster->lease, .stamp_ceiling = serving_last_stamp(cluster)};
    serving_report(cluster, &report);
    report_encode(&report, into);
    report_free(&report);
}

void cluster_close(struct cluster *cluster)
{
    struct env *env = cluster->env;
    struct buffer last_report = {0};
    requests_fail_all(cluster);
    cluster->lease_until = 0;
    if (cluster->is_joined) {
        serving_update(cluster);
        make_last_report(cluster, &last_report);
    }
    cluster->registry->close(cluster->registry, buffer_slice(&last_report));
    buffer_free(&last_report);

    keeping_stop(cluster);
    if (cluster->timer != NULL) {
        env->timer_free(cluster->timer);
        env->timer_free(cluster->lapse_timer);
    }
    registry_call_clear(&cluster->call);
    map_free(&cluster->found);
    map_free(&cluster->map);
    roll_free(&cluster->roll);
    requests_end_excuses(cluster);
    free(cluster->requests.items);
    free(cluster);
}

struct route_to cluster_route(const struct cluster *cluster, unsigned partition)
{
    struct route_to route = {
        .master = map_master(&cluster->map, partition),
        .has_enough_copies = partitions_have(&cluster->enough_copies, partition),
    };
    bool has_lease = cluster_has_lease(cluster);
    if (has_lease && partitions_have(&cluster->served, partition)) {
        route.course = COURSE_HERE;
        return route;
    }

    const struct member *self = cluster_self_in(cluster, &cluster->map);
    if (has_lease && (partitions_have(&cluster->frozen, partition) ||
                      partitions_have(&self->succeeding, partition))) {
        route.course = COURSE_WAIT;
    } else if (route.master == NULL || route.master == self ||
               (has_lease && !roll_is_up(&cluster->roll, route.master))) {
        route.course = COURSE_DOWN;
    } else {
        route.course = COURSE_MOVED;
    }
    return route;
}

struct cluster_view cluster_view(const struct cluster *cluster)
{
    struct cluster_view view = {
        .map = &cluster->map,
        .roll = &cluster->roll,
        .self = cluster_self_in(cluster, &cluster->map),
        .has_lease = cluster_has_lease(cluster),
        .failovers = cluster->failovers,
    };
    if (cluster->all_heard_since != 0) {
        view.heard_within_ns = cluster_steady(cluster) - cluster->all_heard_since;
    }
    if (cluster->problem.code != ERROR_NONE) {
        view.problem = cluster->problem.message;
    } else if (cluster->is_yielding) {
        view.problem = "its disk takes no writes, so other copies are to take over";
    } else if (!view.has_lease) {
        view.problem = "it has yet to renew its lease with etcd";
    }
    return view;
}
