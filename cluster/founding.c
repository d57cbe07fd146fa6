/* Whether a node may found a cluster. An etcd that has lost its data looks like a new one, and a
 * second cluster would serve an empty site. So it waits for every node that may have a map. */
#include "cluster/internal.h"

/* The least time for the nodes of a cluster whose etcd was lost to say that they have a map. */
#define FOUNDING_DELAY (1500 * MILLISECOND)

static bool is_awaited(const struct cluster *cluster, const char *name)
{
    return strcmp(name, cluster->config->node_name) != 0 && !config_lists(&cluster->excused, name);
}

static bool has_answered(const struct cluster *cluster, const char *name, struct error *problem)
{
    return !is_awaited(cluster, name) || joining_has_offered(cluster, name) ||
           error_set(problem, ERROR_BUSY,
                     "etcd has no cluster of the site %s, and the founding waits for %s, which may "
                     "have its map; start it, or run `tombship cluster remove %s`",
                     cluster->config->site, name, name);
}

static bool have_all_answered(const struct cluster *cluster, struct error *problem)
{
    const struct name_list *founders = &cluster->config->cluster.founders;
    for (size_t i = 0; i < founders->count; i++) {
        if (!has_answered(cluster, founders->names[i], problem)) {
            return false;
        }
    }
    for (size_t i = 0; i < cluster->roll.nodes.count; i++) {
        const struct presence *other = &cluster->roll.nodes.items[i];
        if ((other->lease != 0 || other->report.map_version != 0) &&
            !has_answered(cluster, other->name, problem)) {
            return false;
        }
    }
    return true;
}

/* A member's backup has no map, and only an old part of the site. */
static bool has_no_fellows(const struct cluster *cluster, struct error *problem)
{
    const struct layout *layout = shipper_home_layout(cluster->shipper);
    for (size_t i = 0; layout != NULL && i < layout->nodes.count; i++) {
        const char *slash = strchr(layout->nodes.items[i].name, '/');
        if (slash != NULL && is_awaited(cluster, slash + 1)) {
            return error_set(problem, ERROR_BUSY,
                             "this node has a member's data, and neither it nor etcd has the map; "
                             "start %s with its data, or run `tombship cluster remove %s`",
                             slash + 1, slash + 1);
        }
    }
    return true;
}

/* A lone node that grows into a cluster must be the one to found it. */
static bool leaves_no_data_out(const struct cluster *cluster, struct error *problem)
{
    for (size_t i = 0; !serving_has_data(cluster) && i < cluster->roll.nodes.count; i++) {
        const struct presence *other = &cluster->roll.nodes.items[i];
        if (report_has_data(presence_report(other))) {
            return error_set(problem, ERROR_BUSY,
                             "it waits for %s, which has data, to found the cluster", other->name);
        }
    }
    return true;
}

bool founding_is_due(const struct cluster *cluster, struct error *problem)
{
    /* A running node's call to the etcd that was lost may hang for a third of a lease. */
    uint64_t delay = MAX(FOUNDING_DELAY, cluster->config->cluster.lease_ns / 2);
    if (cluster_steady(cluster) - cluster->leased_at < delay) {
        return error_set(problem, ERROR_BUSY, "etcd has no cluster of the site %s yet",
                         cluster->config->site);
    }
    return has_no_fellows(cluster, problem) && leaves_no_data_out(cluster, problem) &&
           have_all_answered(cluster, problem);
}
