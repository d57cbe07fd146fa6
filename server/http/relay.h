/* Gets a request to the master of its partitions. On a lone node, everything is served here.
 *
 * A request is passed on once at most. A member that is not the master answers 421, and the node
 * that the client asked tries again, for as long as a handover may take. */
#pragma once

#include "cluster/cluster.h"
#include "server/http/mandate.h"
#include "server/http/request.h"

enum purpose {
    TO_READ,
    TO_WRITE,
};

/* Calls the route's `in_cluster` for a client's request in a cluster, and else its handler. */
void relay_dispatch(struct http_request *request);

/* An `in_cluster` that spares a route with a {key} the parsing of a body that goes elsewhere. */
void relay_by_key(struct http_request *request);

const struct mandate *relay_mandate(const struct http_request *request);

/* Has a gathering take the keys of all other partitions for absent. */
void relay_narrow(struct http_request *request, struct partitions scope);

/* Whether this node serves these partitions, in this turn of the loop. */
bool relay_serves(const struct http_request *request, unsigned partition);
bool relay_serves_all(const struct http_request *request, struct partitions partitions);

/* The same, but if not, it takes the request over and frees its state: it forwards it, holds it or
 * refuses it. Call it in the turn in which the store is used. */
bool relay_keeps(struct http_request *request, struct partitions partitions, enum purpose purpose);

/* For a request that has changed nothing, and whose partitions are moving: it begins anew in a
 * moment, or is refused then. Its state lasts until the loop turns. */
void relay_retry(struct http_request *request);

/* ---- For `spread.c` ---- */

/* Fails with ERROR_BUSY if the partition is down, or short of copies for the purpose. */
bool relay_find(const struct http_request *request, unsigned partition, enum purpose purpose,
                struct route_to *route, struct error *error);

/* Fails with ERROR_BUSY once the request has waited long enough for partitions that move. */
bool relay_has_patience(struct http_request *request, struct error *error);
