#include "server/http/guard.h"

#include "base/slice.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <strings.h>

#define SCHEME "http://"

static bool is_optional_port(const char *text)
{
    return *text == '\0' || (*text == ':' && text[1 + strspn(text + 1, "0123456789")] == '\0');
}

static bool is_loopback(const char *host)
{
    bool is_ipv6 = host[0] == '[';
    const char *start = host + is_ipv6;
    size_t size = strcspn(start, is_ipv6 ? "]" : ":");

    char name[INET6_ADDRSTRLEN];
    if (size >= sizeof name || (is_ipv6 && start[size] != ']') ||
        !is_optional_port(start + size + is_ipv6)) {
        return false;
    }
    snprintf(name, sizeof name, "%.*s", (int)size, start);

    if (is_ipv6) {
        struct in6_addr ipv6;
        return inet_pton(AF_INET6, name, &ipv6) == 1 && IN6_IS_ADDR_LOOPBACK(&ipv6);
    }
    uint8_t ipv4[sizeof(struct in_addr)];
    return strcasecmp(name, "localhost") == 0 ||
           (inet_pton(AF_INET, name, ipv4) == 1 && ipv4[0] == IN_LOOPBACKNET);
}

static bool is_own_origin(const char *origin, const char *host)
{
    return strncasecmp(origin, SCHEME, strlen(SCHEME)) == 0 &&
           strcasecmp(origin + strlen(SCHEME), host) == 0;
}

bool guard_admits(const char *host, const char *origin, struct error *error)
{
    if (host == NULL || !is_loopback(host)) {
        return error_set(error, ERROR_INVALID,
                         "the Host header is \"%s\", and this node answers only to a loopback "
                         "host; use localhost, 127.0.0.1 or [::1]",
                         slice_printable(slice_of_text(host == NULL ? "" : host)).text);
    }
    if (origin != NULL && !is_own_origin(origin, host)) {
        return error_set(error, ERROR_INVALID,
                         "the request comes from a web page at \"%s\", and this node answers to no "
                         "page from elsewhere",
                         slice_printable(slice_of_text(origin)).text);
    }
    return true;
}
