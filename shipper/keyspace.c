#include "shipper/internal.h"
#include "shipper/links.h"
#include "shipper/placement.h"
#include "shipper/succession.h"

#include <stdlib.h>

/* How soon a cut follows a change. Each costs the destination a commit. */
#define CUT_DELAY (50 * MILLISECOND)

struct stream *keyspace_stream_to(const struct keyspace *keyspace, uint32_t site)
{
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        if (keyspace->streams.items[i]->site->id == site) {
            return keyspace->streams.items[i];
        }
    }
    return NULL;
}

struct feed *keyspace_feed_to(const struct keyspace *keyspace, const char *name)
{
    for (size_t i = 0; i < keyspace->feeds.count; i++) {
        if (strcmp(feed_name(keyspace->feeds.items[i]), name) == 0) {
            return keyspace->feeds.items[i];
        }
    }
    return NULL;
}

struct destination *keyspace_destination(const struct keyspace *keyspace, const char *name)
{
    const struct shipper *shipper = keyspace->shipper;
    for (size_t i = 0; i < shipper->config->destination_count; i++) {
        const struct destination_config *config = shipper->destinations[i].config;
        if (strcmp(config->name, name) == 0 &&
            config_ships_namespace(config, keyspace->config->name)) {
            return &shipper->destinations[i];
        }
    }
    return NULL;
}

static void visit_feeds(const struct keyspace *keyspace, void (*visit)(struct feed *feed))
{
    for (size_t i = 0; i < keyspace->feeds.count; i++) {
        visit(keyspace->feeds.items[i]);
    }
}

uint64_t keyspace_log_start(const struct keyspace *keyspace)
{
    return MAX(digestlog_start(keyspace->log), keyspace->log_floor);
}

/* A store that has stamped nothing yet counts its time from 0. */
#define FIRST_REAL_TIME SECOND

void keyspace_measure_lag(const struct keyspace *keyspace, uint64_t position, uint64_t started_wall,
                          struct stream_stats *stats)
{
    uint64_t oldest;
    if (position == 0 || position < keyspace_log_start(keyspace)) {
        /* The log does not tell, so these are upper bounds. */
        stats->backlog = store_history(keyspace->store).entries;
        uint64_t since = position >= FIRST_REAL_TIME ? position : started_wall;
        oldest = stats->backlog == 0 ? 0 : since;
    } else {
        stats->backlog = digestlog_count_after(keyspace->log, position);
        oldest = digestlog_first_after(keyspace->log, position);
    }

    uint64_t now = keyspace->env->wall_ns(keyspace->env);
    stats->lag_ns = oldest == 0 ? 0 : now > oldest ? now - oldest : 1;
}

void keyspace_wake(struct keyspace *keyspace)
{
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        stream_wake(keyspace->streams.items[i]);
    }
    visit_feeds(keyspace, feed_wake);
}

void keyspace_publish_sites(struct keyspace *keyspace)
{
    sites_publish(&keyspace->sites, keyspace->own, keyspace->origin,
                  store_last_stamp(keyspace->store) + 1);
    sites_trace_paths(&keyspace->sites, keyspace->own->id);
}

static void site_restarted(void *context, const struct site *site)
{
    struct keyspace *keyspace = context;
    tickets_displace(&keyspace->tickets, site->origin);
}

bool keyspace_merge_sites(struct keyspace *keyspace, struct slice encoded, uint64_t horizon)
{
    uint64_t hash = keyspace->sites.hash;
    if (encoded.size == 0) {
        return true;
    }
    if (!sites_merge(&keyspace->sites, keyspace->own, encoded, horizon, site_restarted, keyspace)) {
        return false;
    }

    keyspace_publish_sites(keyspace);
    if (keyspace->sites.has_new_layout) {
        keyspace->sites.has_new_layout = false;
        keyspace->env->timer_start(keyspace->link_timer, 0);
    }
    if (keyspace->sites.hash != hash) {
        store_save_annex(keyspace->store);
    }
    return true;
}

bool keyspace_retire(struct keyspace *keyspace, const char *site, uint64_t since)
{
    bool is_known = false;
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        struct site *row = keyspace->sites.rows.items[i];
        if (strcmp(row->home, site) != 0) {
            continue;
        }
        is_known = true;
        row->is_back = false;
        row->retired_at = MAX(store_last_stamp(keyspace->store), MAX(since, 1));

        /* Tombstones may now go that its stream has yet to reach, so that must begin anew. */
        struct stream *stream = keyspace_stream_to(keyspace, row->id);
        if (stream != NULL) {
            stream_reset(stream);
        }
    }
    sites_trace_paths(&keyspace->sites, keyspace->own->id);
    return is_known;
}

void keyspace_hear(struct keyspace *keyspace, uint32_t site_id)
{
    struct site *site = sites_find(&keyspace->sites, site_id);
    if (site == NULL || site->retired_at == 0) {
        return;
    }

    keyspace_log(keyspace, LOG_INFO, "the retired site %s is back, and counts again", site->name);
    site->retired_at = 0;
    site->is_back = true;
    sites_trace_paths(&keyspace->sites, keyspace->own->id);
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        keyspace->streams.items[i]->standing.owes_reconcile = true;
    }
    store_save_annex(keyspace->store);
    orders_changed(keyspace);
}

struct site *keyspace_admit_sender(struct keyspace *keyspace, const char *name,
                                   const struct key_filter *filter)
{
    struct site *site = sites_admit(&keyspace->sites, name);
    if (site == NULL) {
        return NULL;
    }
    keyspace_hear(keyspace, site->id);
    if (!key_filter_contains(&site->reach, filter)) {
        key_filter_widen(&site->reach, filter);
    }
    return site;
}

/* A site that reaches this one only through others is heard when its marks move on. */
static void hear_relayed_sites(struct keyspace *keyspace)
{
    const struct marks *marks = store_history(keyspace->store).durable_marks;
    uint64_t skew = keyspace->shipper->config->max_clock_skew_ns;
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        const struct site *site = keyspace->sites.rows.items[i];
        if (site->retired_at != 0 &&
            marks_of_site(marks, site->id, MARK_HELD_WRITES) > site->retired_at + skew) {
            keyspace_hear(keyspace, site->id);
        }
    }
}

static void add_cut(void *context)
{
    struct keyspace *keyspace = context;
    struct store_history history = store_history(keyspace->store);
    keyspace->cut_is_scheduled = false;
    keyspace->scratch.size = 0;
    marks_encode(history.durable_marks, &keyspace->scratch);
    digestlog_cut(keyspace->log, history.durable_clock, buffer_slice(&keyspace->scratch));

    uint64_t unneeded_through = history.durable_clock;
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        unneeded_through = MIN(unneeded_through, stream_log_need(keyspace->streams.items[i]));
    }
    for (size_t i = 0; i < keyspace->feeds.count; i++) {
        unneeded_through = MIN(unneeded_through, feed_log_need(keyspace->feeds.items[i]));
    }
    digestlog_trim(keyspace->log, unneeded_through);
    keyspace_wake(keyspace);
}

static void committed(void *context, const struct store_change *changes, size_t count)
{
    struct keyspace *keyspace = context;
    if (keyspace->log == NULL) {
        return;
    }
    for (size_t i = 0; i < count; i++) {
        struct digestlog_entry entry = {changes[i].digest, changes[i].applied, changes[i].origin};
        digestlog_append(keyspace->log, &entry);
    }
    if (count > 0) {
        duty_confirm(keyspace);
        keyspace_wake(keyspace);
    }

    /* A commit of nothing but a peer's marks makes no cut, or two sites would never rest. */
    if ((count > 0 || keyspace->wants_cut) && !keyspace->cut_is_scheduled) {
        keyspace->cut_is_scheduled = true;
        keyspace->env->timer_start(keyspace->cut_timer, count > 0 ? CUT_DELAY : 0);
    }
    keyspace->wants_cut = false;
}

static void take_origin(struct keyspace *keyspace)
{
    keyspace->origin = store_history(keyspace->store).origin;
    keyspace->is_settled = false;
    keyspace_publish_sites(keyspace);
    if (keyspace->log != NULL) {
        digestlog_set_origin(keyspace->log, keyspace->origin);
    }
}

static void disturbed(void *context)
{
    struct keyspace *keyspace = context;
    struct store_history history = store_history(keyspace->store);
    tickets_void_all(&keyspace->tickets);
    if (history.origin != keyspace->origin) {
        take_origin(keyspace);

        /* The cuts so far carry the marks that were withdrawn. */
        keyspace->log_floor = history.born;
    }
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        stream_reset_soon(keyspace->streams.items[i]);
    }
    visit_feeds(keyspace, feed_disturb);
}

/* A cold start finds reaped tombstones again until defrag has removed them. They must not ship to a
 * destination that was gained since, where the operator decides. */
static uint64_t ship_time_to_reap_by(const struct stream *stream)
{
    const struct keyspace *keyspace = stream->keyspace;
    bool reaps_again = keyspace->is_starting && stream->standing.withholds;
    uint64_t reaped_through = reaps_again ? store_history(keyspace->store).reaped_through : 0;
    return MAX(stream->durable_ship_time, reaped_through);
}

static const struct reap_limits *limits(void *context)
{
    struct keyspace *keyspace = context;
    keyspace->reap_destinations.count = 0;
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        if (stream->site->retired_at == 0) {
            LIST_PUSH(keyspace->reap_destinations,
                      (struct reap_destination){stream->site->name, ship_time_to_reap_by(stream)});
        }
    }
    for (size_t i = 0; i < keyspace->feeds.count; i++) {
        const struct feed *feed = keyspace->feeds.items[i];
        LIST_PUSH(keyspace->reap_destinations,
                  (struct reap_destination){feed_name(feed), feed_last_ship_time(feed)});
    }

    uint64_t now = shipper_steady(keyspace->shipper);
    bool migrating = keyspace->shipper->duty.is_migrating || !placement_is_followed(keyspace);
    keyspace->reap_writers.count = 0;
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        const struct site *site = keyspace->sites.rows.items[i];
        if (!key_filter_passes_none(&site->reach)) {
            migrating = migrating || now < site->reconciles_until;
            LIST_PUSH(keyspace->reap_writers,
                      (struct reap_writer){site->name, site->id, &site->reach});
        }
    }

    keyspace->limits = (struct reap_limits){
        .destinations = keyspace->reap_destinations.items,
        .destination_count = keyspace->reap_destinations.count,
        .writers = keyspace->reap_writers.items,
        .writer_count = keyspace->reap_writers.count,
        .migrating = migrating,
    };
    return &keyspace->limits;
}

void keyspace_encode_annex(const struct keyspace *keyspace, struct buffer *into)
{
    annex_put_sites(&keyspace->sites, keyspace->streams.count + keyspace->feeds.count, into);
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        struct standing standing = stream->standing;
        standing.owes_reconcile = standing.owes_reconcile || stream->task.kind == TASK_RECONCILE;
        annex_put_standing(&standing, into);
    }
    for (size_t i = 0; i < keyspace->feeds.count; i++) {
        feed_save(keyspace->feeds.items[i], into);
    }
}

static void save(void *context, struct buffer *annex)
{
    keyspace_encode_annex(context, annex);
}

/* A last-ship-time is shown, and reaped by, only once a restart would find it. */
static void ship_times_saved(void *context, const struct error *error)
{
    struct keyspace *keyspace = context;
    for (size_t i = 0; error == NULL && i < keyspace->streams.count; i++) {
        struct stream *stream = keyspace->streams.items[i];
        stream->durable_ship_time = stream->saving_ship_time;
    }
    if (error == NULL) {
        visit_feeds(keyspace, feed_end_saving);
    }
}

static void save_ship_times(struct keyspace *keyspace)
{
    bool changed = false;
    for (size_t i = 0; keyspace->saving.link == NULL && i < keyspace->streams.count; i++) {
        struct stream *stream = keyspace->streams.items[i];
        stream->saving_ship_time = stream->standing.last_ship_time;
        changed = changed || stream->saving_ship_time != stream->durable_ship_time;
    }
    for (size_t i = 0; keyspace->saving.link == NULL && i < keyspace->feeds.count; i++) {
        changed = feed_begin_saving(keyspace->feeds.items[i]) || changed;
    }
    if (changed) {
        store_await(keyspace->store, &keyspace->saving, store_save_annex(keyspace->store));
    }
}

/* The data of a lone node may have come from one node of a cluster. */
static void hold_all(struct keyspace *keyspace)
{
    store_hold(keyspace->store, PARTITIONS_ALL);
    if (!partitions_are_equal(keyspace->held, store_held(keyspace->store))) {
        links_update(keyspace);
    }
}

static void heartbeat(void *context)
{
    struct keyspace *keyspace = context;
    links_free_closed(keyspace);
    if (!config_is_clustered(keyspace->shipper->config)) {
        hold_all(keyspace);
    }
    hear_relayed_sites(keyspace);
    succession_settle(keyspace);
    if (keyspace->streams.count + keyspace->feeds.count > 0 ||
        config_is_clustered(keyspace->shipper->config)) {
        keyspace->wants_cut = true;
        store_heartbeat(keyspace->store);
        save_ship_times(keyspace);
        keyspace_wake(keyspace);
    }
    keyspace->env->timer_start(keyspace->heartbeat, HEARTBEAT_PERIOD);
}

static void update_links(void *context)
{
    links_update(context);
}

void keyspace_start(struct keyspace *keyspace)
{
    struct env *env = keyspace->env;
    struct store_listener listener = {committed, disturbed, limits, save, keyspace};
    sites_trace_paths(&keyspace->sites, keyspace->own->id);
    store_listen(keyspace->store, &listener);
    keyspace->is_starting = true;
    store_start(keyspace->store);
    keyspace->is_starting = false;
    take_origin(keyspace);

    keyspace->saving = (struct store_waiter){.done = ship_times_saved, .context = keyspace};
    keyspace->cut_timer = env->timer_new(env, add_cut, keyspace);
    keyspace->heartbeat = env->timer_new(env, heartbeat, keyspace);
    keyspace->link_timer = env->timer_new(env, update_links, keyspace);
    links_start(keyspace);
    heartbeat(keyspace);
}

void keyspace_stop(struct keyspace *keyspace)
{
    if (keyspace->heartbeat != NULL) {
        store_listen(keyspace->store, NULL);
    }
    links_close(keyspace);
}

void keyspace_free(struct keyspace *keyspace)
{
    if (keyspace->heartbeat != NULL) {
        keyspace->env->timer_free(keyspace->link_timer);
        keyspace->env->timer_free(keyspace->heartbeat);
        keyspace->env->timer_free(keyspace->cut_timer);
    }
    links_free_closed(keyspace);
    free((void *)keyspace->closed_streams.items);
    free(keyspace->streams.items);
    free((void *)keyspace->feeds.items);

    if (keyspace->log != NULL) {
        digestlog_close(keyspace->log);
    }
    sites_free(&keyspace->sites);
    buffer_free(&keyspace->scratch);
    free(keyspace->tickets.list.items);
    free(keyspace->reap_destinations.items);
    free(keyspace->reap_writers.items);
    free(keyspace->folder);
}
