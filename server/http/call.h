/* What the server, the router and `request.c` keep of a request, besides what its handler sees. */
#pragma once

#include "server/http/routes.h"

#include <event2/http.h>

struct call {
    struct http_request request; /* first, so that a request leads back to its call */
    struct evhttp_request *exchange;
    size_t *job_count; /* the server's count of calls that are on a worker */

    const struct route *route;
    struct buffer key;
    struct buffer parameters[ROUTE_PARAMETERS_MAX]; /* in the route's order; each ends in a NUL */
    json_t *body;

    /* While it waits. */
    struct store_waiter waiter;
    struct buffer held_reply;
    enum http_status held_status;
    struct job job;
    http_handler_fn work;
    http_handler_fn resume;
};

/* Checks a new call, fills it from the path and the query, and hands it to its route. */
void router_dispatch(struct call *call);

/* The largest JSON body for a namespace. */
size_t call_json_size_max(const struct namespace_config *config);

/* Where the value of a query parameter is kept; NULL if the route has no such parameter. */
struct buffer *call_parameter(struct call *call, struct slice name);
