/* The clients' sockets: reading, writing, waiting and closing. */
#pragma once

#include "server/resp/pipeline.h"

#include <sys/queue.h>

struct connection;

/* All the connections of a server. Zero it, initialize it, fill in the pipeline, and keep it in
 * place. */
struct connection_pool {
    struct pipeline pipeline;
    struct resp_stats stats;
    struct sessions all; /* the oldest first */
    TAILQ_HEAD(, connection) awaiting_shipping;
    size_t memory_size; /* of their buffers together */
};

void connection_pool_init(struct connection_pool *pool);

/* Takes over a socket that does not block. The connection is closed through its session. One that
 * waits for a fetch then is freed when that calls back, and no longer needs the pool. */
void connection_open(struct connection_pool *pool, int socket);
