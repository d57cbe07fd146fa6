#include "server/resp/resp_server.h"

#include "server/listen.h"
#include "server/resp/commands.h"
#include "server/resp/connection.h"
#include "server/resp/script/scripts.h"

#include <errno.h>
#include <event2/listener.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#define CONNECTIONS_MAX 10000
#define REQUEST_SIZE_BASE (64 * MIB)
#define ACCEPT_PAUSE_NS (100 * MILLISECOND)
#define KEEPALIVE_IDLE_SECONDS 300

struct resp_server {
    struct env *env;
    struct evconnlistener *listener; /* NULL once stopped */
    struct timer *accept_pause;
    bool is_accept_failing;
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

static void on_accept(struct evconnlistener *listener, evutil_socket_t socket,
                      struct sockaddr *address, int address_size, void *context)
{
    (void)listener;
    (void)address;
    (void)address_size;
    struct resp_server *server = context;
    struct connection_pool *pool = &server->pool;
    server->is_accept_failing = false;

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

/* The client stays in the backlog, so trying again at once would spin. */
static void on_accept_error(struct evconnlistener *listener, void *context)
{
    struct resp_server *server = context;
    if (!server->is_accept_failing) {
        struct error error;
        error_set_errno(&error, errno, "cannot accept a Redis client, and will keep trying");
        log_warning(server->env->log, "%s", error.message);
    }

    server->is_accept_failing = true;
    evconnlistener_disable(listener);
    server->env->timer_start(server->accept_pause, ACCEPT_PAUSE_NS);
}

static void resume_accepting(void *context)
{
    struct resp_server *server = context;
    evconnlistener_enable(server->listener);
}

static bool start_listening(struct resp_server *server, struct node *node, struct error *error)
{
    int socket = listen_at(&node_config(node)->resp_address, "listen.resp", error);
    if (socket < 0) {
        return false;
    }

    server->listener = evconnlistener_new(system_event_base(node_system(node)), on_accept, server,
                                          LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, socket);
    if (server->listener == NULL) {
        close(socket);
        return error_set(error, ERROR_IO, "cannot watch the socket of listen.resp");
    }

    evconnlistener_set_error_cb(server->listener, on_accept_error);
    return true;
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
    if (!start_listening(server, node, error)) {
        free(server);
        return NULL;
    }

    server->env = node_env(node);
    server->accept_pause = server->env->timer_new(server->env, resume_accepting, server);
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

    evconnlistener_free(server->listener);
    server->listener = NULL;
    server->env->timer_free(server->accept_pause);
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
