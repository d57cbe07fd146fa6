#include "server/http/http_server.h"

#include "server/http/call.h"
#include "server/http/router.h"
#include "server/http/snapshots.h"
#include "server/listen.h"

#include <stdlib.h>

#define CONNECTIONS_MAX 4096
#define OPEN_FILES_SHARE 4 /* the rest are for RESP, the stores and the shipper */

/* Bodies and replies together may take this, or that many of the largest bodies. */
#define MEMORY_SIZE_MIN (256 * MIB)
#define MEMORY_BODIES 4

struct http_server {
    struct listener *listener;
    struct http_pool pool;
    struct calls calls;
    struct snapshots *snapshots;
};

static void on_accept(void *context, int socket)
{
    struct http_server *server = context;
    http_pool_accept(&server->pool, socket, node_tls(server->calls.node));
}

static size_t memory_size_max(const struct config *config)
{
    size_t body_size = shipper_request_size_max(config);
    for (size_t i = 0; i < config->namespace_count; i++) {
        body_size = MAX(body_size, call_json_size_max(&config->namespaces[i]));
    }
    return MAX(MEMORY_SIZE_MIN, MEMORY_BODIES * body_size);
}

struct http_server *http_server_new(struct node *node, struct error *error)
{
    struct http_server *server = memory_new(1, sizeof *server);
    struct listener_options options = {
        .system = node_system(node),
        .address = &node_config(node)->http_address,
        .setting = "listen.http",
        .client = "an HTTP client",
        .accept = on_accept,
        .context = server,
    };
    server->listener = listener_new(&options, error);
    if (server->listener == NULL) {
        free(server);
        return NULL;
    }

    struct env *env = node_env(node);
    server->snapshots = snapshots_new(env);
    server->calls = (struct calls){.node = node, .server = server};
    calls_init(&server->calls);

    uint64_t spare_files = system_raise_file_limit() / OPEN_FILES_SHARE;
    server->pool = (struct http_pool){
        .env = env,
        .base = system_event_base(node_system(node)),
        .connection_count_max = MIN(CONNECTIONS_MAX, spare_files),
        .memory_size_max = memory_size_max(node_config(node)),
        .admit = router_admit,
        .handle = router_dispatch,
        .context = &server->calls,
    };
    http_pool_init(&server->pool);
    return server;
}

struct snapshots *http_server_snapshots(struct http_server *server)
{
    return server->snapshots;
}

void http_server_stop(struct http_server *server)
{
    listener_free(server->listener);
    http_pool_stop(&server->pool);
    calls_stop(&server->calls);
    snapshots_free(server->snapshots);
}

void http_server_free(struct http_server *server)
{
    if (server == NULL) {
        return;
    }

    http_pool_free(&server->pool);
    calls_free(&server->calls);
    free(server);
}

void http_server_get_stats(const struct http_server *server, struct http_stats *stats)
{
    *stats = server->calls.stats;
    stats->connections = server->pool.connection_count;
    stats->connections_refused = server->pool.refused_count;
}
