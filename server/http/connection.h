/* A connection of the HTTP port. It reads one request, hands it over, and reads no further until
 * the reply has left. So it holds one body or one reply at a time, and `pool.h` limits the sum. */
#pragma once

#include "base/env.h"
#include "server/channel.h"
#include "server/http/message.h"
#include "server/http/response.h"

#include <sys/queue.h>

struct http_pool;

enum http_phase {
    PHASE_READING,   /* a request, or the silence before one */
    PHASE_HANDLING,  /* the request has been handed over. Nothing but its reply ends this phase */
    PHASE_REPLYING,  /* the reply is on its way out */
    PHASE_LINGERING, /* the last reply has left, and input is thrown away */
    PHASE_CLOSED,    /* it is freed at the end of this turn of the loop */
};

struct http_connection {
    struct http_pool *pool;
    TAILQ_ENTRY(http_connection) in_pool;
    enum http_phase phase;
    struct channel channel;
    struct message message;

    uint64_t waiting_since; /* steady ns at which the client last did a fair share of its part */
    size_t progress;        /* bytes that it has moved since then */
    size_t memory_size;     /* as the pool counts it */

    struct event *readable;
    struct event *writable;
    bool is_reading;
    bool is_writing;
    struct timer *timer;
    struct buffer backlog; /* input that came after the request */
    struct buffer output;
    size_t sent;
    bool is_last; /* it closes after this reply */
};

/* Takes over the socket. `tls` is NULL for plain text. */
void http_connection_open(struct http_pool *pool, int socket, SSL_CTX *tls);

/* Answers the request that was handed over, whole or as a head. It copies the response. The message
 * does not outlast this call. */
void http_connection_reply(struct http_connection *connection, const struct response *response);

/* Ends a connection that waits for its client, and frees what it holds at once. A client that is
 * sending a request gets this error. */
void http_connection_dismiss(struct http_connection *connection, enum http_status status,
                             const char *code, const char *message);

void http_connection_close(struct http_connection *connection);
void http_connection_free(struct http_connection *connection);
