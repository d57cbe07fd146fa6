#include "server/resp/endpoint.h"

#include <netdb.h>
#include <stdio.h>
#include <sys/socket.h>

static struct endpoint spell(int socket, __typeof__(getpeername) *get_name)
{
    struct sockaddr_storage address = {0};
    socklen_t size = sizeof address;
    char host[INET6_ADDRSTRLEN];
    char port[sizeof "65535"];
    struct endpoint said = {0};

    if (get_name(socket, (struct sockaddr *)&address, &size) == 0 &&
        getnameinfo((struct sockaddr *)&address, size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV) == 0) {
        snprintf(said.text, sizeof said.text, address.ss_family == AF_INET6 ? "[%s]:%s" : "%s:%s",
                 host, port);
    }
    return said;
}

struct endpoint endpoint_of_peer(int socket)
{
    return spell(socket, getpeername);
}

struct endpoint endpoint_of_self(int socket)
{
    return spell(socket, getsockname);
}
