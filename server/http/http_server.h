/* The HTTP port of a node. It listens from the start.
 *
 * Its life:
 *   http_server_new
 *   http_server_stop, before the shipper and the stores close, which answers what waits for them
 *   http_server_free */
#pragma once

#include "base/histogram.h"
#include "server/node.h"

struct http_server;

struct http_server *http_server_new(struct node *node, struct error *error);

/* Stops listening, and waits for the requests that are on a worker. */
void http_server_stop(struct http_server *server);

/* Closes the connections, with whatever of their replies the sockets have not taken. NULL is
 * allowed. */
void http_server_free(struct http_server *server);

struct http_stats {
    uint64_t connections; /* open now */

    /* Since this start. */
    uint64_t connections_refused;
    uint64_t requests;
    uint64_t logins_refused;        /* for a wrong user or password */
    struct histogram request_times; /* of the routes for records, from request to reply */
};

void http_server_get_stats(const struct http_server *server, struct http_stats *stats);
