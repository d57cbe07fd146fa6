#include "server/resp/resp_server.h"

#include "server/resp/commands.h"
#include "server/resp/connection.h"

#include <errno.h>
#include <event2/listener.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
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

static void set_option(int socket, int level, int name, int value)
{
    setsockopt(socket, level, name, &value, sizeof value);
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

    if (pool->stats.connections >= pool->pipeline.call.limits.connections) {
        static const char refusal[] = "-ERR max number of clients reached\r\n";
        send(socket, refusal, sizeof refusal - 1, MSG_NOSIGNAL);
        close(socket);
        pool->stats.connections_refused++;
        return;
    }

    set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS);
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

static bool listen_at(struct resp_server *server, struct node *node, struct error *error)
{
    const struct address *address = &node_config(node)->resp_address;
    char port[NI_MAXSERV];
    snprintf(port, sizeof port, "%u", address->port);

    struct addrinfo *found = NULL;
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_PASSIVE};
    int status = getaddrinfo(address->host, port, &hints, &found);
    if (status != 0) {
        return error_set(error, ERROR_INVALID, "listen.resp: cannot resolve %s: %s", address->host,
                         gai_strerror(status));
    }

    server->listener =
        evconnlistener_new_bind(system_event_base(node_system(node)), on_accept, server,
                                LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE,
                                SOMAXCONN, found->ai_addr, (int)found->ai_addrlen);
    int cause = errno;
    freeaddrinfo(found);
    if (server->listener == NULL) {
        return error_set_errno(error, cause, "listen.resp: cannot listen at %s:%s", address->host,
                               port);
    }

    evconnlistener_set_error_cb(server->listener, on_accept_error);
    return true;
}

static uint16_t bound_port(struct evconnlistener *listener)
{
    /* The port lies at the same place in the addresses of both families. */
    struct sockaddr_in6 address = {0};
    socklen_t size = sizeof address;
    getsockname(evconnlistener_get_fd(listener), (struct sockaddr *)&address, &size);
    return ntohs(address.sin6_port);
}

static struct resp_limits limits_of(const struct config *config)
{
    uint64_t largest_record = 0;
    for (size_t i = 0; i < config->namespace_count; i++) {
        largest_record = MAX(largest_record, config->namespaces[i].max_record_size);
    }

    /* Clients must leave the stores and the shipper their share of the open files. */
    uint64_t spare_files = system_raise_file_limit() / 2;
    return (struct resp_limits){
        .request_size = MAX(REQUEST_SIZE_BASE, 3 * largest_record),
        .connections = MIN(CONNECTIONS_MAX, spare_files),
    };
}

struct resp_server *resp_server_new(struct node *node, struct error *error)
{
    struct resp_server *server = memory_new(1, sizeof *server);
    if (!listen_at(server, node, error)) {
        free(server);
        return NULL;
    }

    server->env = node_env(node);
    server->accept_pause = server->env->timer_new(server->env, resume_accepting, server);
    server->commands = command_index_new();
    connection_pool_init(&server->pool);

    struct pipeline *pipeline = &server->pool.pipeline;
    pipeline->stats = &server->pool.stats;
    pipeline->call.stats = &server->pool.stats;
    pipeline->call.node = node;
    pipeline->call.commands = server->commands;
    pipeline->call.limits = limits_of(node_config(node));
    pipeline->call.port = bound_port(server->listener);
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
    connection_close_all(&server->pool);
}

void resp_server_free(struct resp_server *server)
{
    if (server == NULL) {
        return;
    }

    resp_server_stop(server);
    pipeline_free_scratch(&server->pool.pipeline);
    command_index_free(server->commands);
    free(server);
}

uint16_t resp_server_port(const struct resp_server *server)
{
    return server->pool.pipeline.call.port;
}

void resp_server_get_stats(const struct resp_server *server, struct resp_stats *stats)
{
    *stats = server->pool.stats;
}
