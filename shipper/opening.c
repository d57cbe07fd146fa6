/* Opens a namespace: its store, its digest log with the tail rebuilt, and a stream for each
 * destination, as things stood with it. It blocks, and runs before the loop uses any of them. */
#include "shipper/internal.h"

#include <stdlib.h>

struct opening {
    struct keyspace *keyspace;
    struct standings standings;
    bool (*progress)(void *context, size_t done, size_t count);
    void *context;
};

/* The log is rebuilt from where its blocks end, or from where the slowest destination is if that
 * is later. One that has never been reached needs a reconcile, and not the log. */
static uint64_t read_annex(void *context, struct slice annex)
{
    struct opening *opening = context;
    struct keyspace *keyspace = opening->keyspace;
    annex_decode(annex, &keyspace->sites, &opening->standings);
    if (keyspace->log == NULL) {
        return UINT64_MAX;
    }

    uint64_t slowest = UINT64_MAX;
    for (size_t i = 0; i < opening->standings.list.count; i++) {
        uint64_t time = opening->standings.list.items[i].last_ship_time;
        slowest = time == 0 ? slowest : MIN(slowest, time);
    }
    return digestlog_begin_replay(keyspace->log, slowest);
}

static void replay(void *context, const struct digest *digest, uint64_t applied, uint64_t origin)
{
    struct opening *opening = context;
    digestlog_replay(opening->keyspace->log, &(struct digestlog_entry){*digest, applied, origin});
}

static bool report_progress(void *context, size_t done, size_t count)
{
    struct opening *opening = context;
    return opening->progress == NULL || opening->progress(opening->context, done, count);
}

static bool is_history(void *context, uint64_t origin, uint64_t time)
{
    struct store_history history = store_history(context);
    for (size_t i = 0; i < history.ancestor_count; i++) {
        if (history.ancestors[i].origin == origin && time <= history.ancestors[i].until) {
            return true;
        }
    }
    return false;
}

static const struct standing *find_standing(const struct standings *standings,
                                            const struct destination_config *config)
{
    for (size_t i = 0; i < standings->list.count; i++) {
        const struct standing *standing = &standings->list.items[i];
        if (strcmp(standing->name, config->name) == 0 &&
            standing->is_feed == config_is_kafka(config)) {
            return standing;
        }
    }
    return NULL;
}

/* A stream that is new, or wider than it was, never carried some deletes whose tombstones are gone.
 * They may have been meant for this site alone, so an operator decides. */
static struct standing standing_of(const struct keyspace *keyspace,
                                   const struct destination_config *config,
                                   const struct standing *before)
{
    struct standing standing = standing_for(config, before);
    if (before == NULL || standing_is_wider(&standing, before)) {
        struct store_history history = store_history(keyspace->store);
        uint64_t floor = floor_origin(keyspace->shipper->site);
        bool has_folded =
            marks_least(history.durable_marks, &standing.filter, floor, MARK_WRITES) > 0;
        standing.withholds = standing.withholds || history.reaped_through != 0 || has_folded;
        standing.owes_reconcile = true;
        standing.last_ship_time = 0;
    }
    return standing;
}

static bool add_stream(struct keyspace *keyspace, struct destination *destination,
                       const struct standing *before, struct error *error)
{
    struct site *site = sites_find_or_add(&keyspace->sites, destination->config->name);
    if (site == NULL) {
        return error_set(error, ERROR_FULL, "more than %d sites are known", SITES_MAX);
    }
    if (before == NULL) {
        site->retired_at = 0;
    }

    struct standing standing = standing_of(keyspace, destination->config, before);
    site_add_link(keyspace->own, site->id, &standing.filter, standing.ships_deletes);
    LIST_PUSH(keyspace->streams, stream_new(keyspace, destination, site, &standing));
    return true;
}

/* Returns whether the destination is no longer configured. A site is then retired. */
static bool retire_if_removed(struct keyspace *keyspace, const struct standing *standing)
{
    if (standing->is_feed) {
        return keyspace_feed_to(keyspace, standing->name) == NULL;
    }

    struct site *site = sites_find_or_add(&keyspace->sites, standing->name);
    if (site == NULL || site == keyspace->own || keyspace_stream_to(keyspace, site->id) != NULL) {
        return false;
    }
    site->retired_at = MAX(store_last_stamp(keyspace->store), 1);
    return true;
}

/* Makes the streams and feeds that the configuration asks for, as things stood with them, and
 * retires the sites that it no longer names. */
static bool add_links(struct keyspace *keyspace, const struct standings *standings,
                      struct error *error)
{
    struct shipper *shipper = keyspace->shipper;
    site_clear_links(keyspace->own);
    for (size_t i = 0; i < shipper->config->destination_count; i++) {
        struct destination *destination = &shipper->destinations[i];
        const struct standing *before = find_standing(standings, destination->config);
        if (!config_ships_namespace(destination->config, keyspace->config->name)) {
            continue;
        }
        if (config_is_kafka(destination->config)) {
            LIST_PUSH(keyspace->feeds, feed_new(keyspace, destination, before));
        } else if (!add_stream(keyspace, destination, before, error)) {
            return false;
        }
    }

    for (size_t i = 0; i < standings->list.count; i++) {
        if (retire_if_removed(keyspace, &standings->list.items[i])) {
            keyspace_log(keyspace, LOG_WARNING,
                         "the destination %s was removed from the configuration, and holds no "
                         "tombstone any more",
                         standings->list.items[i].name);
        }
    }
    return true;
}

static bool has_destinations(const struct config *config, const char *namespace_name, bool of_kafka)
{
    for (size_t i = 0; i < config->destination_count; i++) {
        if (config_ships_namespace(&config->destinations[i], namespace_name) &&
            config_is_kafka(&config->destinations[i]) == of_kafka) {
            return true;
        }
    }
    return false;
}

static void open_log(struct keyspace *keyspace)
{
    struct shipper *shipper = keyspace->shipper;
    const struct config *config = shipper->config;
    keyspace->log =
        digestlog_open(shipper->env, shipper->disk, path_join(keyspace->folder, "digest-log").text,
                       config->digest_log_size / config->namespace_count);
}

void keyspace_link_again(struct keyspace *keyspace, const struct standings *standings)
{
    const struct config *config = keyspace->shipper->config;
    struct store *store = keyspace->store;
    bool has_peers = has_destinations(config, keyspace->config->name, false);
    bool has_feeds = has_destinations(config, keyspace->config->name, true);
    if (keyspace->log == NULL && (has_peers || has_feeds)) {
        uint64_t clock = store_history(store).durable_clock;
        open_log(keyspace);
        digestlog_begin_replay(keyspace->log, UINT64_MAX);
        digestlog_finish_replay(keyspace->log, clock, is_history, store);
        digestlog_set_origin(keyspace->log, keyspace->origin);
        digestlog_reset(keyspace->log, clock);
    }
    store_set_destinations(store, has_peers, has_feeds);

    struct error error;
    if (!add_links(keyspace, standings, &error)) {
        keyspace_log(keyspace, LOG_ERROR, "%s", error.message);
    }
    keyspace_start_links(keyspace);
    store_save_annex(store);
    orders_changed(keyspace);
}

static bool open_parts(struct opening *opening, struct disk *disk, struct error *error)
{
    struct keyspace *keyspace = opening->keyspace;
    struct shipper *shipper = keyspace->shipper;
    const struct config *config = shipper->config;
    bool has_peers = has_destinations(config, keyspace->config->name, false);
    bool has_feeds = has_destinations(config, keyspace->config->name, true);
    if (has_peers || has_feeds) {
        open_log(keyspace);
    }

    struct store_options options = {
        .env = shipper->env,
        .disk = disk,
        .folder = keyspace->folder,
        .config = keyspace->config,
        .site = config->site,
        .max_clock_skew_ns = config->max_clock_skew_ns,
        .has_peers = has_peers,
        .has_feeds = has_feeds,
        .replay_after = read_annex,
        .replay = replay,
        .progress = report_progress,
        .context = opening,
    };
    keyspace->store = store_open(&options, error);
    if (keyspace->store == NULL) {
        return false;
    }

    uint64_t clock = store_history(keyspace->store).durable_clock;
    if (keyspace->log != NULL) {
        digestlog_finish_replay(keyspace->log, clock, is_history, keyspace->store);
    }
    keyspace->own = sites_find_or_add(&keyspace->sites, config->site);
    return keyspace->own != NULL ||
           error_set(error, ERROR_FULL, "more than %d sites are known", SITES_MAX);
}

struct store *shipper_open_store(struct shipper *shipper, size_t index, struct disk *disk,
                                 bool (*progress)(void *context, size_t done, size_t count),
                                 void *context, struct error *error)
{
    struct keyspace *keyspace = &shipper->keyspaces[index];
    struct opening opening = {.keyspace = keyspace, .progress = progress, .context = context};
    bool ok = open_parts(&opening, disk, error) && add_links(keyspace, &opening.standings, error) &&
              orders_restore(keyspace, error);
    if (!ok && keyspace->store != NULL) {
        store_close(keyspace->store);
        keyspace->store = NULL;
    }
    standings_free(&opening.standings);
    return keyspace->store;
}
