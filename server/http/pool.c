#include "server/http/pool.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define GRACE_NS SECOND
#define PATIENCE_NS MINUTE
#define PATROL_PERIOD_NS (5 * SECOND)

#define TOO_SLOW "the request came too slowly"
#define TOO_MANY "the node has too many HTTP connections; close some, and try again"

static bool has_waited(const struct http_connection *connection, uint64_t now_ns, uint64_t span_ns)
{
    return connection->phase != PHASE_HANDLING && connection->phase != PHASE_CLOSED &&
           connection->waiting_since + span_ns <= now_ns;
}

/* Of those that hold `size` bytes or more. NULL if none is past its grace. */
static struct http_connection *find_slowest(struct http_pool *pool,
                                            const struct http_connection *spared, size_t size)
{
    uint64_t now_ns = pool->env->steady_ns(pool->env);
    struct http_connection *slowest = NULL;

    for (struct http_connection *next = TAILQ_FIRST(&pool->connections); next != NULL;
         next = TAILQ_NEXT(next, in_pool)) {
        if (next != spared && next->memory_size >= size && has_waited(next, now_ns, GRACE_NS) &&
            (slowest == NULL || next->waiting_since < slowest->waiting_since)) {
            slowest = next;
        }
    }
    return slowest;
}

bool http_pool_make_room(struct http_pool *pool, const struct http_connection *asker, size_t size)
{
    while (pool->memory_size + size > pool->memory_size_max) {
        struct http_connection *slowest = find_slowest(pool, asker, HTTP_SMALL_SIZE);
        if (slowest == NULL) {
            return false;
        }
        pool->refused_count++;
        http_connection_dismiss(slowest, STATUS_TIMEOUT, "timeout", TOO_SLOW);
    }
    return true;
}

/* With TLS there is no way to say why, short of the handshake that the limit is there to spare. */
static void turn_away(struct http_pool *pool, int socket, bool is_tls)
{
    if (!is_tls) {
        struct buffer reply = {0};
        response_put_farewell(&reply, STATUS_UNAVAILABLE, "busy", TOO_MANY,
                              pool->env->wall_ns(pool->env));
        send(socket, reply.data, reply.size, MSG_NOSIGNAL);
        buffer_free(&reply);

        /* Unread input would turn the close into a reset. */
        recv(socket, pool->room, HTTP_TRANSFER_SIZE, 0);
    }
    close(socket);
}

void http_pool_accept(struct http_pool *pool, int socket, SSL_CTX *tls)
{
    if (pool->connection_count >= pool->connection_count_max) {
        pool->refused_count++;
        struct http_connection *slowest = find_slowest(pool, NULL, 0);
        if (slowest == NULL) {
            turn_away(pool, socket, tls != NULL);
            return;
        }
        http_connection_dismiss(slowest, STATUS_TIMEOUT, "timeout", TOO_SLOW);
        http_connection_close(slowest);
    }
    http_connection_open(pool, socket, tls);
}

static void patrol(void *context)
{
    struct http_pool *pool = context;
    uint64_t now_ns = pool->env->steady_ns(pool->env);

    for (struct http_connection *next = TAILQ_FIRST(&pool->connections); next != NULL;
         next = TAILQ_NEXT(next, in_pool)) {
        if (has_waited(next, now_ns, PATIENCE_NS)) {
            http_connection_dismiss(next, STATUS_TIMEOUT, "timeout", TOO_SLOW);
        }
    }
    pool->env->timer_start(pool->patrol, PATROL_PERIOD_NS);
}

void http_pool_init(struct http_pool *pool)
{
    TAILQ_INIT(&pool->connections);
    pool->room = memory_new(1, HTTP_TRANSFER_SIZE);
    pool->patrol = pool->env->timer_new(pool->env, patrol, pool);
    patrol(pool);
}

void http_pool_stop(struct http_pool *pool)
{
    pool->is_stopped = true;
    for (struct http_connection *next = TAILQ_FIRST(&pool->connections); next != NULL;
         next = TAILQ_NEXT(next, in_pool)) {
        if (next->phase == PHASE_READING) {
            http_connection_dismiss(next, STATUS_UNAVAILABLE, "busy", "the node is stopping");
        }
    }
}

void http_pool_free(struct http_pool *pool)
{
    struct http_connection *next = TAILQ_FIRST(&pool->connections);
    while (next != NULL) {
        struct http_connection *connection = next;
        next = TAILQ_NEXT(connection, in_pool);
        http_connection_free(connection);
    }
    pool->env->timer_free(pool->patrol);
    free(pool->room);
}
