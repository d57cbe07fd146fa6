#include "server/http/site_truncation.h"

#include "base/format.h"
#include "server/http/relay.h"
#include "store/share.h"

/* The store truncates all that this node masters, which must be its scope or more. */
bool site_truncation_is_due(struct http_request *request)
{
    const struct cluster *cluster = node_cluster(request->node);
    if (cluster == NULL) {
        return true;
    }

    const struct member *self = cluster_view(cluster).self;
    struct partitions mastered = self == NULL ? PARTITIONS_NONE : self->mastered;
    return relay_keeps(request, partitions_either(relay_mandate(request)->scope, mastered),
                       TO_WRITE);
}

static bool check_cutoff(uint64_t cutoff, uint64_t latest, struct error *error)
{
    return cutoff <= latest || error_set(error, ERROR_INVALID, "the cutoff %s is in the future",
                                         format_time(cutoff).text);
}

bool site_truncation_apply(struct http_request *request, const struct slice *set, uint64_t *cutoff,
                           struct store_access *access)
{
    const struct mandate *mandate = relay_mandate(request);
    struct env *env = node_env(request->node);
    uint64_t now = MAX(env->wall_ns(env), store_last_stamp(request->store));

    if (mandate->is_relayed && mandate->cutoff == 0) {
        *cutoff = *cutoff == 0 ? now : *cutoff;
        return check_cutoff(*cutoff, now + MILLISECOND, &access->error);
    }
    if (mandate->is_relayed) {
        *cutoff = mandate->cutoff;
        if (!check_cutoff(*cutoff,
                          now + node_config(request->node)->max_clock_skew_ns + MILLISECOND,
                          &access->error)) {
            return error_wrap(&access->error, "the clocks of the members differ too much");
        }
        /* So that a write after the truncation outlives it. */
        store_stamp_above(request->store, *cutoff);
    }
    return store_truncate(request->store, set, *cutoff, access) != STORE_FAILED;
}
