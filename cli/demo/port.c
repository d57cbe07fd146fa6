#include "cli/demo/port.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

struct sockaddr_in port_address(uint16_t number)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons(number),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };
}

bool port_reserve(struct port *port, struct error *error)
{
    port->socket = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (port->socket < 0) {
        return error_set_errno(error, errno, "cannot open a socket");
    }

    const int enabled = 1;
    struct sockaddr_in address = port_address(0);
    socklen_t size = sizeof address;
    if (setsockopt(port->socket, SOL_SOCKET, SO_REUSEADDR, &enabled, sizeof enabled) != 0 ||
        bind(port->socket, (struct sockaddr *)&address, size) != 0 ||
        getsockname(port->socket, (struct sockaddr *)&address, &size) != 0) {
        error_set_errno(error, errno, "cannot find a free port on 127.0.0.1");
        close(port->socket);
        return false;
    }

    port->number = ntohs(address.sin_port);
    return true;
}

void port_release(struct port *port)
{
    if (port->number != 0) {
        close(port->socket);
        port->number = 0;
    }
}
