#include "server/resp/resp_server.h"

#include "server/listen.h"
#include "server/resp/commands.h"
#include "server/resp/connection.h"
#include "server/resp/script/scripts.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define CONNECTIONS_MAX 10000
#define REQUEST_SIZE_BASE (64 * MIB)
#define KEEPALIVE_IDLE_SECONDS 300

struct resp_server {
    struct listener *listener; /* NULL once stopped */
    struct command_index *commands;
    struct connection_pool pool;
};

/* Closes the oldest connection that has not logged in, so that such cannot keep users out. */
static bool close_a_stranger(struct sessions *sessions)
{
    for (struct session *next = TAILQ_FIRST(sessions); next != NULL;
         next = TAILQ_NEXT(next, in_all)) {
        if (!next->is_logged_in) {
            next->close(next->context);
            return true;
        }
    }
    return false;
}

static void on_accept(void *context, int socket)
{
    struct resp_server *server = context;
    struct connection_pool *pool = &server->pool;

    if (pool->stats.connections >= pool->pipeline.call.limits.connections &&
        !close_a_stranger(&pool->all)) {
        static const char refusal[] = "-ERR max number of clients reached\r\n";
        if (node_tls(pool->pipeline.call.node) == NULL) {
            send(socket, refusal, sizeof refusal - 1, MSG_NOSIGNAL);
        }
        close(socket);
        pool->stats.connections_refused++;
        return;
    }

    int idle_seconds = KEEPALIVE_IDLE_SECONDS;
    setsockopt(socket, IPPROTO_TCP, TCP_KEEPIDLE, &idle_seconds, sizeof idle_seconds);
    connection_open(pool, socket);
}

static struct resp_limits limits_of(const struct config *config)
{
    uint64_t largest_record = 0;
    for (size_t i = 0; i < config->namespace_count; i++) {
        largest_record = MAX(largest_record, config->namespaces[i].max_record_size);
    }

    /* Clients must leave the stores and the shipper their share of the open files. */
    uint64_t spare_files = system_raise_file_limit() / 2;
    uint64_t request_size = MAX(REQUEST_SIZE_BASE, 3 * largest_record);
    return (struct resp_limits){
        .request_size = request_size,
        .transaction_size = 2 * request_size,
        .connections = MIN(CONNECTIONS_MAX, spare_files),
    };
}

struct resp_server *resp_server_new(struct node *node, struct error *error)
{
    struct resp_server *server = memory_new(1, sizeof *server);
    struct listener_options options = {
        .system = node_system(node),
        .address = &node_config(node)->resp_address,
        .setting = "listen.resp",
        .client = "a Redis client",
        .accept = on_accept,
        .context = server,
    };
    server->listener = listener_new(&options, error);
    if (server->listener == NULL) {
        free(server);
        return NULL;
    }

    server->commands = command_index_new();
    connection_pool_init(&server->pool);

    struct pipeline *pipeline = &server->pool.pipeline;
    pipeline->call.sessions = &server->pool.all;
    pipeline->call.scripts = scripts_new();
    pipeline->call.stats = &server->pool.stats;
    pipeline->call.node = node;
    pipeline->call.commands = server->commands;
    pipeline->call.limits = limits_of(node_config(node));
    return server;
}

void resp_server_stop(struct resp_server *server)
{
    if (server->listener == NULL) {
        return;
    }

    listener_free(server->listener);
    server->listener = NULL;
    while (!TAILQ_EMPTY(&server->pool.all)) {
        struct session *session = TAILQ_FIRST(&server->pool.all);
        session->close(session->context);
    }
}

void resp_server_free(struct resp_server *server)
{
    if (server == NULL) {
        return;
    }

    resp_server_stop(server);
    pipeline_free_scratch(&server->pool.pipeline);
    scripts_free(server->pool.pipeline.call.scripts);
    command_index_free(server->commands);
    free(server);
}

void resp_server_get_stats(const struct resp_server *server, struct resp_stats *stats)
{
    *stats = server->pool.stats;
}
