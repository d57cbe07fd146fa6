#include "server/http/connection.h"

#include "server/http/pool.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/socket.h>

#define OUTPUT_CAPACITY_KEPT (4 * KIB)
#define CONTINUE "HTTP/1.1 100 Continue\r\n\r\n"

/* ---- Bookkeeping ---- */

static uint64_t wall_ns(const struct http_connection *connection)
{
    return connection->pool->env->wall_ns(connection->pool->env);
}

static void begin_waiting(struct http_connection *connection)
{
    connection->waiting_since = connection->pool->env->steady_ns(connection->pool->env);
    connection->progress = 0;
}

static void count_progress(struct http_connection *connection, size_t size)
{
    connection->progress += size;
    if (connection->progress >= HTTP_PROGRESS_SIZE) {
        begin_waiting(connection);
    }
}

static void count_memory(struct http_connection *connection)
{
    size_t size = connection->message.body.size + connection->output.size;
    connection->pool->memory_size += size - connection->memory_size;
    connection->memory_size = size;
}

/* Each change is a system call, and a busy connection needs none. */
static void set_watched(struct event *event, bool *is_watched, bool should_be)
{
    if (should_be != *is_watched) {
        *is_watched = should_be;
        (void)(should_be ? event_add(event, NULL) : event_del(event));
    }
}

void http_connection_close(struct http_connection *connection)
{
    if (connection->phase == PHASE_CLOSED) {
        return;
    }

    connection->phase = PHASE_CLOSED;
    connection->pool->connection_count--;
    set_watched(connection->readable, &connection->is_reading, false);
    set_watched(connection->writable, &connection->is_writing, false);
    channel_close(&connection->channel);

    message_clear(&connection->message);
    buffer_free(&connection->output);
    count_memory(connection);
    connection->pool->env->timer_start(connection->timer, 0);
}

void http_connection_free(struct http_connection *connection)
{
    http_connection_close(connection);
    TAILQ_REMOVE(&connection->pool->connections, connection, in_pool);

    connection->pool->env->timer_free(connection->timer);
    free(connection->readable);
    free(connection->writable);
    message_free(&connection->message);
    buffer_free(&connection->backlog);
    free(connection);
}

/* ---- Writing ---- */

/* Closing a socket with unread input resets it, which can destroy the last reply on its way. */
static void linger(struct http_connection *connection)
{
    connection->phase = PHASE_LINGERING;
    channel_end_output(&connection->channel);
}

static void finish_reply(struct http_connection *connection)
{
    begin_waiting(connection);
    set_watched(connection->readable, &connection->is_reading, true);
    if (connection->is_last) {
        linger(connection);
        return;
    }

    connection->phase = PHASE_READING;
    if (connection->backlog.size > 0) {
        connection->pool->env->timer_start(connection->timer, 0);
    }
}

static void send_output(struct http_connection *connection)
{
    struct buffer *output = &connection->output;
    size_t size = MIN(output->size - connection->sent, HTTP_TRANSFER_SIZE);
    ssize_t sent =
        channel_write(&connection->channel, slice_of(output->data + connection->sent, size));
    if (sent < 0 && errno != EAGAIN) {
        http_connection_close(connection);
        return;
    }

    connection->sent += (size_t)MAX(sent, 0);
    count_progress(connection, (size_t)MAX(sent, 0));
    set_watched(connection->writable, &connection->is_writing, connection->sent < output->size);
    if (connection->sent == output->size) {
        connection->sent = 0;
        output->size = 0;
        if (output->capacity > OUTPUT_CAPACITY_KEPT) {
            buffer_free(output);
        }
        if (connection->phase == PHASE_REPLYING) {
            finish_reply(connection);
        }
    }
    count_memory(connection);
}

static void begin_reply(struct http_connection *connection)
{
    connection->phase = PHASE_REPLYING;
    begin_waiting(connection);
    send_output(connection);
}

void http_connection_reply(struct http_connection *connection, const struct response *response)
{
    struct message *message = &connection->message;

    /* The small body of a refused request is skipped, which saves the client its connection. */
    bool can_go_on = message->is_whole || (!message->is_chunked && !message->expects_continue &&
                                           message->declared_size <= HTTP_SMALL_SIZE);
    connection->is_last = !message->keeps_alive || !can_go_on || connection->pool->is_stopped;

    response_put_head(&connection->output, response, connection->is_last, wall_ns(connection));
    if (strcmp(message->method, "HEAD") != 0) {
        buffer_put_slice(&connection->output, response->body);
    }

    message->skips_body = true;
    if (message->is_whole) {
        message_clear(message);
    }
    begin_reply(connection);
}

void http_connection_dismiss(struct http_connection *connection, enum http_status status,
                             const char *code, const char *message)
{
    bool awaits_reply = connection->phase == PHASE_READING && connection->message.has_begun &&
                        !connection->message.skips_body;
    if (!awaits_reply) {
        http_connection_close(connection);
        return;
    }

    message_clear(&connection->message);
    response_put_farewell(&connection->output, status, code, message, wall_ns(connection));
    connection->is_last = true;
    begin_reply(connection);
}

/* ---- Reading ---- */

static void refuse_message(struct http_connection *connection)
{
    struct message *message = &connection->message;
    struct error error = message->error;

    enum http_status status = STATUS_BAD_REQUEST;
    if (error.code == ERROR_TOO_LARGE) {
        status = message->has_head ? STATUS_TOO_LARGE : STATUS_HEAD_TOO_LARGE;
    }
    http_connection_dismiss(connection, status, error_code_name(error.code), error.message);
}

static void take_head(struct http_connection *connection)
{
    struct message *message = &connection->message;
    if (message->declared_size == 0 && !message->is_chunked) {
        return;
    }

    connection->phase = PHASE_HANDLING;
    size_t size_max = 0;
    if (!connection->pool->admit(connection->pool->context, connection, &size_max)) {
        return;
    }

    connection->phase = PHASE_READING;
    message->body_size_max = size_max;
    begin_waiting(connection);
    if (message->expects_continue) {
        buffer_put_slice(&connection->output, slice_of_text(CONTINUE));
        send_output(connection);
    }
}

/* Reads up to the end of one request, so that a pipeline takes turns with the other clients. */
static enum message_step read_request(struct http_connection *connection, struct slice *input)
{
    enum message_step step = message_read(&connection->message, input);
    if (step == MESSAGE_HEAD) {
        take_head(connection);
        step = connection->phase == PHASE_READING ? message_read(&connection->message, input)
                                                  : MESSAGE_MORE;
    }
    count_memory(connection);
    return step;
}

static void take_input(struct http_connection *connection, struct slice input)
{
    struct http_pool *pool = connection->pool;
    enum message_step step = read_request(connection, &input);

    struct buffer rest = {0};
    buffer_put_slice(&rest, input);
    buffer_free(&connection->backlog);
    connection->backlog = rest;

    if (step == MESSAGE_BAD) {
        refuse_message(connection);
    } else if (connection->message.body.size > HTTP_SMALL_SIZE &&
               !http_pool_make_room(pool, connection, 0)) {
        pool->refused_count++;
        http_connection_dismiss(connection, STATUS_UNAVAILABLE, "busy", HTTP_NO_ROOM);
    } else if (step == MESSAGE_WHOLE && connection->message.skips_body) {
        message_clear(&connection->message);
        finish_reply(connection);
    } else if (step == MESSAGE_WHOLE) {
        connection->phase = PHASE_HANDLING;
        pool->handle(pool->context, connection);
    }
}

/* Little more than the request is taken from the socket, and so little before a login. */
static size_t read_size(const struct message *message)
{
    uint64_t missing = message->skips_body ? 0 : message->declared_size;
    missing -= MIN(missing, message->body.size);
    return MIN(MAX(missing, CHANNEL_READ_SIZE_MIN), HTTP_TRANSFER_SIZE);
}

/* The one reply of a TLS port that is not encrypted. Nothing of the request has been used. */
static void refuse_plain_text(struct http_connection *connection)
{
    struct buffer reply = {0};
    response_put_farewell(&reply, STATUS_BAD_REQUEST, "invalid",
                          "this port speaks only TLS; use https://", wall_ns(connection));
    send(connection->channel.socket, reply.data, reply.size, MSG_NOSIGNAL);
    buffer_free(&reply);
    linger(connection);
}

static void receive(struct http_connection *connection)
{
    struct channel *channel = &connection->channel;
    uint8_t *room = connection->pool->room;
    ssize_t size = channel_read(channel, room, read_size(&connection->message));

    if (size < 0 && channel->spoke_http) {
        refuse_plain_text(connection);
    } else if (size == 0 || (size < 0 && errno != EAGAIN)) {
        http_connection_close(connection);
    } else {
        set_watched(connection->writable, &connection->is_writing,
                    channel->read_needs_room || connection->output.size > 0);
        if (size > 0) {
            count_progress(connection, (size_t)size);
            take_input(connection, slice_of(room, (size_t)size));
        }
    }
}

static void discard_input(struct http_connection *connection)
{
    ssize_t size = recv(connection->channel.socket, connection->pool->room, HTTP_TRANSFER_SIZE, 0);
    if (size == 0 || (size < 0 && errno != EAGAIN && errno != EINTR)) {
        http_connection_close(connection);
    }
}

/* ---- Events ---- */

static void on_readable(evutil_socket_t socket, short what, void *context)
{
    (void)socket;
    (void)what;
    struct http_connection *connection = context;

    if (connection->phase == PHASE_LINGERING) {
        discard_input(connection);
    } else if (connection->phase != PHASE_READING) {
        set_watched(connection->readable, &connection->is_reading, false);
    } else if (connection->backlog.size == 0) {
        receive(connection);
    }
}

static void on_writable(evutil_socket_t socket, short what, void *context)
{
    struct http_connection *connection = context;
    if (connection->output.size > 0 && connection->phase != PHASE_HANDLING) {
        send_output(connection);
        return;
    }

    set_watched(connection->writable, &connection->is_writing, false);
    on_readable(socket, what, context);
}

static void on_timer(void *context)
{
    struct http_connection *connection = context;
    if (connection->phase == PHASE_CLOSED) {
        http_connection_free(connection);
    } else if (connection->phase == PHASE_READING) {
        take_input(connection, buffer_slice(&connection->backlog));
    }
}

static struct event *new_event(struct http_connection *connection, short what,
                               event_callback_fn callback)
{
    struct event *event = memory_new(1, event_get_struct_event_size());
    event_assign(event, connection->pool->base, connection->channel.socket,
                 (short)(what | EV_PERSIST), callback, connection);
    return event;
}

void http_connection_open(struct http_pool *pool, int socket, SSL_CTX *tls)
{
    struct channel channel;
    if (!channel_open(&channel, socket, tls)) {
        return;
    }

    struct http_connection *connection = memory_new(1, sizeof *connection);
    connection->pool = pool;
    connection->channel = channel;
    connection->readable = new_event(connection, EV_READ, on_readable);
    connection->writable = new_event(connection, EV_WRITE, on_writable);
    connection->timer = pool->env->timer_new(pool->env, on_timer, connection);
    message_clear(&connection->message);
    begin_waiting(connection);

    TAILQ_INSERT_TAIL(&pool->connections, connection, in_pool);
    pool->connection_count++;
    set_watched(connection->readable, &connection->is_reading, true);
}
