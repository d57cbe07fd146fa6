/* Preloaded into a node, makes its connections come from the loopback address SOURCE_SHIM_ADDRESS.
 * So a relay can tell whose they are. */
#include <arpa/inet.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int connect(int socket, __CONST_SOCKADDR_ARG target, socklen_t size)
{
    const char *address = getenv("SOURCE_SHIM_ADDRESS");
    struct sockaddr_in source = {.sin_family = AF_INET};
    if (target.__sockaddr__->sa_family == AF_INET && address != NULL &&
        inet_pton(AF_INET, address, &source.sin_addr) == 1) {
        (void)syscall(SYS_bind, socket, &source, sizeof source);
    }
    return (int)syscall(SYS_connect, socket, target.__sockaddr__, size);
}
