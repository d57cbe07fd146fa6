#include "server/http/connections.h"

#include "base/memory.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#define LIBEVENT_READ_SIZE 4096
#define TRANSFER_SIZE_MAX (1 * MIB) /* for one connection in one turn of the loop */

/* The input of all connections together may be this, or that many of the largest requests. */
#define INPUT_BUDGET_MIN (256 * MIB)
#define INPUT_BUDGET_REQUESTS 4

static const char refusal[] =
    "HTTP/1.1 503 Service Unavailable\r\n"
    "Content-Type: application/json\r\n"
    "Connection: close\r\n"
    "\r\n"
    "{\"error\":{\"code\":\"busy\",\"message\":\"the node has too many HTTP connections; close "
    "some, and try again\"}}\n";

struct connection {
    struct connections *all;
    struct bufferevent *stream;
    size_t input_size; /* received since its last reply, or left over from before it */
    bool is_reading;
    bool is_cut;
    struct connection *next_new;
};

struct connections {
    struct event *adoption;
    struct connection *newest; /* of those that wait to be adopted */
    size_t input_size_max;     /* of one */
    size_t input_budget;
    size_t input_size;
    uint64_t count;
    uint64_t refused;
};

static void read_more(struct connection *connection, struct evbuffer *input)
{
    int socket_fd = bufferevent_getfd(connection->stream);
    int waiting = 0;
    if (ioctl(socket_fd, FIONREAD, &waiting) != 0 || waiting <= 0) {
        return;
    }

    size_t size = MIN((size_t)waiting, TRANSFER_SIZE_MAX);
    struct evbuffer_iovec room;
    if (evbuffer_reserve_space(input, (ev_ssize_t)size, &room, 1) != 1) {
        return;
    }

    /* libevent meets an error or the end by itself, on its next read. */
    ssize_t received = recv(socket_fd, room.iov_base, size, MSG_DONTWAIT);
    if (received > 0) {
        room.iov_len = (size_t)received;
        connection->is_reading = true;
        evbuffer_commit_space(input, &room, 1);
        connection->is_reading = false;
    }
}

static void count_input(struct connection *connection, size_t size)
{
    connection->all->input_size += size - connection->input_size;
    connection->input_size = size;
}

/* What evhttp takes out of the input stays in memory until the reply: each chunk of a body, and a
 * whole body while its request waits. Past the limit of a request, it discards what it takes. */
static void watch_input(struct evbuffer *input, const struct evbuffer_cb_info *change,
                        void *context)
{
    struct connection *connection = context;
    struct connections *all = connection->all;

    count_input(connection, MIN(connection->input_size + change->n_added, all->input_size_max));
    if (change->n_added == 0 || connection->is_cut) {
        return;
    }

    /* Small requests, such as health checks, pass whatever the large ones hold. */
    bool is_large = connection->input_size >= LIBEVENT_READ_SIZE;
    if (evbuffer_get_length(input) > all->input_size_max ||
        (is_large && all->input_size > all->input_budget)) {
        /* evhttp is in mid-read. It frees the connection when it meets the end. */
        shutdown(bufferevent_getfd(connection->stream), SHUT_RDWR);
        connection->is_cut = true;
        all->refused++;
    } else if (change->n_added == LIBEVENT_READ_SIZE && !connection->is_reading) {
        read_more(connection, input);
    }
}

static void watch_output(struct evbuffer *output, const struct evbuffer_cb_info *change,
                         void *context)
{
    (void)output;
    struct connection *connection = context;
    if (change->n_added > 0) {
        count_input(connection, evbuffer_get_length(bufferevent_get_input(connection->stream)));
    }
}

static void forget(struct connection *connection)
{
    connection->all->count--;
    count_input(connection, 0);

    evbuffer_remove_cb(bufferevent_get_output(connection->stream), watch_output, connection);
    evbuffer_remove_cb(bufferevent_get_input(connection->stream), watch_input, connection);
    bufferevent_decref(connection->stream);
    free(connection);
}

static void forget_on_close(struct evhttp_connection *owner, void *context)
{
    (void)owner;
    forget(context);
}

/* evhttp shows a connection only to the handler of a whole request. But it is the context of the
 * stream's callbacks from just after make_stream, until freeing it clears them. */
static void adopt(struct connection *connection)
{
    void *owner = NULL;
    bufferevent_getcb(connection->stream, NULL, NULL, NULL, &owner);
    if (owner == NULL) {
        forget(connection);
        return;
    }

    evhttp_connection_set_closecb(owner, forget_on_close, connection);
    if (connection->all->count > HTTP_CONNECTIONS_MAX) {
        connection->all->refused++;
        send(bufferevent_getfd(connection->stream), refusal, sizeof refusal - 1, MSG_DONTWAIT);
        evhttp_connection_free(owner);
    }
}

static void adopt_all(evutil_socket_t unused, short events, void *context)
{
    (void)unused;
    (void)events;
    struct connections *all = context;

    while (all->newest != NULL) {
        struct connection *connection = all->newest;
        all->newest = connection->next_new;
        adopt(connection);
    }
}

static struct bufferevent *make_stream(struct event_base *base, void *context)
{
    struct connections *all = context;

    /* Without BEV_OPT_CLOSE_ON_FREE, evhttp closes the socket at once. */
    struct bufferevent *stream = bufferevent_socket_new(base, -1, 0);
    if (stream == NULL) {
        return NULL;
    }

    struct connection *connection = memory_new(1, sizeof *connection);
    *connection = (struct connection){.all = all, .stream = stream, .next_new = all->newest};
    all->newest = connection;
    all->count++;

    bufferevent_incref(stream);
    bufferevent_set_max_single_write(stream, TRANSFER_SIZE_MAX);
    evbuffer_add_cb(bufferevent_get_input(stream), watch_input, connection);
    evbuffer_add_cb(bufferevent_get_output(stream), watch_output, connection);
    /* An active event runs in this turn of the loop, and so before the first read. */
    event_active(all->adoption, 0, 0);
    return stream;
}

struct connections *connections_new(struct event_base *base, struct evhttp *http,
                                    size_t request_size_max)
{
    struct connections *all = memory_new(1, sizeof *all);
    all->input_size_max = request_size_max + 2 * TRANSFER_SIZE_MAX;
    all->input_budget = MAX(INPUT_BUDGET_MIN, INPUT_BUDGET_REQUESTS * request_size_max);

    all->adoption = memory_new(1, event_get_struct_event_size());
    event_assign(all->adoption, base, -1, 0, adopt_all, all);
    evhttp_set_bevcb(http, make_stream, all);
    return all;
}

void connections_free(struct connections *connections)
{
    adopt_all(-1, 0, connections);
    event_del(connections->adoption);
    free(connections->adoption);
    free(connections);
}

uint64_t connections_count(const struct connections *connections)
{
    return connections->count;
}

uint64_t connections_refused(const struct connections *connections)
{
    return connections->refused;
}
