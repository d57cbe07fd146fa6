/* Preloaded into a node, answers for names under ".invalid" without asking any name server. The
 * lookup of "hanging.invalid" never ends, and the others fail. */
#include <dlfcn.h>
#include <netdb.h>
#include <string.h>
#include <unistd.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int getaddrinfo(const char *name, const char *service, const struct addrinfo *hints,
                struct addrinfo **result)
{
    if (name == NULL || strstr(name, ".invalid") == NULL) {
        __typeof__(getaddrinfo) *real = dlsym(RTLD_NEXT, "getaddrinfo");
        return real(name, service, hints, result);
    }

    while (strcmp(name, "hanging.invalid") == 0) {
        pause();
    }
    return EAI_NONAME;
}
