#include "server/http/origin.h"

#include "base/slice.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <strings.h>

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

static bool is_at(const char *origin, const char *scheme, const char *host)
{
    return strncasecmp(origin, scheme, strlen(scheme)) == 0 &&
           strcasecmp(origin + strlen(scheme), host) == 0;
}

/* A node in plain text may stand behind a proxy that speaks TLS. */
static bool is_own_origin(const struct provenance *request)
{
    return request->host != NULL &&
           (is_at(request->origin, "https://", request->host) ||
            (!request->is_tls && is_at(request->origin, "http://", request->host)));
}

static bool is_text(const char *value, const char *text)
{
    return value != NULL && strcmp(value, text) == 0;
}

/* A browser names no origin in the GET for a link, an image, a script or a frame. */
static bool is_fetched_from_elsewhere(const struct provenance *request)
{
    return request->fetch_site != NULL && !is_text(request->fetch_site, "same-origin") &&
           !is_text(request->fetch_site, "none") &&
           !(request->is_for_page && is_text(request->fetch_dest, "document"));
}

bool origin_is_admitted(const struct provenance *request, struct error *error)
{
    const char *host = request->host == NULL ? "" : request->host;
    if (!request->has_users && !is_loopback(host)) {
        return error_set(error, ERROR_INVALID,
                         "the Host header is \"%s\", and a node without users answers only to a "
                         "loopback host; use localhost, 127.0.0.1 or [::1]",
                         slice_printable(slice_of_text(host)).text);
    }
    if (request->origin != NULL && !is_own_origin(request)) {
        return error_set(error, ERROR_INVALID,
                         "the request comes from a web page at \"%s\", and this node answers to no "
                         "page from elsewhere",
                         slice_printable(slice_of_text(request->origin)).text);
    }
    if (is_fetched_from_elsewhere(request)) {
        return error_set(
            error, ERROR_INVALID,
            "a web page from elsewhere has led the browser here; if you meant to come, "
            "enter the address yourself");
    }
    return true;
}
