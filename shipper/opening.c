/* Opens a namespace: its store, its digest log with the tail rebuilt, and a stream for each
 * destination, as things stood with it. It blocks, and runs before the loop uses any of them. */
#include "shipper/internal.h"

#include <stdio.h>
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

static struct set_filter filter_of(const struct destination_config *config)
{
    const struct name_list *names = config->sets.given ? &config->sets : &config->ignore_sets;
    struct set_filter filter = {.only = config->sets.given};
    for (size_t i = 0; i < names->count; i++) {
        set_filter_add_name(&filter, slice_of_text(names->names[i]));
    }
    return filter;
}

static const struct standing *find_standing(const struct standings *standings, const char *name)
{
    for (size_t i = 0; i < standings->list.count; i++) {
        if (strcmp(standings->list.items[i].name, name) == 0) {
            return &standings->list.items[i];
        }
    }
    return NULL;
}

/* A stream that is new, or wider than it was, never carried some deletes whose tombstones are gone.
 * They may have been meant for this site alone, so an operator decides. */
static struct standing standing_of(struct opening *opening, const struct destination_config *config)
{
    struct keyspace *keyspace = opening->keyspace;
    const struct standing *before = find_standing(&opening->standings, config->name);
    struct standing standing = before != NULL ? *before : (struct standing){0};
    (void)snprintf(standing.name, sizeof standing.name, "%s", config->name);
    standing.filter = filter_of(config);
    standing.ships_deletes = config->delete_shipping_enabled;

    bool has_widened = before == NULL || !set_filter_contains(&before->filter, &standing.filter) ||
                       (standing.ships_deletes && !before->ships_deletes);
    if (has_widened) {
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

static bool add_streams(struct opening *opening, struct error *error)
{
    struct keyspace *keyspace = opening->keyspace;
    struct shipper *shipper = keyspace->shipper;
    site_clear_links(keyspace->own);
    for (size_t i = 0; i < shipper->config->destination_count; i++) {
        struct destination *destination = &shipper->destinations[i];
        if (!config_ships_namespace(destination->config, keyspace->config->name)) {
            continue;
        }
        struct site *site = sites_find_or_add(&keyspace->sites, destination->config->name);
        if (site == NULL) {
            return error_set(error, ERROR_FULL, "more than %d sites are known", SITES_MAX);
        }
        if (find_standing(&opening->standings, site->name) == NULL) {
            site->retired_at = 0;
        }

        struct standing standing = standing_of(opening, destination->config);
        site_add_link(keyspace->own, site->id, &standing.filter, standing.ships_deletes);
        LIST_PUSH(keyspace->streams, stream_new(keyspace, destination, site, &standing));
    }
    return true;
}

static void retire_removed_destinations(struct opening *opening)
{
    struct keyspace *keyspace = opening->keyspace;
    for (size_t i = 0; i < opening->standings.list.count; i++) {
        const char *name = opening->standings.list.items[i].name;
        struct site *site = sites_find_or_add(&keyspace->sites, name);
        if (site != NULL && site != keyspace->own &&
            keyspace_stream_to(keyspace, site->id) == NULL) {
            keyspace_log(keyspace, LOG_WARNING,
                         "the destination %s was removed from the configuration, and holds no "
                         "tombstone any more",
                         name);
            site->retired_at = MAX(store_last_stamp(keyspace->store), 1);
        }
    }
}

static bool has_destinations(const struct config *config, const char *namespace_name)
{
    for (size_t i = 0; i < config->destination_count; i++) {
        if (config_ships_namespace(&config->destinations[i], namespace_name)) {
            return true;
        }
    }
    return false;
}

static bool open_parts(struct opening *opening, struct disk *disk, struct error *error)
{
    struct keyspace *keyspace = opening->keyspace;
    struct shipper *shipper = keyspace->shipper;
    const struct config *config = shipper->config;
    if (has_destinations(config, keyspace->config->name)) {
        keyspace->log = digestlog_open(shipper->env, shipper->disk,
                                       path_join(keyspace->folder, "digest-log").text,
                                       config->digest_log_size / config->namespace_count);
    }

    struct store_options options = {
        .env = shipper->env,
        .disk = disk,
        .folder = keyspace->folder,
        .config = keyspace->config,
        .site = config->site,
        .max_clock_skew_ns = config->max_clock_skew_ns,
        .has_peers = keyspace->log != NULL,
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
    bool ok = open_parts(&opening, disk, error) && add_streams(&opening, error) &&
              orders_restore(keyspace, error);
    if (ok) {
        retire_removed_destinations(&opening);
    } else if (keyspace->store != NULL) {
        store_close(keyspace->store);
        keyspace->store = NULL;
    }
    standings_free(&opening.standings);
    return keyspace->store;
}
