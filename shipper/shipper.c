/* The life of the shipper, and what can be seen of it. */
#include "shipper/internal.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

void shipper_take_destinations(struct shipper *shipper, struct transport *const *transports)
{
    const struct config *config = shipper->config;
    free(shipper->destinations);
    shipper->destinations = memory_new(config->destination_count, sizeof *shipper->destinations);
    for (size_t i = 0; i < config->destination_count; i++) {
        shipper->destinations[i].config = &config->destinations[i];
        shipper->destinations[i].transport = transports[i];
    }
}

struct shipper *shipper_new(const struct shipper_options *options)
{
    const struct config *config = options->config;
    struct shipper *shipper = memory_new(1, sizeof *shipper);
    shipper->env = options->env;
    shipper->disk = options->disk;
    shipper->config = config;
    shipper->kafka = options->kafka;
    shipper->site = site_id(config->site);
    shipper->codec = envelope_codec_new();

    shipper_take_destinations(shipper, options->transports);

    struct path namespaces = path_join(config->data_dir, "namespaces");
    shipper->keyspaces = memory_new(config->namespace_count, sizeof *shipper->keyspaces);
    for (size_t i = 0; i < config->namespace_count; i++) {
        struct keyspace *keyspace = &shipper->keyspaces[i];
        keyspace->shipper = shipper;
        keyspace->env = options->env;
        keyspace->config = &config->namespaces[i];
        keyspace->folder =
            memory_copy_text(path_join(namespaces.text, keyspace->config->name).text);
    }
    return shipper;
}

void shipper_start(struct shipper *shipper)
{
    shipper->running = true;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        keyspace_start(&shipper->keyspaces[i]);
    }
    readiness_start(shipper);
}

void shipper_end_sessions(struct shipper *shipper)
{
    const struct config *config = shipper->config;
    for (size_t i = 0; i < config->namespace_count; i++) {
        for (size_t s = 0; s < shipper->keyspaces[i].streams.count; s++) {
            stream_reset(shipper->keyspaces[i].streams.items[s]);
        }
    }
    for (size_t i = 0; i < config->destination_count; i++) {
        struct transport *transport = shipper->destinations[i].transport;
        if (transport != NULL) {
            transport->close(transport);
        }
    }

    while (shipper->pending > 0 && shipper->env->finish_job(shipper->env)) {
    }
}

void shipper_close(struct shipper *shipper)
{
    const struct config *config = shipper->config;
    shipper->running = false;
    shipper->progress = NULL;
    shipper_end_sessions(shipper);
    receiver_stop(shipper);
    orders_stop(shipper);
    for (size_t i = 0; i < config->namespace_count; i++) {
        keyspace_free(&shipper->keyspaces[i]);
    }

    if (shipper->readiness.timer != NULL) {
        shipper->env->timer_free(shipper->readiness.timer);
    }
    receiver_free(&shipper->receiver);
    envelope_codec_free(shipper->codec);
    free(shipper->destinations);
    free(shipper->keyspaces);
    free(shipper);
}

static struct stream *find_stream(const struct shipper *shipper, size_t namespace_index,
                                  const char *name)
{
    struct stream *stream = keyspace_stream_to(&shipper->keyspaces[namespace_index], site_id(name));
    return stream != NULL && strcmp(stream->site->name, name) == 0 ? stream : NULL;
}

void shipper_verify(struct shipper *shipper, size_t namespace_index, const char *destination,
                    void (*done)(void *context, const struct verify_report *report,
                                 const struct error *error),
                    void *context)
{
    struct stream *stream = find_stream(shipper, namespace_index, destination);
    struct feed *feed = keyspace_feed_to(&shipper->keyspaces[namespace_index], destination);
    if (feed != NULL) {
        feed_verify(feed, done, context);
        return;
    }

    struct error error;
    if (stream == NULL) {
        error_set(&error, ERROR_NOT_FOUND, "no destination called '%s' receives namespace %s",
                  slice_printable(slice_of_text(destination)).text,
                  shipper->config->namespaces[namespace_index].name);
    } else if (stream->standing.paused) {
        error_set(&error, ERROR_BUSY, "%s is paused; resume it first", destination);
    } else {
        LIST_PUSH(stream->verifications.list, (struct verification){done, context, false});
        stream_retry_now(stream);
        return;
    }
    done(context, NULL, &error);
}

bool shipper_has_shipped(const struct shipper *shipper, size_t namespace_index,
                         size_t destination_index, uint64_t stamp)
{
    const char *name = shipper->config->destinations[destination_index].name;
    const struct stream *stream = find_stream(shipper, namespace_index, name);
    if (stream != NULL) {
        return stream->own_acknowledged >= stamp;
    }
    const struct feed *feed = keyspace_feed_to(&shipper->keyspaces[namespace_index], name);
    return feed != NULL && feed_has_shipped(feed, stamp);
}

void shipper_on_progress(struct shipper *shipper, callback_fn progress, void *context)
{
    shipper->progress = progress;
    shipper->progress_context = context;
}

const char *stream_state_name(enum stream_state state)
{
    static const char *const names[STREAM_STATE_COUNT] = {
        "connecting", "shipping", "scanning", "reconciling", "down", "stalled", "paused", "retired",
    };
    return names[state];
}

static enum stream_state state_of(const struct stream *stream)
{
    if (stream->standing.paused) {
        return STREAM_PAUSED;
    }
    if (stream->site->retired_at != 0) {
        return STREAM_RETIRED;
    }
    if (stream->problem[0] != '\0') {
        return stream->is_stalled ? STREAM_STALLED : STREAM_DOWN;
    }
    if (stream->peer.ticket == 0) {
        return STREAM_CONNECTING;
    }
    if (stream->task.kind == TASK_SCAN) {
        return STREAM_SCANNING;
    }
    bool reconciles = stream->task.kind == TASK_RECONCILE || stream_has_gap(stream);
    return reconciles ? STREAM_RECONCILING : STREAM_SHIPPING;
}

static const char *problem_of(struct stream *stream)
{
    if (stream->problem[0] != '\0') {
        return stream->problem;
    }
    if (stream->stuck.digests.count > 0) {
        return stream->stuck.problem;
    }
    if (stream->stats.withheld > 0) {
        (void)snprintf(stream->advice, sizeof stream->advice, WITHHELD_PROBLEM,
                       stream->stats.withheld, stream->site->name, stream->site->name);
        return stream->advice;
    }

    int64_t limit = (int64_t)stream->keyspace->shipper->config->max_clock_skew_ns;
    bool is_skewed = stream->stats.clock_skew_ns > limit || stream->stats.clock_skew_ns < -limit;
    return is_skewed ? "its clock and this node's differ by more than max-clock-skew" : NULL;
}

bool shipper_get_stream_stats(const struct shipper *shipper, size_t namespace_index,
                              size_t destination_index, struct stream_stats *stats)
{
    const char *name = shipper->config->destinations[destination_index].name;
    const struct feed *feed = keyspace_feed_to(&shipper->keyspaces[namespace_index], name);
    if (feed != NULL) {
        feed_get_stats(feed, stats);
        return true;
    }

    struct stream *stream = find_stream(shipper, namespace_index, name);
    if (stream == NULL) {
        return false;
    }
    *stats = stream->stats;
    stats->state = state_of(stream);
    stats->problem = problem_of(stream);
    stats->last_ship_time = stream->durable_ship_time;
    keyspace_measure_lag(stream->keyspace, stream->all_acknowledged, stream->started_wall, stats);
    stats->oversized = stream->stuck.digests.count;
    return true;
}

void shipper_get_stats(const struct shipper *shipper, size_t namespace_index,
                       struct shipper_stats *stats)
{
    const struct keyspace *keyspace = &shipper->keyspaces[namespace_index];
    struct digestlog_stats log = {0};
    if (keyspace->log != NULL) {
        log = digestlog_get_stats(keyspace->log);
    }
    *stats = (struct shipper_stats){log.bytes, log.overflows, keyspace->received_records,
                                    keyspace->refused_requests};
}

void shipper_visit_links(const struct shipper *shipper, size_t namespace_index,
                         void (*visit)(void *context, const struct link_report *link),
                         void *context)
{
    const struct sites *sites = &shipper->keyspaces[namespace_index].sites;
    for (size_t i = 0; i < sites->rows.count; i++) {
        const struct site *from = sites->rows.items[i];
        for (size_t l = 0; l < from->links.count; l++) {
            const struct site_link *link = &from->links.items[l];
            const struct site *to = sites_find(sites, link->to);
            bool is_filtered = !link->ships_deletes || !set_filter_passes_all(&link->filter);
            if (to != NULL) {
                visit(context, &(struct link_report){from->name, to->name, from->retired_at != 0,
                                                     is_filtered});
            }
        }
    }
}

const char *shipper_site_name(const struct shipper *shipper, size_t namespace_index,
                              uint64_t origin)
{
    const struct site *site =
        sites_find(&shipper->keyspaces[namespace_index].sites, origin_site(origin));
    return site == NULL ? NULL : site->name;
}
