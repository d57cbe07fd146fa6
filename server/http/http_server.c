#include "server/http/http_server.h"

#include "base/memory.h"
#include "server/http/call.h"
#include "server/http/connections.h"
#include "server/http/snapshots.h"
#include "server/listen.h"

#include <event2/event.h>
#include <event2/listener.h>
#include <stdlib.h>

/* A key of KEY_SIZE_MAX takes three times that in a path. */
#define HEADERS_SIZE_MAX (32 * KIB)
#define IDLE_SECONDS_MAX 60
#define ACCEPT_RETRY_NS SECOND

struct http_server {
    struct node *node;
    struct evhttp *http;
    struct evhttp_bound_socket *socket;
    struct connections *connections;
    struct snapshots *snapshots;
    struct timer *accept_timer;
    size_t job_count;
    uint64_t requests;
};

static void take_request(struct evhttp_request *exchange, void *context)
{
    struct http_server *server = context;
    server->requests++;

    struct call *call = memory_new(1, sizeof *call);
    call->request.node = server->node;
    call->request.server = server;
    call->exchange = exchange;
    call->job_count = &server->job_count;
    router_dispatch(call);
}

/* Out of descriptors, a listener would fail in a tight loop. The context here is evhttp's own, so a
 * timer that always runs is what enables it again. */
static void pause_accepting(struct evconnlistener *listener, void *context)
{
    (void)context;
    evconnlistener_disable(listener);
}

static void resume_accepting(void *context)
{
    struct http_server *server = context;
    evconnlistener_enable(evhttp_bound_socket_get_listener(server->socket));
    node_env(server->node)->timer_start(server->accept_timer, ACCEPT_RETRY_NS);
}

static size_t body_size_max(const struct config *config)
{
    size_t size = shipper_request_size_max(config);
    for (size_t i = 0; i < config->namespace_count; i++) {
        size = MAX(size, call_json_size_max(&config->namespaces[i]));
    }
    return size;
}

static void configure(struct http_server *server)
{
    struct evhttp *http = server->http;
    size_t body_size = body_size_max(node_config(server->node));

    evhttp_set_max_headers_size(http, HEADERS_SIZE_MAX);
    evhttp_set_max_body_size(http, (ev_ssize_t)body_size);
    evhttp_set_timeout(http, IDLE_SECONDS_MAX);
    /* Else a client that is still sending sees a reset, and not the 413. */
    evhttp_set_flags(http, EVHTTP_SERVER_LINGERING_CLOSE);
    /* The router says which methods a path has. */
    evhttp_set_allowed_methods(http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD | EVHTTP_REQ_POST |
                                         EVHTTP_REQ_PUT | EVHTTP_REQ_PATCH | EVHTTP_REQ_DELETE |
                                         EVHTTP_REQ_OPTIONS);
    evhttp_set_gencb(http, take_request, server);

    server->connections = connections_new(system_event_base(node_system(server->node)), http,
                                          HEADERS_SIZE_MAX + body_size);
}

static bool listen_for_requests(struct http_server *server, struct error *error)
{
    int socket_fd = listen_at(&node_config(server->node)->http_address, "listen.http", error);
    if (socket_fd < 0) {
        return false;
    }

    server->socket = evhttp_accept_socket_with_handle(server->http, socket_fd);
    if (server->socket == NULL) {
        evutil_closesocket(socket_fd);
        return error_set(error, ERROR_IO, "cannot accept HTTP connections");
    }

    struct env *env = node_env(server->node);
    evconnlistener_set_error_cb(evhttp_bound_socket_get_listener(server->socket), pause_accepting);
    server->accept_timer = env->timer_new(env, resume_accepting, server);
    resume_accepting(server);
    return true;
}

struct http_server *http_server_new(struct node *node, struct error *error)
{
    struct evhttp *http = evhttp_new(system_event_base(node_system(node)));
    if (http == NULL) {
        error_set(error, ERROR_IO, "cannot make the HTTP server");
        return NULL;
    }

    struct http_server *server = memory_new(1, sizeof *server);
    server->node = node;
    server->http = http;
    configure(server);

    if (!listen_for_requests(server, error)) {
        http_server_free(server);
        return NULL;
    }

    server->snapshots = snapshots_new(node_env(node));
    return server;
}

struct snapshots *http_server_snapshots(struct http_server *server)
{
    return server->snapshots;
}

void http_server_stop(struct http_server *server)
{
    struct env *env = node_env(server->node);

    env->timer_free(server->accept_timer);
    evhttp_del_accept_socket(server->http, server->socket);
    while (server->job_count > 0 && env->finish_job(env)) {
    }
    snapshots_free(server->snapshots);
}

void http_server_free(struct http_server *server)
{
    if (server == NULL) {
        return;
    }

    /* One more turn writes the replies that the closing of the stores gave. */
    event_base_loop(system_event_base(node_system(server->node)), EVLOOP_ONCE | EVLOOP_NONBLOCK);

    evhttp_free(server->http);
    connections_free(server->connections);
    free(server);
}

void http_server_get_stats(const struct http_server *server, struct http_stats *stats)
{
    *stats = (struct http_stats){
        .connections = connections_count(server->connections),
        .connections_refused = connections_refused(server->connections),
        .requests = server->requests,
    };
}
