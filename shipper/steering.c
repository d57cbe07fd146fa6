#include "shipper/internal.h"

const char *steering_name(enum steering order)
{
    static const char *const names[] = {"pause",    "resume", "rewind", "reconcile",
                                        "subtract", "refill", "retire"};
    return names[order];
}

static bool awaits_operator(const struct stream *stream)
{
    return stream->standing.withholds || stream->stats.withheld > 0;
}

static void steer_stream(struct stream *stream, enum steering order, uint64_t time)
{
    struct standing *standing = &stream->standing;
    switch (order) {
    case STEER_PAUSE:
        standing->paused = true;
        stream_reset(stream);
        break;
    case STEER_RESUME:
        standing->paused = false;
        break;
    case STEER_REWIND:
        time = MAX(time, 1);
        standing->rewind_to = standing->rewind_to == 0 ? time : MIN(standing->rewind_to, time);
        break;
    case STEER_SUBTRACT:
        standing->withholds = false;
        standing->fears_loss = false;
        stream->overrules_doubt = stream->stats.withheld > 0;
        standing->owes_reconcile = true;
        break;
    case STEER_REFILL:
        if (awaits_operator(stream)) {
            standing->withholds = true;
            standing->owes_reconcile = true;
            store_withdraw_marks(stream->keyspace->store);
        }
        break;
    default:
        standing->owes_reconcile = true;
        break;
    }
    stream_retry_now(stream);
    stream_wake(stream);
}

static bool can_refill(const struct shipper *shipper, const char *site, struct error *error)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        for (size_t s = 0; s < keyspace->streams.count; s++) {
            const struct stream *stream = keyspace->streams.items[s];
            if (strcmp(stream->site->home, site) == 0 && awaits_operator(stream) &&
                key_filter_passes_none(&stream->site->reach)) {
                return error_set(
                    error, ERROR_INVALID,
                    "%s does not ship namespace %s here, so it cannot refill this site", site,
                    keyspace->config->name);
            }
        }
    }
    return true;
}

static bool suits_kafka(const struct shipper *shipper, enum steering order, const char *name,
                        struct error *error)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        if (keyspace_feed_to(&shipper->keyspaces[i], name) == NULL) {
            continue;
        }
        if (order == STEER_REFILL) {
            return error_set(error, ERROR_INVALID, "%s is Kafka, which cannot refill a site", name);
        }
        if (order == STEER_RETIRE) {
            return error_set(error, ERROR_INVALID,
                             "%s is Kafka, and no site; to stop waiting for it, take it out of "
                             "`destinations`",
                             name);
        }
    }
    return true;
}

bool steering_apply(struct keyspace *keyspace, enum steering order, const char *name, uint64_t time)
{
    struct feed *feed = keyspace_feed_to(keyspace, name);
    if (feed != NULL) {
        feed_steer(feed, order, time);
        return true;
    }

    const struct destination *destination = keyspace_destination(keyspace, name);
    if (order == STEER_RETIRE) {
        return strcmp(name, keyspace->own->home) != 0 &&
               (keyspace_retire(keyspace, name, time) || destination != NULL);
    }
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        if (keyspace->streams.items[i]->destination == destination) {
            steer_stream(keyspace->streams.items[i], order, time);
        }
    }
    return destination != NULL;
}

void shipper_steer(struct shipper *shipper, enum steering order, const char *name, uint64_t time,
                   void (*done)(void *context, const struct error *error), void *context)
{
    struct error error;
    if (!suits_kafka(shipper, order, name, &error) ||
        (order == STEER_REFILL && !can_refill(shipper, name, &error))) {
        done(context, &error);
        return;
    }

    bool is_known = false;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        is_known = steering_apply(&shipper->keyspaces[i], order, name, time) || is_known;
    }
    if (!is_known) {
        error_set(&error, ERROR_NOT_FOUND, "this node has no %s called '%s'",
                  order == STEER_RETIRE ? "destination or other site" : "destination",
                  slice_printable(slice_of_text(name)).text);
        done(context, &error);
        return;
    }
    log_info(shipper->env->log, "an operator's order: %s %s", steering_name(order), name);

    /* The order is newer than the decree, which must not undo it until it is replaced. */
    struct decree *decree = decrees_find(&shipper->duty.decrees, order, name);
    if (decree != NULL) {
        decree->order = order;
    }
    orders_save(shipper, done, context);
}
