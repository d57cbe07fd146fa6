/* An operator's orders to the node as a whole: to trust its clock, and to reload. */
#include "server/http/routes.h"

#include "store/maintenance.h"

void route_trust_clock(struct http_request *request)
{
    for (size_t i = 0; i < node_config(request->node)->namespace_count; i++) {
        store_trust_clock(node_store(request->node, i));
    }

    struct env *env = node_env(request->node);
    http_reply_json(request, json_pack("{s:o}", "trusted_time", json_time(env->wall_ns(env))));
}

static json_t *names_to_json(const struct name_list *names)
{
    json_t *list = json_array();
    for (size_t i = 0; i < names->count; i++) {
        json_array_append_new(list, json_text(names->names[i]));
    }
    return list;
}

static void reply_with_changes(void *context, const struct changes *changes,
                               const struct error *error)
{
    if (error != NULL) {
        http_reply_error(context, error);
        return;
    }
    http_reply_json(context, json_pack("{s:o, s:o}", "applied", names_to_json(&changes->applied),
                                       "need_restart", names_to_json(&changes->need_restart)));
}

void route_reload(struct http_request *request)
{
    node_reload(request->node, reply_with_changes, request);
}
