#include "server/resp/connection.h"

#include "base/format.h"
#include "server/channel.h"

#include <errno.h>
#include <event2/event.h>
#include <inttypes.h>
#include <stdlib.h>

#define READ_SIZE_MAX (256 * KIB)
#define BUFFER_SIZE_KEPT (512 * KIB)
#define POOL_MEMORY_MAX GIB
#define LINGER_NS (2 * SECOND)

struct connection {
    struct connection_pool *pool;
    struct env *env;
    TAILQ_ENTRY(connection) in_awaiting_shipping; /* while it needs shipping */

    struct channel channel; /* its socket is -1 once closed */
    struct event *readable;
    struct event *writable;
    struct timer *timer;
    bool is_reading;
    bool is_writing;      /* the socket is full */
    bool has_input_ended; /* the client may still be reading */
    bool has_input_begun;
    bool is_lingering;

    enum need need;
    struct buffer input;
    size_t consumed;
    size_t read_size;
    size_t memory_size;
    struct parser parser;
    struct session session;
};

static void take_turn(struct connection *connection);

static size_t unconsumed_size(const struct connection *connection)
{
    return connection->input.size - connection->consumed;
}

static void set_need(struct connection *connection, enum need need)
{
    struct connection_pool *pool = connection->pool;
    if (connection->need == NEED_SHIPPING) {
        TAILQ_REMOVE(&pool->awaiting_shipping, connection, in_awaiting_shipping);
    }
    if (need == NEED_SHIPPING) {
        TAILQ_INSERT_TAIL(&pool->awaiting_shipping, connection, in_awaiting_shipping);
    }
    connection->need = need;
}

static void close_connection(struct connection *connection)
{
    struct connection_pool *pool = connection->pool;
    bool is_fetching = connection->need == NEED_RECORDS;

    set_need(connection, NEED_CLOSING);
    TAILQ_REMOVE(&pool->all, &connection->session, in_all);
    pool->stats.connections--;
    pool->memory_size -= connection->memory_size;

    if (connection->readable != NULL) {
        event_free(connection->readable);
    }
    if (connection->writable != NULL) {
        event_free(connection->writable);
    }
    connection->env->timer_free(connection->timer);
    channel_close(&connection->channel);
    buffer_free(&connection->input);
    session_free(&connection->session);

    if (!is_fetching) {
        free(connection);
    }
}

/* ---- Limits on memory ---- */

static void close_for_size(struct connection *connection, const char *reason, size_t limit)
{
    log_warning(connection->env->log, "closed Redis client %" PRIu64 ": %s %s",
                connection->session.id, reason, format_size(limit).text);

    /* Where the stream of replies is at a boundary, the client can be told. */
    if (outbox_size(&connection->session.outbox) == 0) {
        struct buffer line = {0};
        buffer_printf(&line, "-OOM closing the connection: %s %s\r\n", reason,
                      format_size(limit).text);
        channel_write(&connection->channel, buffer_slice(&line));
        buffer_free(&line);
    }
    close_connection(connection);
}

static void count_memory(struct connection *connection)
{
    if (connection->input.size == 0 && connection->input.capacity > BUFFER_SIZE_KEPT) {
        buffer_free(&connection->input);
    }

    size_t size = connection->input.capacity + session_memory_size(&connection->session) +
                  outbox_trim(&connection->session.outbox, BUFFER_SIZE_KEPT);
    connection->pool->memory_size += size - connection->memory_size;
    connection->memory_size = size;
}

/* May close any connection. One is enough: the excess is the growth of just one. */
static void enforce_pool_limit(struct connection_pool *pool)
{
    if (pool->memory_size <= POOL_MEMORY_MAX) {
        return;
    }

    struct connection *largest = TAILQ_FIRST(&pool->all)->context;
    for (struct session *next = TAILQ_FIRST(&pool->all); next != NULL;
         next = TAILQ_NEXT(next, in_all)) {
        struct connection *connection = next->context;
        if (connection->memory_size > largest->memory_size) {
            largest = connection;
        }
    }
    close_for_size(largest, "its buffers are the largest, and those of all clients exceed",
                   POOL_MEMORY_MAX);
}

/* ---- Writing, and choosing what to wait for ---- */

/* Each change is a system call, and a busy connection needs none. */
static void watch(struct event *event, bool *is_watched, bool should_watch)
{
    if (should_watch && !*is_watched) {
        event_add(event, NULL);
    } else if (!should_watch && *is_watched) {
        event_del(event);
    }
    *is_watched = should_watch;
}

static bool should_read(const struct connection *connection)
{
    if (connection->has_input_ended) {
        return false;
    }
    if (!connection->session.is_logged_in) {
        return connection->need == NEED_INPUT || connection->need == NEED_CLOSING;
    }

    /* Many clients send a whole pipeline before they read, so one whose replies are stuck must
     * still be read. Only a read shows that a client has left during an endless wait. */
    if (connection->is_writing || connection->need == NEED_INPUT ||
        connection->need == NEED_SHIPPING || connection->need == NEED_MASTER ||
        connection->need == NEED_CLOSING) {
        return true;
    }
    return unconsumed_size(connection) < READ_SIZE_MAX;
}

static bool send_replies(struct connection *connection)
{
    struct outbox *outbox = &connection->session.outbox;
    struct slice bytes = outbox_sendable(outbox);
    ssize_t sent = 0;

    if (bytes.size > 0) {
        sent = channel_write(&connection->channel, bytes);
        if (sent < 0 && errno != EAGAIN) {
            return false;
        }
        sent = MAX(sent, 0);
        outbox_mark_sent(outbox, (size_t)sent);
    }

    watch(connection->writable, &connection->is_writing,
          (size_t)sent < bytes.size || connection->channel.read_needs_room);
    return true;
}

/* Closing a socket with unread input resets it, which can destroy the last reply on its way. */
static void linger(struct connection *connection)
{
    if (!connection->is_lingering) {
        connection->is_lingering = true;
        channel_end_output(&connection->channel);
        connection->env->timer_start(connection->timer, LINGER_NS);
    }
}

/* Ends every event: sends what may leave, and arranges the next. The connection may be gone. */
static void settle(struct connection *connection)
{
    if (!send_replies(connection)) {
        close_connection(connection);
        return;
    }

    /* A client that gave up on a held command may have sent it elsewhere, so it must not run. */
    if (connection->has_input_ended &&
        (connection->need == NEED_INPUT || connection->need == NEED_SHIPPING ||
         connection->need == NEED_MASTER)) {
        set_need(connection, NEED_CLOSING);
    }
    if (connection->need == NEED_CLOSING && outbox_size(&connection->session.outbox) == 0) {
        if (connection->has_input_ended) {
            close_connection(connection);
            return;
        }
        linger(connection);
    }
    if (connection->need == NEED_ROOM && pipeline_has_room(&connection->session)) {
        set_need(connection, NEED_TURN);
        connection->env->timer_start(connection->timer, 0);
    }

    watch(connection->readable, &connection->is_reading, should_read(connection));
    count_memory(connection);
    enforce_pool_limit(connection->pool);
}

static void on_commit(void *context)
{
    settle(context);
}

/* ---- Running ---- */

static void on_timer(void *context)
{
    struct connection *connection = context;
    if (connection->is_lingering) {
        close_connection(connection);
    } else if (connection->need == NEED_TURN || connection->need == NEED_SHIPPING ||
               connection->need == NEED_MASTER || connection->need == NEED_WAKING) {
        take_turn(connection);
    }
}

static void on_wake(void *context)
{
    struct connection *connection = context;
    connection->env->timer_start(connection->timer, 0);
}

static void on_close(void *context)
{
    close_connection(context);
}

static void on_fetched(void *context)
{
    struct connection *connection = context;
    if (connection->channel.socket < 0) {
        free(connection);
    } else {
        take_turn(connection);
    }
}

static void on_shipping_progress(void *context)
{
    struct connection_pool *pool = context;
    if (TAILQ_EMPTY(&pool->awaiting_shipping)) {
        shipper_on_progress(node_shipper(pool->pipeline.call.node), NULL, NULL);
    }
    for (struct connection *next = TAILQ_FIRST(&pool->awaiting_shipping); next != NULL;
         next = TAILQ_NEXT(next, in_awaiting_shipping)) {
        next->env->timer_start(next->timer, 0);
    }
}

static void await_shipping(struct connection *connection)
{
    struct connection_pool *pool = connection->pool;
    shipper_on_progress(node_shipper(pool->pipeline.call.node), on_shipping_progress, pool);

    uint64_t now_ns = connection->env->steady_ns(connection->env);
    uint64_t deadline_ns = MAX(connection->session.progress.deadline_ns, now_ns);
    connection->env->timer_start(connection->timer, MIN(deadline_ns - now_ns, DAY));
}

static void take_turn(struct connection *connection)
{
    struct pipeline *pipeline = &connection->pool->pipeline;
    struct slice input = {0};
    if (connection->input.size > 0) {
        input =
            slice_of(connection->input.data + connection->consumed, unconsumed_size(connection));
    }

    set_need(connection, pipeline_run(pipeline, &connection->session, &connection->parser, &input));

    /* Moving the rest only once it is the smaller part keeps the copying linear. */
    connection->consumed = connection->input.size - input.size;
    if (connection->consumed >= input.size) {
        buffer_consume(&connection->input, connection->consumed);
        connection->consumed = 0;
    }

    if (connection->need == NEED_TURN) {
        connection->env->timer_start(connection->timer, 0);
    } else if (connection->need == NEED_MASTER) {
        connection->env->timer_start(connection->timer, ROUTING_PAUSE_NS);
    } else if (connection->need == NEED_SHIPPING) {
        await_shipping(connection);
    } else if (connection->need == NEED_RECORDS) {
        struct call *call = &pipeline->call;
        store_fetch(call->store, call->wanted, call->wanted_count, on_fetched, connection);
    }
    settle(connection);
}

/* By the first byte of input, the handshake is over. */
static void begin_input(struct connection *connection)
{
    struct session *session = &connection->session;
    const struct node *node = connection->pool->pipeline.call.node;
    connection->has_input_begun = true;

    if (connection->channel.tls != NULL &&
        access_log_in_by_certificate(node_config(node), connection->channel.tls, &session->login)) {
        session->certificate_login = session->login;
        session_check_login(session, node);
    }
}

static bool receive(struct connection *connection)
{
    uint8_t *room = buffer_reserve(&connection->input, connection->read_size);
    ssize_t size = channel_read(&connection->channel, room, connection->read_size);
    if (size < 0) {
        return errno == EAGAIN;
    }
    if (size > 0 && !connection->has_input_begun) {
        begin_input(connection);
    }

    connection->has_input_ended = size == 0;
    if (connection->need != NEED_CLOSING) {
        connection->input.size += (size_t)size;
    }
    if ((size_t)size == connection->read_size && connection->session.is_logged_in) {
        connection->read_size = MIN(2 * connection->read_size, READ_SIZE_MAX);
    }
    return true;
}

static void on_readable(evutil_socket_t socket, short what, void *context)
{
    (void)socket;
    (void)what;
    struct connection *connection = context;
    size_t backlog_max = connection->parser.request_size_max;

    if (!receive(connection)) {
        close_connection(connection);
    } else if (connection->need == NEED_INPUT) {
        take_turn(connection);
    } else if (unconsumed_size(connection) > backlog_max + READ_SIZE_MAX) {
        close_for_size(connection, "it does not wait for replies, and its requests exceed",
                       backlog_max);
    } else {
        settle(connection);
    }
}

static void on_writable(evutil_socket_t socket, short what, void *context)
{
    struct connection *connection = context;
    if (connection->channel.read_needs_room) {
        on_readable(socket, what, context);
    } else {
        settle(connection);
    }
}

/* ---- The pool ---- */

void connection_pool_init(struct connection_pool *pool)
{
    TAILQ_INIT(&pool->all);
    TAILQ_INIT(&pool->awaiting_shipping);
}

static void open_session(struct connection *connection)
{
    struct connection_pool *pool = connection->pool;
    const struct node *node = pool->pipeline.call.node;
    struct session *session = &connection->session;

    session->id = ++pool->stats.connections_accepted;
    session->wake = on_wake;
    session->close = on_close;
    session->context = connection;
    session->opened_ns = connection->env->steady_ns(connection->env);
    session->written = memory_new(node_config(node)->namespace_count, sizeof *session->written);
    session->address = endpoint_of_peer(connection->channel.socket);
    session->local_address = endpoint_of_self(connection->channel.socket);
    session_check_login(session, node);

    session->outbox = (struct outbox){
        .on_commit = on_commit,
        .context = connection,
        .env = connection->env,
        .times = &pool->stats.command_times,
        .started_ns = session->opened_ns,
    };

    TAILQ_INSERT_TAIL(&pool->all, session, in_all);
    pool->stats.connections++;
}

void connection_open(struct connection_pool *pool, int socket)
{
    struct node *node = pool->pipeline.call.node;
    struct event_base *base = system_event_base(node_system(node));

    struct connection *connection = memory_new(1, sizeof *connection);
    if (!channel_open(&connection->channel, socket, node_tls(node))) {
        free(connection);
        return;
    }

    connection->pool = pool;
    connection->env = node_env(node);
    connection->readable = event_new(base, socket, EV_READ | EV_PERSIST, on_readable, connection);
    connection->writable = event_new(base, socket, EV_WRITE | EV_PERSIST, on_writable, connection);
    connection->timer = connection->env->timer_new(connection->env, on_timer, connection);
    connection->need = NEED_INPUT;
    connection->read_size = CHANNEL_READ_SIZE_MIN;
    connection->parser.request_size_max = pool->pipeline.call.limits.request_size;
    open_session(connection);

    if (connection->readable == NULL || connection->writable == NULL) {
        close_connection(connection);
        return;
    }
    watch(connection->readable, &connection->is_reading, true);
}
