/* All connections of the HTTP port, and the limits on their number, memory and time.
 *
 * One rule keeps a slow or greedy client from holding what others need. A connection *waits* from
 * the moment that the next move is its client's, until the client has moved HTTP_PROGRESS_SIZE
 * bytes or ended its request. At a limit, those that have waited longest are closed. A newcomer is
 * refused only if none has waited for a second. */
#pragma once

#include "server/http/connection.h"

#define HTTP_PROGRESS_SIZE (32 * KIB)
#define HTTP_TRANSFER_SIZE (1 * MIB) /* for one connection in one turn of the loop */

/* A body or a reply of up to this size passes whatever the larger ones hold. */
#define HTTP_SMALL_SIZE (64 * KIB)

#define HTTP_NO_ROOM "large requests and replies fill the node's memory for them; try again"

struct http_pool {
    /* Set these, and then call http_pool_init. */
    struct env *env;
    struct event_base *base;
    size_t connection_count_max;
    size_t memory_size_max;
    /* Sees the head of a request that has a body. It sets the largest size of that, or replies and
     * returns false. */
    bool (*admit)(void *context, struct http_connection *connection, size_t *body_size_max);
    /* Takes a whole request, and replies now or later. */
    void (*handle)(void *context, struct http_connection *connection);
    void *context;

    TAILQ_HEAD(, http_connection) connections;
    size_t connection_count;
    size_t memory_size;     /* of bodies and replies */
    uint64_t refused_count; /* connections that were refused or closed because of a limit */
    bool is_stopped;
    struct timer *patrol;
    uint8_t *room; /* for one read, of HTTP_TRANSFER_SIZE */
};

void http_pool_init(struct http_pool *pool);

/* Takes over the socket of a new client. `tls` is NULL for plain text. */
void http_pool_accept(struct http_pool *pool, int socket, SSL_CTX *tls);

/* Returns whether `size` more bytes fit. To that end it may close any connection but `asker`. */
bool http_pool_make_room(struct http_pool *pool, const struct http_connection *asker, size_t size);

/* Reads no more requests. Those that were handed over can still be answered. */
void http_pool_stop(struct http_pool *pool);

/* Every request must have been answered. */
void http_pool_free(struct http_pool *pool);
