#include "server/http/transfers.h"

#include "base/memory.h"

#include <event2/event.h>
#include <stdlib.h>

#define HOST_CONNECTIONS_MAX 64L
#define CONNECTIONS_MAX 512L

struct transfers {
    struct system *system;
    CURLM *multi;
    struct timer *timer;
    void (*done)(void *owner, CURLcode result);
};

static void advance(struct transfers *transfers, curl_socket_t socket, int readiness)
{
    int count = 0;
    curl_multi_socket_action(transfers->multi, socket, readiness, &count);

    const CURLMsg *message;
    while ((message = curl_multi_info_read(transfers->multi, &count)) != NULL) {
        char *owner = NULL;
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &owner);
        transfers->done(owner, message->data.result);
    }
}

static void on_ready(evutil_socket_t socket, short events, void *transfers)
{
    advance(transfers, socket,
            ((events & EV_READ) != 0 ? CURL_CSELECT_IN : 0) |
                ((events & EV_WRITE) != 0 ? CURL_CSELECT_OUT : 0));
}

static void on_time(void *transfers)
{
    advance(transfers, CURL_SOCKET_TIMEOUT, 0);
}

/* A socket that cannot be watched leaves its transfer to its owner's deadline. */
static int watch_socket(CURL *handle, curl_socket_t socket, int wanted, void *context, void *former)
{
    (void)handle;
    struct transfers *transfers = context;
    if (former != NULL) {
        event_free(former);
    }
    if (wanted == CURL_POLL_REMOVE) {
        return 0;
    }

    int events = EV_PERSIST | ((wanted & CURL_POLL_IN) != 0 ? EV_READ : 0) |
                 ((wanted & CURL_POLL_OUT) != 0 ? EV_WRITE : 0);
    struct event *event =
        event_new(system_event_base(transfers->system), socket, (short)events, on_ready, transfers);
    if (event != NULL) {
        event_add(event, NULL);
    }
    curl_multi_assign(transfers->multi, socket, event);
    return 0;
}

/* A timer that libcurl no longer wants does no harm. */
static int set_timer(CURLM *multi, long delay_ms, void *context)
{
    (void)multi;
    struct transfers *transfers = context;
    if (delay_ms >= 0) {
        system_env(transfers->system)
            ->timer_start(transfers->timer, (uint64_t)delay_ms * MILLISECOND);
    }
    return 0;
}

struct transfers *transfers_new(struct system *system, void (*done)(void *owner, CURLcode result))
{
    CURLM *multi = curl_multi_init();
    if (multi == NULL) {
        return NULL;
    }

    struct env *env = system_env(system);
    struct transfers *transfers = memory_new(1, sizeof *transfers);
    *transfers = (struct transfers){system, multi, env->timer_new(env, on_time, transfers), done};

    curl_multi_setopt(multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(multi, CURLMOPT_SOCKETDATA, transfers);
    curl_multi_setopt(multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(multi, CURLMOPT_TIMERDATA, transfers);
    curl_multi_setopt(multi, CURLMOPT_MAX_HOST_CONNECTIONS, HOST_CONNECTIONS_MAX);
    curl_multi_setopt(multi, CURLMOPT_MAX_TOTAL_CONNECTIONS, CONNECTIONS_MAX);
    curl_multi_setopt(multi, CURLMOPT_MAXCONNECTS, CONNECTIONS_MAX);
    return transfers;
}

void transfers_free(struct transfers *transfers)
{
    if (transfers != NULL) {
        curl_multi_cleanup(transfers->multi);
        system_env(transfers->system)->timer_free(transfers->timer);
        free(transfers);
    }
}

bool transfers_add(struct transfers *transfers, CURL *handle)
{
    return curl_multi_add_handle(transfers->multi, handle) == CURLM_OK;
}

void transfers_remove(struct transfers *transfers, CURL *handle)
{
    curl_multi_remove_handle(transfers->multi, handle);
}
