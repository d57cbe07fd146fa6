/* How a node comes into a map: it founds one, rebuilds a lost one, joins, or returns. */
#include "cluster/internal.h"
#include "store/replica.h"

#include <stdio.h>

/* Time for the nodes of a cluster whose etcd was lost to say that they have a map. */
#define FOUNDING_DELAY (1500 * MILLISECOND)

/* Replaces `best` by the newest map that a living node offers, where that is newer. */
static void find_best_offer(const struct roll *roll, struct map *best)
{
    for (size_t i = 0; i < roll->nodes.count; i++) {
        const struct buffer *bytes = &presence_report(&roll->nodes.items[i])->offer;
        struct map offer = {0};
        struct error ignored;
        if (bytes->size > 0 && map_decode(&offer, buffer_slice(bytes), &ignored) &&
            (best->id == 0 || (offer.id == best->id && offer.version > best->version))) {
            map_copy(best, &offer);
        }
        map_free(&offer);
    }
}

bool joining_is_outdated(const struct cluster *cluster, const struct map *map)
{
    struct map best = {0};
    map_copy(&best, map);
    find_best_offer(&cluster->roll, &best);
    bool is_outdated = best.version > map->version ||
                       (cluster->map.id == map->id && cluster->map.version > map->version);
    map_free(&best);
    return is_outdated;
}

static void describe_self(const struct cluster *cluster, struct member *self)
{
    const struct cluster_config *config = &cluster->config->cluster;
    memcpy(self->rack, config->rack, sizeof self->rack);
    memset(self->url, 0, sizeof self->url);
    (void)snprintf(self->url, sizeof self->url, "%s", config->url);
    self->resp = config->resp_address;
    self->lease = cluster->lease;
}

static bool has_records(const struct cluster *cluster)
{
    struct report report = {0};
    serving_report(cluster, &report);
    bool has_any = report.records > 0;
    report_free(&report);
    return has_any;
}

/* A lone node that grows into a cluster must be the one to found it. */
static bool found(struct cluster *cluster, struct map *next, struct error *problem)
{
    for (size_t i = 0; !has_records(cluster) && i < cluster->roll.nodes.count; i++) {
        const struct presence *other = &cluster->roll.nodes.items[i];
        if (presence_report(other)->records > 0) {
            return error_set(problem, ERROR_BUSY,
                             "it waits for %s, which has data, to found the cluster", other->name);
        }
    }
    if (cluster_steady(cluster) - cluster->leased_at < FOUNDING_DELAY) {
        return error_set(problem, ERROR_BUSY, "etcd has no cluster of the site %s yet",
                         cluster->config->site);
    }

    *next = (struct map){.id = cluster->env->random(cluster->env) | 1,
                         .version = cluster_wall(cluster)};
    struct member *self = map_add(next, cluster->config->node_name);
    describe_self(cluster, self);
    self->held = PARTITIONS_ALL;
    self->in_sync = PARTITIONS_ALL;
    self->mastered = PARTITIONS_ALL;
    return true;
}

/* Any member may have acted on a newer map, so each must have shown its own. */
static bool rebuild(struct cluster *cluster, struct map *next, struct error *problem)
{
    for (size_t i = 0; i < next->members.count; i++) {
        struct member *member = &next->members.items[i];
        if (!presence_report(roll_find(&cluster->roll, member->name))->is_seeking &&
            !config_lists(&cluster->excused, member->name)) {
            return error_set(problem, ERROR_BUSY,
                             "etcd has lost the map, and the rebuild waits for %s; start it, or "
                             "run `tombship cluster remove %s`",
                             member->name, member->name);
        }
        member->lease = 0;
    }

    /* The ceilings were lost too, and no lease from before lasts any more. */
    next->stamp_floor = MAX(next->stamp_floor, serving_stamp_ahead(cluster));
    next->version = MAX(next->version + 1, cluster_wall(cluster));
    cluster_log(cluster, LOG_WARNING, "etcd has lost the map; it is rebuilt from the nodes");
    return true;
}

bool joining_make_map(struct cluster *cluster, struct map *next, struct error *problem)
{
    map_copy(next, &cluster->map);
    find_best_offer(&cluster->roll, next);
    if (next->id != 0) {
        return rebuild(cluster, next, problem);
    }
    map_free(next);
    return found(cluster, next, problem);
}

static bool has_reached(const struct cluster *cluster, const struct progress *progress)
{
    for (size_t i = 0; i < cluster->config->namespace_count; i++) {
        if (site_id(cluster->config->namespaces[i].name) == progress->namespace_id) {
            return store_descends_from(shipper_store(cluster->shipper, i),
                                       (struct ancestor){progress->origin, progress->clock});
        }
    }
    return true;
}

/* Whether this node has all that it had under its last lease, as far as can be told. */
static bool is_intact(const struct cluster *cluster)
{
    const struct report *last = &roll_find(&cluster->roll, cluster->config->node_name)->report;
    bool has_all = cluster->map.id != 0;
    for (size_t i = 0; i < last->progress.count; i++) {
        has_all = has_all && has_reached(cluster, &last->progress.items[i]);
    }
    return has_all;
}

static bool may_join(const struct cluster *cluster, const struct map *map, struct error *problem)
{
    if (has_records(cluster)) {
        return error_set(problem, ERROR_INVALID,
                         "this node has records, and is no member of the cluster in etcd, so they "
                         "would be dropped; export what you need, and start it on an empty folder");
    }
    return map->members.count < CLUSTER_NODES_MAX ||
           error_set(problem, ERROR_FULL, "the cluster has %d members, and can have no more",
                     CLUSTER_NODES_MAX);
}

bool joining_enter(struct cluster *cluster, struct map *next, struct error *problem)
{
    if (cluster->map.id != 0 && cluster->map.id != next->id) {
        return error_set(
            problem, ERROR_INVALID,
            "etcd has another cluster of the site %s than the one that this node's data "
            "is of; stop that one's nodes and delete its keys, or empty this folder",
            cluster->config->site);
    }

    struct member *self = cluster_self_in(cluster, next);
    if (self == NULL && !may_join(cluster, next, problem)) {
        return false;
    }
    self = self != NULL ? self : map_add(next, cluster->config->node_name);

    struct partitions lost = steps_return(next, &cluster->roll, self, is_intact(cluster));
    if (!partitions_are_none(lost)) {
        cluster_log(cluster, LOG_ERROR,
                    "this node has lost data, and had the only copy in sync of %u partitions; they "
                    "go on from what is left of them",
                    partitions_count(lost));
    }
    describe_self(cluster, self);
    return true;
}
