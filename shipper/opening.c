/* Opens a namespace: its store, its digest log with the tail rebuilt, and a stream for each
 * destination, as things stood with it. It blocks, and runs before the loop uses any of them. */
#include "shipper/internal.h"
#include "shipper/links.h"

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
    return store_descends_from(context, (struct ancestor){origin, time});
}

/* The kinds of destination that a namespace has. The other nodes of a cluster are peers. */
struct audience {
    bool has_peers;
    bool has_feeds;
};

static struct audience audience_of(const struct keyspace *keyspace)
{
    const struct config *config = keyspace->shipper->config;
    struct audience audience = {.has_peers = config_is_clustered(config)};
    for (size_t i = 0; i < config->destination_count; i++) {
        const struct destination_config *destination = &config->destinations[i];
        if (config_ships_namespace(destination, keyspace->config->name)) {
            audience.has_feeds = audience.has_feeds || config_is_kafka(destination);
            audience.has_peers = audience.has_peers || !config_is_kafka(destination);
        }
    }
    return audience;
}

static void open_log(struct keyspace *keyspace)
{
    struct shipper *shipper = keyspace->shipper;
    const struct config *config = shipper->config;
    keyspace->log =
        digestlog_open(shipper->env, shipper->disk, path_join(keyspace->folder, "digest-log").text,
                       config->digest_log_size / config->namespace_count);
}

/* Whether a site is to get less than it did. */
static bool has_narrowed(const struct keyspace *keyspace, const struct standings *standings)
{
    bool is_narrower = false;
    for (size_t i = 0; !is_narrower && i < standings->list.count; i++) {
        const struct standing *before = &standings->list.items[i];
        struct site_name site = node_name_site(before->name);
        const struct destination *destination = keyspace_destination(keyspace, site.text);
        if (before->is_feed || strcmp(site.text, keyspace->own->home) == 0) {
            continue;
        }
        if (destination == NULL) {
            return true;
        }

        struct standing now = standing_for(destination->config, NULL);
        is_narrower = now.is_feed || standing_is_wider(before, &now);
        key_filter_free(&now.filter);
    }
    return is_narrower;
}

void keyspace_link_again(struct keyspace *keyspace, const struct standings *standings)
{
    struct store *store = keyspace->store;
    struct audience audience = audience_of(keyspace);
    if (keyspace->log == NULL && (audience.has_peers || audience.has_feeds)) {
        uint64_t clock = store_history(store).durable_clock;
        open_log(keyspace);
        digestlog_begin_replay(keyspace->log, UINT64_MAX);
        digestlog_finish_replay(keyspace->log, clock, is_history, store);
        digestlog_set_origin(keyspace->log, keyspace->origin);
        digestlog_reset(keyspace->log, clock);
    }
    store_set_destinations(store, audience.has_peers, audience.has_feeds);

    /* That site stops waiting for this one, so the tickets of old requests must become void. */
    if (has_narrowed(keyspace, standings)) {
        store_renew_origin(store);
    }

    links_make(keyspace, standings);
    links_start(keyspace);
    store_save_annex(store);
    orders_changed(keyspace);
}

static bool open_parts(struct opening *opening, struct disk *disk, struct error *error)
{
    struct keyspace *keyspace = opening->keyspace;
    struct shipper *shipper = keyspace->shipper;
    const struct config *config = shipper->config;
    struct audience audience = audience_of(keyspace);
    if (audience.has_peers || audience.has_feeds) {
        open_log(keyspace);
    }

    struct store_options options = {
        .env = shipper->env,
        .disk = disk,
        .folder = keyspace->folder,
        .config = keyspace->config,
        .site = config->wire_name,
        .max_clock_skew_ns = config->max_clock_skew_ns,
        .has_peers = audience.has_peers,
        .has_feeds = audience.has_feeds,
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
    keyspace->own = sites_find_or_add(&keyspace->sites, config->wire_name);
    return keyspace->own != NULL ||
           error_set(error, ERROR_FULL, "more than %d sites are known", SITES_MAX);
}

struct store *shipper_open_store(struct shipper *shipper, size_t index, struct disk *disk,
                                 bool (*progress)(void *context, size_t done, size_t count),
                                 void *context, struct error *error)
{
    struct keyspace *keyspace = &shipper->keyspaces[index];
    struct opening opening = {.keyspace = keyspace, .progress = progress, .context = context};
    bool ok = open_parts(&opening, disk, error);
    if (ok) {
        if (!config_is_clustered(shipper->config)) {
            sites_claim_alone(&keyspace->sites, keyspace->own);
        }
        links_make(keyspace, &opening.standings);
        ok = orders_restore(keyspace, error);
    }
    if (!ok && keyspace->store != NULL) {
        store_close(keyspace->store);
        keyspace->store = NULL;
    }
    standings_free(&opening.standings);
    return keyspace->store;
}
