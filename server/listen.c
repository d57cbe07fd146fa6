#include "server/listen.h"

#include "base/memory.h"

#include <errno.h>
#include <event2/listener.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define ACCEPT_PAUSE_NS (100 * MILLISECOND)

struct listener {
    struct listener_options options;
    struct env *env;
    struct evconnlistener *events;
    struct timer *pause;
    bool is_failing;
};

struct address_text address_text(const struct address *address)
{
    struct address_text result;
    bool is_ipv6 = strchr(address->host, ':') != NULL;
    snprintf(result.text, sizeof result.text, "%s%s%s:%u", is_ipv6 ? "[" : "", address->host,
             is_ipv6 ? "]" : "", address->port);
    return result;
}

/* Leaves the cause of a failure in errno. */
static int open_socket(const struct addrinfo *place)
{
    int socket_fd = socket(place->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (socket_fd < 0) {
        return -1;
    }

    /* Connections inherit these. */
    int on = 1;
    if (setsockopt(socket_fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
        setsockopt(socket_fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on) == 0 &&
        setsockopt(socket_fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) == 0 &&
        bind(socket_fd, place->ai_addr, place->ai_addrlen) == 0 &&
        listen(socket_fd, SOMAXCONN) == 0) {
        return socket_fd;
    }

    int cause = errno;
    close(socket_fd);
    errno = cause;
    return -1;
}

/* Returns a socket that listens, or -1. */
static int listen_at(const struct address *address, const char *setting, struct error *error)
{
    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%u", address->port);

    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *places = NULL;
    int failure = getaddrinfo(address->host, port, &hints, &places);
    if (failure != 0) {
        error_set(error, ERROR_INVALID, "cannot listen on %s: %s; correct %s",
                  address_text(address).text, gai_strerror(failure), setting);
        return -1;
    }

    /* A name such as localhost can stand for a family of addresses that the machine lacks. */
    int socket_fd = -1;
    int cause = 0;
    for (struct addrinfo *place = places; place != NULL && socket_fd < 0 && cause != EADDRINUSE;
         place = place->ai_next) {
        socket_fd = open_socket(place);
        cause = errno;
    }
    freeaddrinfo(places);

    if (socket_fd < 0) {
        error_set(error, ERROR_IO, "cannot listen on %s: %s; %schange %s",
                  address_text(address).text, strerror(cause),
                  cause == EADDRINUSE ? "stop the program that uses it, or " : "", setting);
    }
    return socket_fd;
}

static void take_client(struct evconnlistener *events, evutil_socket_t socket,
                        struct sockaddr *address, int address_size, void *context)
{
    (void)events;
    (void)address;
    (void)address_size;
    struct listener *listener = context;
    listener->is_failing = false;
    listener->options.accept(listener->options.context, socket);
}

/* Out of descriptors, the client stays in the backlog, so trying again at once would spin. */
static void pause_accepting(struct evconnlistener *events, void *context)
{
    struct listener *listener = context;
    if (!listener->is_failing) {
        struct error error;
        error_set_errno(&error, errno, "cannot accept %s, and will keep trying",
                        listener->options.client);
        log_warning(listener->env->log, "%s", error.message);
    }

    listener->is_failing = true;
    evconnlistener_disable(events);
    listener->env->timer_start(listener->pause, ACCEPT_PAUSE_NS);
}

static void resume_accepting(void *context)
{
    struct listener *listener = context;
    evconnlistener_enable(listener->events);
}

struct listener *listener_new(const struct listener_options *options, struct error *error)
{
    int socket = listen_at(options->address, options->setting, error);
    if (socket < 0) {
        return NULL;
    }

    struct listener *listener = memory_new(1, sizeof *listener);
    listener->events = evconnlistener_new(system_event_base(options->system), take_client, listener,
                                          LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC, 0, socket);
    if (listener->events == NULL) {
        close(socket);
        free(listener);
        error_set(error, ERROR_IO, "cannot watch the socket of %s", options->setting);
        return NULL;
    }

    listener->options = *options;
    listener->env = system_env(options->system);
    listener->pause = listener->env->timer_new(listener->env, resume_accepting, listener);
    evconnlistener_set_error_cb(listener->events, pause_accepting);
    return listener;
}

void listener_free(struct listener *listener)
{
    evconnlistener_free(listener->events);
    listener->env->timer_free(listener->pause);
    free(listener);
}
