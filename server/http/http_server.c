#include "server/http/http_server.h"

#include "server/http/call.h"
#include "server/http/router.h"
#include "server/http/snapshots.h"
#include "server/listen.h"

#include <event2/listener.h>
#include <stdlib.h>
#include <unistd.h>

#define CONNECTIONS_MAX 4096
#define OPEN_FILES_SHARE 4 /* the rest are for RESP, the stores and the shipper */
#define ACCEPT_PAUSE_NS (100 * MILLISECOND)

/* Bodies and replies together may take this, or that many of the largest bodies. */
#define MEMORY_SIZE_MIN (256 * MIB)
#define MEMORY_BODIES 4

struct http_server {
    struct evconnlistener *listener;
    struct timer *accept_pause;
    struct http_pool pool;
    struct calls calls;
    struct snapshots *snapshots;
};

static void on_accept(struct evconnlistener *listener, evutil_socket_t socket,
                      struct sockaddr *address, int address_size, void *context)
{
    (void)listener;
    (void)address;
    (void)address_size;
    struct http_server *server = context;
    http_pool_accept(&server->pool, socket, node_tls(server->calls.node));
}

/* Out of descriptors, the client stays in the backlog, so trying again at once would spin. */
static void pause_accepting(struct evconnlistener *listener, void *context)
{
    struct http_server *server = context;
    evconnlistener_disable(listener);
    server->pool.env->timer_start(server->accept_pause, ACCEPT_PAUSE_NS);
}

static void resume_accepting(void *context)
{
    struct http_server *server = context;
    evconnlistener_enable(server->listener);
}

static bool start_listening(struct http_server *server, struct node *node, struct error *error)
{
    int socket = listen_at(&node_config(node)->http_address, "listen.http", error);
    if (socket < 0) {
        return false;
    }

    server->listener = evconnlistener_new(system_event_base(node_system(node)), on_accept, server,
                                          LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, socket);
    if (server->listener == NULL) {
        close(socket);
        return error_set(error, ERROR_IO, "cannot watch the socket of listen.http");
    }
    evconnlistener_set_error_cb(server->listener, pause_accepting);
    return true;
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
    if (!start_listening(server, node, error)) {
        free(server);
        return NULL;
    }

    struct env *env = node_env(node);
    server->accept_pause = env->timer_new(env, resume_accepting, server);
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
    evconnlistener_free(server->listener);
    server->pool.env->timer_free(server->accept_pause);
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
