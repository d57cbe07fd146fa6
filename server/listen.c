#include "server/listen.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <unistd.h>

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

int listen_at(const struct address *address, const char *setting, struct error *error)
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
