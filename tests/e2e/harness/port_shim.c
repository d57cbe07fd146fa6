/* Preloaded into a node, makes it bind the port that PORT_SHIM_<port> names instead of <port>, and
 * no other. So a test of the default ports leaves those of the machine alone. */
#include <errno.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#define DECIMAL 10

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int bind(int socket, __CONST_SOCKADDR_ARG address, socklen_t size)
{
    if (address.__sockaddr__->sa_family != AF_INET) {
        return (int)syscall(SYS_bind, socket, address.__sockaddr__, size);
    }

    struct sockaddr_in moved = *address.__sockaddr_in__;
    char name[sizeof "PORT_SHIM_65535"];
    snprintf(name, sizeof name, "PORT_SHIM_%u", ntohs(moved.sin_port));
    const char *port = getenv(name);
    if (port == NULL) {
        errno = EACCES;
        return -1;
    }

    moved.sin_port = htons((uint16_t)strtoul(port, NULL, DECIMAL));
    return (int)syscall(SYS_bind, socket, &moved, sizeof moved);
}
