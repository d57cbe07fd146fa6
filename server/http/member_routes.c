/* An operator's orders about the members of a cluster. Any member takes them. */
#include "cluster/cluster.h"
#include "server/http/routes.h"

static void give(struct http_request *request, enum cluster_order order, const char *word)
{
    struct cluster *cluster = node_cluster(request->node);
    if (cluster == NULL) {
        http_reply_refusal(request, STATUS_BAD_REQUEST, "invalid",
                           "this node is in no cluster: its configuration has no `cluster`");
        return;
    }

    http_begin_order(request, word);
    cluster_order(cluster, order, request->name, http_reply_to_order, request);
}

void route_drain(struct http_request *request)
{
    give(request, CLUSTER_DRAIN, "drain");
}

void route_undrain(struct http_request *request)
{
    give(request, CLUSTER_UNDRAIN, "undrain");
}

void route_remove_member(struct http_request *request)
{
    struct error error;
    bool is_forced = false;

    if (http_query_flag(request, "force", &is_forced, &error)) {
        give(request, is_forced ? CLUSTER_REMOVE_LOSING_DATA : CLUSTER_REMOVE, "remove");
    } else {
        http_reply_error(request, &error);
    }
}
