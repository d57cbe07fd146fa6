/* The Redis protocol port of a node. It listens from the start, and answers LOADING to commands
 * on data until the node is ready.
 *
 * Its life:
 *   resp_server_new
 *   resp_server_stop, before the shipper and the stores close
 *   resp_server_free, after they have closed: a fetch cannot be cancelled, and calls back */
#pragma once

#include "base/error.h"
#include "base/histogram.h"

#include <stdint.h>

struct node;
struct resp_server;

/* Listens at the configured address. It leaves the stores and the shipper alone until the node is
 * ready; from then on shipper_on_progress is its own. */
struct resp_server *resp_server_new(struct node *node, struct error *error);

/* Stops listening and closes every connection. No command runs after this. */
void resp_server_stop(struct resp_server *server);

/* Stops it first, if need be. NULL is allowed. */
void resp_server_free(struct resp_server *server);

struct resp_stats {
    uint64_t connections; /* open now */

    /* Since this start. */
    uint64_t connections_accepted;
    uint64_t connections_refused;
    uint64_t commands;
    uint64_t protocol_errors;
    uint64_t logins_refused;
    struct histogram command_times; /* from the start of each until its reply may leave */
};

void resp_server_get_stats(const struct resp_server *server, struct resp_stats *stats);
