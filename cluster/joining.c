/* How a node comes into a map: it founds one, rebuilds a lost one, joins, or returns. */
#include "cluster/internal.h"
#include "store/replica.h"

#include <stdio.h>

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
    return is_outdated || witness_sees_rollback(&cluster->witness, map, &cluster->roll);
}

/* An earlier report may be from a snapshot, with a lease that has come back to life. */
bool joining_has_offered(const struct cluster *cluster, const char *name)
{
    const struct presence *presence = roll_find(&cluster->roll, name);
    return presence_report(presence)->is_seeking && presence->revision > cluster->seeks_since;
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

static bool found(struct cluster *cluster, struct map *next, struct error *problem)
{
    if (!founding_is_due(cluster, problem)) {
        return false;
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
        if (!joining_has_offered(cluster, member->name) &&
            !config_lists(&cluster->excused, member->name)) {
            if (strcmp(member->name, cluster->config->node_name) == 0) {
                return error_set(problem, ERROR_BUSY, "etcd has lost the map; it is being rebuilt");
            }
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
    for (size_t i = 0; i < last->progress.list.count; i++) {
        has_all = has_all && has_reached(cluster, &last->progress.list.items[i]);
    }
    return has_all;
}

/* What is older than this node's own witness may be from before a loss that it has made good. */
static bool is_superseded(const struct cluster *cluster, const struct progress *progress)
{
    const struct progresses *own = witness_progress(&cluster->witness, cluster->config->node_name);
    for (size_t i = 0; i < own->list.count; i++) {
        if (own->list.items[i].namespace_id == progress->namespace_id) {
            return own->list.items[i].clock > progress->clock;
        }
    }
    return false;
}

static bool testifies_to_loss(const struct cluster *cluster, const struct witness *witness)
{
    const struct progresses *seen = witness_progress(witness, cluster->config->node_name);
    for (size_t i = 0; i < seen->list.count; i++) {
        if (!is_superseded(cluster, &seen->list.items[i]) &&
            !has_reached(cluster, &seen->list.items[i])) {
            return true;
        }
    }
    return false;
}

/* Whether some node has seen this one further than its data goes. */
static bool is_doubted(const struct cluster *cluster)
{
    bool has_lost = testifies_to_loss(cluster, &cluster->witness);
    for (size_t i = 0; !has_lost && i < cluster->roll.nodes.count; i++) {
        const struct buffer *bytes = &cluster->roll.nodes.items[i].report.witness;
        struct witness witness = {0};
        struct error ignored;
        has_lost = witness_decode(&witness, buffer_slice(bytes), &ignored) &&
                   testifies_to_loss(cluster, &witness);
        witness_free(&witness);
    }
    return has_lost;
}

static bool may_join(const struct cluster *cluster, const struct map *map, struct error *problem)
{
    if (serving_has_data(cluster)) {
        return error_set(problem, ERROR_INVALID,
                         "this node has data, and is no member of the cluster in etcd, so that "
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

    /* After a rebuild, etcd no longer has the report that would show a loss. */
    if (self->lease == 0 && !partitions_are_none(self->in_sync) && is_doubted(cluster)) {
        steps_doubt(next, &cluster->roll, self);
        cluster_log(cluster, LOG_ERROR,
                    "this node has older data than it was seen with; it stays in sync only for the "
                    "%u partitions that no other member has in sync",
                    partitions_count(self->in_sync));
    }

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
