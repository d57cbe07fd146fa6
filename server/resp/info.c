/* INFO: the fields of Redis's that clients and their health checks read. */
#include "server/resp/info.h"

#include "cluster/cluster.h"
#include "server/resp/call.h"
#include "server/resp/handlers.h"
#include "store/share.h"

#include <inttypes.h>

static void write_server(struct call *call, struct buffer *text)
{
    const struct config *config = node_config(call->node);
    struct env *env = node_env(call->node);
    uint64_t started_at = node_started_at(call->node);
    uint64_t now = env->wall_ns(env);

    buffer_printf(text, "redis_version:%s\r\nredis_mode:%s\r\n", REDIS_VERSION,
                  redis_mode_of(config));
    buffer_printf(text, "tombship_version:%s\r\n", TOMBSHIP_VERSION);
    buffer_printf(text, "tombship_site:%s\r\n", config->site);
    buffer_printf(text, "tombship_node:%s\r\n", config->node_name);
    buffer_printf(text, "tcp_port:%u\r\n", config->resp_address.port);
    buffer_printf(text, "uptime_in_seconds:%" PRIu64 "\r\n", (now - MIN(now, started_at)) / SECOND);
}

static void write_clients(struct call *call, struct buffer *text)
{
    buffer_printf(text, "connected_clients:%" PRIu64 "\r\n", call->stats->connections);
    buffer_printf(text, "maxclients:%zu\r\n", call->limits.connections);
}

static void write_persistence(struct call *call, struct buffer *text)
{
    buffer_printf(text, "loading:%d\r\n", call->store == NULL);
}

static void write_stats(struct call *call, struct buffer *text)
{
    const struct resp_stats *stats = call->stats;
    buffer_printf(text, "total_connections_received:%" PRIu64 "\r\n", stats->connections_accepted);
    buffer_printf(text, "total_commands_processed:%" PRIu64 "\r\n", stats->commands);
    buffer_printf(text, "rejected_connections:%" PRIu64 "\r\n", stats->connections_refused);
}

static void write_replication(struct call *call, struct buffer *text)
{
    buffer_printf(text, "role:master\r\nconnected_slaves:0\r\n");
    buffer_printf(text, "tombship_destinations:%zu\r\n",
                  node_config(call->node)->destination_count);
}

static void write_cluster(struct call *call, struct buffer *text)
{
    buffer_printf(text, "cluster_enabled:%d\r\n", config_is_clustered(node_config(call->node)));
}

/* Tools add up the keys of all masters, so copies that others master are left out. */
static struct partitions mastered_partitions(const struct call *call)
{
    if (call->cluster == NULL) {
        return PARTITIONS_ALL;
    }
    struct cluster_view view = cluster_view(call->cluster);
    return view.has_lease ? view.self->mastered : PARTITIONS_NONE;
}

static void write_keyspace(struct call *call, struct buffer *text)
{
    if (call->store == NULL) {
        return;
    }

    for (size_t i = 0; i < node_config(call->node)->namespace_count; i++) {
        struct partition_counts stats =
            store_count_partitions(node_store(call->node, i), mastered_partitions(call));
        if (stats.records > 0 || stats.tombstones > 0) {
            buffer_printf(text, "db%zu:keys=%" PRIu64 ",tombstones=%" PRIu64 "\r\n", i,
                          stats.records, stats.tombstones);
        }
    }
}

static const struct section {
    const char *title;
    void (*write)(struct call *call, struct buffer *text);
} sections[] = {
    {"Server", write_server},           {"Clients", write_clients},
    {"Persistence", write_persistence}, {"Stats", write_stats},
    {"Replication", write_replication}, {"Cluster", write_cluster},
    {"Keyspace", write_keyspace},
};

static bool is_asked_for(const struct call *call, const struct section *section)
{
    for (size_t i = 1; i < call->count; i++) {
        struct slice word = call->arguments[i];
        if (is_word(word, section->title) || is_word(word, "default") || is_word(word, "all") ||
            is_word(word, "everything")) {
            return true;
        }
    }
    return call->count == 1;
}

void run_info(struct call *call)
{
    struct buffer *text = &call->scratch;
    text->size = 0;

    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        if (is_asked_for(call, &sections[i])) {
            buffer_printf(text, "%s# %s\r\n", text->size > 0 ? "\r\n" : "", sections[i].title);
            sections[i].write(call, text);
        }
    }
    reply_verbatim(call->reply, buffer_slice(text));
}
