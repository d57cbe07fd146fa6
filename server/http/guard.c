#include "server/http/guard.h"

#include "server/http/origin.h"

static bool check_origin(const struct call *call, struct error *error)
{
    const struct http_request *request = &call->request;
    struct provenance provenance = {
        .host = http_header(request, "Host"),
        .origin = http_header(request, "Origin"),
        .fetch_site = http_header(request, "Sec-Fetch-Site"),
        .fetch_dest = http_header(request, "Sec-Fetch-Dest"),
        .is_for_page = call->route != NULL && strcmp(call->route->path, "/") == 0,
        .is_tls = call->connection->channel.tls != NULL,
    };
    return origin_is_admitted(&provenance, error);
}

bool guard_lets_in(struct call *call)
{
    struct error error;
    if (!check_origin(call, &error)) {
        http_reply_refusal(&call->request, STATUS_FORBIDDEN, "forbidden", error.message);
        return false;
    }
    return true;
}
