/* The thread is stopped for every change, so nothing here needs a lock. */
#include "cli/demo/relay.h"

#include "base/memory.h"
#include "base/thread.h"
#include "cli/demo/port.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/listener.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define CONNECTIONS_MAX 32
#define BACKLOG_SIZE_MAX MIB /* of one direction; above it the relay stops reading */

struct connection {
    struct bufferevent *ends[2]; /* NULL: the slot is free */
};

struct relay {
    struct port port;
    uint16_t target_port;
    bool is_cut;
    struct event_base *base;
    struct evconnlistener *listener;
    int stop_signal;
    struct event *stop_event;
    pthread_t thread;
    bool is_running;
    struct connection connections[CONNECTIONS_MAX];
};

static void drop(struct connection *connection)
{
    for (size_t i = 0; i < COUNT_OF(connection->ends); i++) {
        if (connection->ends[i] != NULL) {
            shutdown(bufferevent_getfd(connection->ends[i]), SHUT_RDWR);
            bufferevent_free(connection->ends[i]);
            connection->ends[i] = NULL;
        }
    }
}

static struct bufferevent *other_end(const struct connection *connection,
                                     const struct bufferevent *end)
{
    return connection->ends[connection->ends[0] == end ? 1 : 0];
}

static void on_readable(struct bufferevent *end, void *context)
{
    struct evbuffer *output = bufferevent_get_output(other_end(context, end));

    bufferevent_read_buffer(end, output);
    if (evbuffer_get_length(output) > BACKLOG_SIZE_MAX) {
        bufferevent_disable(end, EV_READ);
    }
}

static void on_drained(struct bufferevent *end, void *context)
{
    bufferevent_enable(other_end(context, end), EV_READ);
}

static void on_event(struct bufferevent *end, short what, void *context)
{
    (void)end;
    if ((what & (BEV_EVENT_EOF | BEV_EVENT_ERROR)) != 0) {
        drop(context);
    }
}

static struct connection *find_free_slot(struct relay *relay)
{
    for (size_t i = 0; i < CONNECTIONS_MAX; i++) {
        if (relay->connections[i].ends[0] == NULL) {
            return &relay->connections[i];
        }
    }
    return NULL;
}

static void on_accept(struct evconnlistener *listener, int socket, struct sockaddr *peer,
                      int peer_size, void *context)
{
    struct relay *relay = context;
    (void)listener;
    (void)peer;
    (void)peer_size;

    struct connection *connection = find_free_slot(relay);
    if (relay->is_cut || connection == NULL) {
        close(socket);
        return;
    }

    connection->ends[0] = bufferevent_socket_new(relay->base, socket, BEV_OPT_CLOSE_ON_FREE);
    connection->ends[1] = bufferevent_socket_new(relay->base, -1, BEV_OPT_CLOSE_ON_FREE);
    for (size_t i = 0; i < COUNT_OF(connection->ends); i++) {
        bufferevent_setcb(connection->ends[i], on_readable, on_drained, on_event, connection);
        bufferevent_enable(connection->ends[i], EV_READ);
    }

    struct sockaddr_in target = port_address(relay->target_port);
    if (bufferevent_socket_connect(connection->ends[1], (struct sockaddr *)&target,
                                   sizeof target) != 0) {
        drop(connection);
    }
}

static void on_stop(int stop_signal, short what, void *context)
{
    eventfd_t count = 0;
    (void)what;

    eventfd_read(stop_signal, &count);
    event_base_loopbreak(context);
}

static void *run(void *context)
{
    event_base_dispatch(context);
    return NULL;
}

static bool start(struct relay *relay, struct error *error)
{
    int failure = thread_start(&relay->thread, "relay", run, relay->base);

    relay->is_running = failure == 0;
    return relay->is_running || error_set_errno(error, failure, "cannot start the relay's thread");
}

static void stop(struct relay *relay)
{
    if (relay->is_running) {
        eventfd_write(relay->stop_signal, 1);
        pthread_join(relay->thread, NULL);
        relay->is_running = false;
    }

    for (size_t i = 0; i < CONNECTIONS_MAX; i++) {
        drop(&relay->connections[i]);
    }
}

static bool listen_on_port(struct relay *relay, struct error *error)
{
    relay->stop_signal = eventfd(0, EFD_CLOEXEC);
    relay->base = event_base_new();
    if (relay->stop_signal < 0 || relay->base == NULL) {
        return error_set_errno(error, errno, "cannot make the relay's event loop");
    }

    relay->stop_event =
        event_new(relay->base, relay->stop_signal, EV_READ | EV_PERSIST, on_stop, relay->base);
    relay->listener = evconnlistener_new(relay->base, on_accept, relay, LEV_OPT_CLOSE_ON_EXEC,
                                         CONNECTIONS_MAX, relay->port.socket);
    if (relay->stop_event == NULL || relay->listener == NULL ||
        event_add(relay->stop_event, NULL) != 0) {
        return error_set_errno(error, errno, "the relay cannot listen");
    }
    return true;
}

struct relay *relay_new(uint16_t target_port, struct error *error)
{
    struct relay *relay = memory_new(1, sizeof *relay);
    relay->target_port = target_port;
    relay->stop_signal = -1;

    if (!port_reserve(&relay->port, error) || !listen_on_port(relay, error) ||
        !start(relay, error)) {
        relay_free(relay);
        return NULL;
    }
    return relay;
}

void relay_free(struct relay *relay)
{
    if (relay == NULL) {
        return;
    }
    stop(relay);

    if (relay->listener != NULL) {
        evconnlistener_free(relay->listener);
    }
    if (relay->stop_event != NULL) {
        event_free(relay->stop_event);
    }
    if (relay->base != NULL) {
        event_base_free(relay->base);
    }
    if (relay->stop_signal >= 0) {
        close(relay->stop_signal);
    }
    port_release(&relay->port);
    free(relay);
}

uint16_t relay_port(const struct relay *relay)
{
    return relay->port.number;
}

bool relay_set_cut(struct relay *relay, bool is_cut, struct error *error)
{
    stop(relay);
    relay->is_cut = is_cut;
    return start(relay, error);
}
