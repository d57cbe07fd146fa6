/* WAITSHIP: waits until other sites have this connection's writes. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

enum delivery {
    DELIVERY_DONE,
    DELIVERY_PENDING,
    DELIVERY_PARTIAL, /* it has all it ever will, but does not receive a namespace written to */
};

static enum delivery delivery_to(const struct call *call, size_t destination)
{
    const struct config *config = node_config(call->node);
    enum delivery delivery = DELIVERY_DONE;

    for (size_t i = 0; i < config->namespace_count; i++) {
        uint64_t stamp = call->session->written[i];
        if (stamp == 0 || shipper_has_shipped(node_shipper(call->node), i, destination, stamp)) {
            continue;
        }
        if (config_ships_namespace(&config->destinations[destination],
                                   config->namespaces[i].name)) {
            return DELIVERY_PENDING;
        }
        delivery = DELIVERY_PARTIAL;
    }
    return delivery;
}

static bool choose_destinations(struct call *call, bool is_named[DESTINATIONS_MAX])
{
    const struct config *config = node_config(call->node);
    for (size_t i = 2; i < call->count; i++) {
        size_t found = 0;
        while (found < config->destination_count &&
               !slice_equal(call->arguments[i], slice_of_text(config->destinations[found].name))) {
            found++;
        }

        if (found == config->destination_count) {
            return call_error(call, "ERR no destination is named '%s'",
                              slice_printable(call->arguments[i]).text);
        }
        is_named[found] = true;
    }
    return true;
}

static bool set_deadline(struct call *call, uint64_t now_ns)
{
    int64_t timeout_ms = 0;
    if (!parse_integer(call->arguments[1], &timeout_ms)) {
        return call_error(call, "ERR timeout is not an integer or out of range");
    }
    if (timeout_ms < 0) {
        return call_error(call, "ERR timeout is negative");
    }

    bool is_endless =
        timeout_ms == 0 || (uint64_t)timeout_ms >= (UINT64_MAX - now_ns) / MILLISECOND;
    call->session->progress.deadline_ns =
        is_endless ? UINT64_MAX : now_ns + (uint64_t)timeout_ms * MILLISECOND;
    return true;
}

void run_waitship(struct call *call)
{
    struct env *env = node_env(call->node);
    struct call_progress *progress = &call->session->progress;
    uint64_t now_ns = env->steady_ns(env);
    bool is_named[DESTINATIONS_MAX] = {false};

    if ((!progress->is_used && !set_deadline(call, now_ns)) ||
        !choose_destinations(call, is_named)) {
        return;
    }
    progress->is_used = true;

    int64_t count = 0;
    for (size_t i = 0; i < node_config(call->node)->destination_count; i++) {
        if (call->count > 2 && !is_named[i]) {
            continue;
        }

        enum delivery delivery = delivery_to(call, i);
        if (delivery == DELIVERY_PENDING && now_ns < progress->deadline_ns &&
            call->atomic.depth == 0) {
            call->outcome = CALL_AWAIT_SHIPPING;
            return;
        }
        count += delivery == DELIVERY_DONE;
    }
    reply_integer(call->reply, count);
}
