#include "shipper/http/transport.h"

#include "base/memory.h"
#include "base/thread.h"
#include "shipper/http/post.h"
#include "shipper/wire/envelope.h"

#include <limits.h>
#include <pthread.h>
#include <stdlib.h>

#define CONNECTIONS_MAX 16
#define STALL_CHECK_PERIOD_MS 500

/* An exchange, from `send` until its `done`. */
struct parcel {
    struct exchange *exchange;
    struct parcel *next;
    struct job job;
};

struct slot {
    struct http_post post;
    struct parcel *parcel; /* NULL: free */
};

struct http_transport {
    struct transport interface;
    struct system *system;
    struct http_target target;
    CURLM *multi;
    pthread_t thread;

    pthread_mutex_t lock; /* for the next three */
    struct parcel *waiting;
    struct parcel **waiting_end;
    bool is_closing;

    /* The thread's own. */
    struct envelope_codec *codec;
    struct slot slots[CONNECTIONS_MAX];
    size_t busy_count;
};

static uint64_t steady_now(const struct http_transport *transport)
{
    struct env *env = system_env(transport->system);
    return env->steady_ns(env);
}

static void deliver(void *context)
{
    struct parcel *parcel = context;
    struct exchange *exchange = parcel->exchange;
    free(parcel);
    exchange->done(exchange->context);
}

static void hand_back(struct http_transport *transport, struct parcel *parcel)
{
    parcel->job = (struct job){.done = deliver, .context = parcel};
    system_post(transport->system, &parcel->job);
}

static struct parcel *take_waiting(struct http_transport *transport)
{
    pthread_mutex_lock(&transport->lock);
    struct parcel *parcel = transport->waiting;
    if (parcel != NULL) {
        transport->waiting = parcel->next;
    }
    if (transport->waiting == NULL) {
        transport->waiting_end = &transport->waiting;
    }
    pthread_mutex_unlock(&transport->lock);
    return parcel;
}

static bool is_closing(struct http_transport *transport)
{
    pthread_mutex_lock(&transport->lock);
    bool closing = transport->is_closing;
    pthread_mutex_unlock(&transport->lock);
    return closing;
}

/* ---- The thread ---- */

/* The error of the exchange has been set. */
static void finish(struct http_transport *transport, struct slot *slot)
{
    curl_multi_remove_handle(transport->multi, slot->post.handle);
    hand_back(transport, slot->parcel);
    slot->parcel = NULL;
    transport->busy_count--;
}

static void begin(struct http_transport *transport, struct slot *slot, struct parcel *parcel)
{
    struct exchange *exchange = parcel->exchange;
    if (exchange->request.size == 0) {
        envelope_seal(transport->codec, buffer_slice(&exchange->message), &exchange->request);
    }

    slot->parcel = parcel;
    transport->busy_count++;
    http_post_begin(&slot->post, exchange, steady_now(transport));

    CURLMcode result = curl_multi_add_handle(transport->multi, slot->post.handle);
    if (result != CURLM_OK) {
        error_set(&exchange->error, ERROR_IO, "%s: %s", transport->target.address,
                  curl_multi_strerror(result));
        finish(transport, slot);
    }
}

/* Begins one exchange, so that it is on its way while the next is compressed. */
static bool begin_next(struct http_transport *transport)
{
    struct parcel *parcel =
        transport->busy_count < CONNECTIONS_MAX ? take_waiting(transport) : NULL;
    if (parcel == NULL) {
        return false;
    }

    struct slot *slot = transport->slots;
    while (slot->parcel != NULL) {
        slot++;
    }
    begin(transport, slot, parcel);
    return true;
}

static void finish_answered(struct http_transport *transport)
{
    int left = 0;
    const CURLMsg *message;
    while ((message = curl_multi_info_read(transport->multi, &left)) != NULL) {
        struct slot *slot = transport->slots;
        while (slot->post.handle != message->easy_handle) {
            slot++;
        }
        http_post_judge(&slot->post, message->data.result);
        finish(transport, slot);
    }
}

static void finish_stalled(struct http_transport *transport)
{
    uint64_t now = steady_now(transport);
    for (size_t i = 0; i < CONNECTIONS_MAX; i++) {
        struct slot *slot = &transport->slots[i];
        if (slot->parcel != NULL && http_post_has_stalled(&slot->post, now)) {
            finish(transport, slot);
        }
    }
}

static void *run(void *context)
{
    struct http_transport *transport = context;
    while (!is_closing(transport)) {
        int running = 0;
        curl_multi_perform(transport->multi, &running);
        finish_answered(transport);
        finish_stalled(transport);

        if (!begin_next(transport)) {
            int timeout_ms = transport->busy_count > 0 ? STALL_CHECK_PERIOD_MS : INT_MAX;
            curl_multi_poll(transport->multi, NULL, 0, timeout_ms, NULL);
        }
    }
    return NULL;
}

/* ---- The loop ---- */

static void send_exchange(struct transport *interface, struct exchange *exchange)
{
    struct http_transport *transport = (struct http_transport *)interface;
    struct parcel *parcel = memory_new(1, sizeof *parcel);
    parcel->exchange = exchange;
    exchange->reply.size = 0;
    exchange->error.code = ERROR_NONE;
    exchange->error.message[0] = '\0';

    pthread_mutex_lock(&transport->lock);
    bool is_first = transport->waiting == NULL;
    *transport->waiting_end = parcel;
    transport->waiting_end = &parcel->next;
    pthread_mutex_unlock(&transport->lock);

    /* The thread sleeps on a queue that is not empty only while it waits for a free slot. */
    if (is_first) {
        curl_multi_wakeup(transport->multi);
    }
}

static void transport_free(struct http_transport *transport)
{
    for (size_t i = 0; i < CONNECTIONS_MAX; i++) {
        http_post_free(&transport->slots[i].post);
    }
    curl_multi_cleanup(transport->multi);
    http_target_free(&transport->target);
    envelope_codec_free(transport->codec);
    pthread_mutex_destroy(&transport->lock);
    free(transport);
}

static void cancel(const struct http_transport *transport, struct parcel *parcel)
{
    error_set(&parcel->exchange->error, ERROR_BUSY, "%s: the link is being closed",
              transport->target.address);
}

static void close_transport(struct transport *interface)
{
    struct http_transport *transport = (struct http_transport *)interface;
    pthread_mutex_lock(&transport->lock);
    transport->is_closing = true;
    pthread_mutex_unlock(&transport->lock);
    curl_multi_wakeup(transport->multi);
    pthread_join(transport->thread, NULL);

    for (size_t i = 0; i < CONNECTIONS_MAX; i++) {
        struct slot *slot = &transport->slots[i];
        if (slot->parcel != NULL) {
            cancel(transport, slot->parcel);
            finish(transport, slot);
        }
    }
    system_run_posted(transport->system);

    /* These come last, since a `done` above may have sent another. */
    struct parcel *parcel;
    while ((parcel = take_waiting(transport)) != NULL) {
        cancel(transport, parcel);
        deliver(parcel);
    }
    transport_free(transport);
}

static bool open_handles(struct http_transport *transport,
                         const struct destination_config *destination, const struct tls_config *tls,
                         struct error *error)
{
    transport->multi = curl_multi_init();
    if (transport->multi == NULL) {
        return error_set(error, ERROR_IO, "%s: libcurl cannot start", transport->target.address);
    }
    curl_multi_setopt(transport->multi, CURLMOPT_MAXCONNECTS, (long)CONNECTIONS_MAX);

    for (size_t i = 0; i < CONNECTIONS_MAX; i++) {
        struct http_post *post = &transport->slots[i].post;
        if (!http_post_open(post, &transport->target, error) ||
            !http_post_secure(post, destination, tls, error)) {
            return false;
        }
    }
    return true;
}

static bool start_thread(struct http_transport *transport, struct error *error)
{
    int failure = thread_start(&transport->thread, "transport", run, transport);
    return failure == 0 ||
           error_set_errno(error, failure, "%s: cannot start a thread", transport->target.address);
}

struct transport *http_transport_new(struct system *system,
                                     const struct destination_config *destination, const char *url,
                                     const struct tls_config *tls, struct error *error)
{
    struct http_transport *transport = memory_new(1, sizeof *transport);
    transport->interface = (struct transport){.send = send_exchange, .close = close_transport};
    transport->system = system;
    transport->codec = envelope_codec_new();
    transport->waiting_end = &transport->waiting;
    pthread_mutex_init(&transport->lock, NULL);

    if (!http_target_open(&transport->target, url, error) ||
        !open_handles(transport, destination, tls, error) || !start_thread(transport, error)) {
        transport_free(transport);
        return NULL;
    }
    return &transport->interface;
}
