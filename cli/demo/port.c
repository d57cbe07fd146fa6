#include "cli/demo/port.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#define PAIR_TRIES_MAX 100

struct sockaddr_in port_address(uint16_t number)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons(number),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
}

/* SO_REUSEADDR comes last, or the bind could share a port that someone else has reserved. */
static bool reserve(struct port *port, uint16_t number, struct error *error)
{
    port->socket = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (port->socket < 0) {
        return error_set_errno(error, errno, "cannot open a socket");
    }

    const int enabled = 1;
    struct sockaddr_in address = port_address(number);
    socklen_t size = sizeof address;
    if (bind(port->socket, (struct sockaddr *)&address, size) != 0 ||
        setsockopt(port->socket, SOL_SOCKET, SO_REUSEADDR, &enabled, sizeof enabled) != 0 ||
        getsockname(port->socket, (struct sockaddr *)&address, &size) != 0) {
        error_set_errno(error, errno, "cannot find a free port on 127.0.0.1");
        close(port->socket);
        return false;
    }

    port->number = ntohs(address.sin_port);
    return true;
}

bool port_reserve(struct port *port, struct error *error)
{
    return reserve(port, 0, error);
}

bool port_reserve_pair(struct port pair[2], struct error *error)
{
    for (int tries = 0; tries < PAIR_TRIES_MAX && reserve(&pair[0], 0, error); tries++) {
        if (pair[0].number < UINT16_MAX && reserve(&pair[1], pair[0].number + 1, error)) {
            return true;
        }
        port_release(&pair[0]);
    }
    return false;
}

void port_release(struct port *port)
{
    if (port->number != 0) {
        close(port->socket);
        port->number = 0;
    }
}
