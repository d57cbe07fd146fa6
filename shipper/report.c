/* What can be seen of the shipper. A destination that is a cluster has a stream for each of its
 * nodes, and is reported as the worst of them. */
#include "base/format.h"
#include "shipper/internal.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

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

static const char *skew_problem_of(struct stream *stream)
{
    int64_t skew = stream->stats.clock_skew_ns;
    if ((uint64_t)imaxabs(skew) <= stream->keyspace->shipper->config->max_clock_skew_ns) {
        return NULL;
    }
    (void)snprintf(stream->advice, sizeof stream->advice,
                   "its clock is %s %s this node's, which is more than max-clock-skew",
                   format_duration((uint64_t)imaxabs(skew)).text, skew > 0 ? "ahead of" : "behind");
    return stream->advice;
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
                       stream->stats.withheld, stream->site->home, stream->site->home);
        return stream->advice;
    }
    return skew_problem_of(stream);
}

static int severity(enum stream_state state)
{
    static const int severities[STREAM_STATE_COUNT] = {
        [STREAM_RETIRED] = 0,     [STREAM_SHIPPING] = 1,   [STREAM_SCANNING] = 2,
        [STREAM_RECONCILING] = 3, [STREAM_CONNECTING] = 4, [STREAM_DOWN] = 5,
        [STREAM_STALLED] = 6,     [STREAM_PAUSED] = 7,
    };
    return severities[state];
}

static struct stream_stats stats_of(struct stream *stream)
{
    struct stream_stats stats = stream->stats;
    stats.state = state_of(stream);
    stats.problem = problem_of(stream);
    stats.last_ship_time = stream->durable_ship_time;
    stats.oversized = stream->stuck.digests.count;
    keyspace_measure_lag(stream->keyspace, stream->all_acknowledged, stream->started_wall, &stats);
    return stats;
}

static void add_stats(struct stream_stats *sum, const struct stream_stats *part)
{
    bool is_worse = severity(part->state) > severity(sum->state);
    if (part->problem != NULL && (is_worse || sum->problem == NULL)) {
        sum->problem = part->problem;
    }
    sum->state = is_worse ? part->state : sum->state;
    sum->last_ship_time = MIN(sum->last_ship_time, part->last_ship_time);
    sum->lag_ns = MAX(sum->lag_ns, part->lag_ns);
    sum->backlog = MAX(sum->backlog, part->backlog);
    if (imaxabs(part->clock_skew_ns) > imaxabs(sum->clock_skew_ns)) {
        sum->clock_skew_ns = part->clock_skew_ns;
    }

    sum->oversized += part->oversized;
    sum->withheld += part->withheld;
    sum->shipped_records += part->shipped_records;
    sum->shipped_bytes += part->shipped_bytes;
    sum->errors += part->errors;
    sum->scans += part->scans;
    sum->reconciles += part->reconciles;
    histogram_merge(&sum->ship_times, &part->ship_times);
}

static void sum_streams(const struct keyspace *keyspace, const struct destination *destination,
                        struct stream_stats *stats)
{
    /* A node that holds no partition owes nothing. */
    *stats = (struct stream_stats){.state = STREAM_SHIPPING};
    stats->last_ship_time =
        keyspace->store == NULL ? 0 : store_history(keyspace->store).durable_clock;

    bool is_first = true;
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        struct stream *stream = keyspace->streams.items[i];
        if (stream->destination != destination) {
            continue;
        }
        struct stream_stats part = stats_of(stream);
        if (is_first) {
            *stats = part;
        } else {
            add_stats(stats, &part);
        }
        is_first = false;
    }
}

bool shipper_get_stream_stats(const struct shipper *shipper, size_t namespace_index,
                              size_t destination_index, struct stream_stats *stats)
{
    const struct keyspace *keyspace = &shipper->keyspaces[namespace_index];
    const struct destination *destination = &shipper->destinations[destination_index];
    if (!config_ships_namespace(destination->config, keyspace->config->name)) {
        return false;
    }

    const struct feed *feed = keyspace_feed_to(keyspace, destination->config->name);
    if (feed != NULL) {
        feed_get_stats(feed, stats);
    } else {
        sum_streams(keyspace, destination, stats);
    }
    return true;
}

void shipper_get_copy_stats(const struct shipper *shipper, size_t namespace_index,
                            struct stream_stats *stats)
{
    sum_streams(&shipper->keyspaces[namespace_index], &shipper->home, stats);
}

bool shipper_has_shipped(const struct shipper *shipper, size_t namespace_index,
                         size_t destination_index, uint64_t stamp)
{
    const struct keyspace *keyspace = &shipper->keyspaces[namespace_index];
    const struct destination *destination = &shipper->destinations[destination_index];
    const struct feed *feed = keyspace_feed_to(keyspace, destination->config->name);
    if (feed != NULL) {
        return feed_has_shipped(feed, stamp);
    }

    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        if (stream->destination == destination && stream->delivered < stamp &&
            !partitions_are_none(duty_awaited_partitions(stream))) {
            return false;
        }
    }
    return config_ships_namespace(destination->config, keyspace->config->name);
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

struct link_reports {
    LIST(struct link_report) list;
};

static void add_link(struct link_reports *reports, const struct site *from, const struct site *to,
                     const struct site_link *link)
{
    for (size_t i = 0; i < reports->list.count; i++) {
        struct link_report *known = &reports->list.items[i];
        if (strcmp(known->from, from->home) == 0 && strcmp(known->to, to->home) == 0) {
            known->from_is_retired = known->from_is_retired && from->retired_at != 0;
            return;
        }
    }
    bool is_filtered = !link->ships_deletes || link->filter.names.size > 0 ||
                       key_filter_passes_none(&link->filter);
    LIST_PUSH(reports->list,
              (struct link_report){from->home, to->home, from->retired_at != 0, is_filtered});
}

void shipper_visit_links(const struct shipper *shipper, size_t namespace_index,
                         void (*visit)(void *context, const struct link_report *link),
                         void *context)
{
    const struct sites *sites = &shipper->keyspaces[namespace_index].sites;
    struct link_reports reports = {0};
    for (size_t i = 0; i < sites->rows.count; i++) {
        const struct site *from = sites->rows.items[i];
        for (size_t l = 0; !partitions_are_none(from->held) && l < from->links.count; l++) {
            const struct site *to = sites_find(sites, from->links.items[l].to);
            if (to != NULL && strcmp(from->home, to->home) != 0) {
                add_link(&reports, from, to, &from->links.items[l]);
            }
        }
    }

    for (size_t i = 0; i < reports.list.count; i++) {
        visit(context, &reports.list.items[i]);
    }
    free(reports.list.items);
}

const char *shipper_site_name(const struct shipper *shipper, size_t namespace_index,
                              uint64_t origin)
{
    const struct site *site =
        sites_find(&shipper->keyspaces[namespace_index].sites, origin_site(origin));
    return site == NULL ? NULL : site->home;
}
