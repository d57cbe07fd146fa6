/* The life of a store, and its numbers. */
#include "store/cold_start.h"
#include "store/internal.h"

#include <stdio.h>
#include <stdlib.h>

#define UPKEEP_PERIOD (100 * MILLISECOND)

#define CLOCK_ALARM                                                                                \
    "the clock has moved ahead and no peer has confirmed it; what it expires is hidden but kept. " \
    "Correct the clock, or run `tombship trust-clock`"

static void free_store(struct store *store)
{
    journal_free(store);
    segments_free(&store->segments, store->disk);
    ledger_free(&store->ledger);
    history_free(&store->history);
    damage_free(&store->damage);
    sweep_free(&store->sweep);
    rewrite_free(&store->rewrite);
    cache_free(&store->loader.cache);
    buffer_free(&store->loader.ahead.bytes);
    buffer_free(&store->loader.scratch);
    free(store->eviction.victims.items);
    free(store->quarantine.times.items);
    free(store->quarantine.removing.items);
    free(store->folder);
    free(store);
}

struct store *store_open(const struct store_options *options, struct error *error)
{
    struct store *store = memory_new(1, sizeof *store);
    store->env = options->env;
    store->disk = options->disk;
    store->log = options->env->log;
    store->folder = memory_copy_text(options->folder);
    store->config = options->config;
    store->site = site_id(options->site);
    store->has_peers = options->has_peers;
    store->has_feeds = options->has_feeds;
    (void)snprintf(store->site_name, sizeof store->site_name, "%s", options->site);

    store->clock.env = options->env;
    store->clock.skew_max = options->max_clock_skew_ns;
    store->clock.has_witness = options->has_peers;
    store->portion.service = (struct service){
        .counted = PARTITIONS_ALL, .writable = PARTITIONS_ALL, .stamp_ceiling = UINT64_MAX};
    store->ledger.sets.seed = store_steady(store);
    store->ledger.soonest_expiry_ms = UINT64_MAX;
    store->journal.flush.disk = store->disk;
    store->journal.flush.folder = store->folder;
    store->journal.flush.segment_size = options->config->segment_size;
    if (options->config->storage == STORAGE_DEVICE) {
        cache_init(&store->loader.cache, options->config->cache_size);
    }

    if (!cold_start(store, options, error)) {
        error_wrap(error, "namespace %s", options->config->name);
        free_store(store);
        return NULL;
    }
    return store;
}

static void watch_clock(struct store *store)
{
    bool has_jumped = hybrid_clock_is_suspect(&store->clock);
    if (has_jumped && !store->clock_alarm) {
        store_log(store, LOG_ERROR, CLOCK_ALARM);
    } else if (!has_jumped && store->clock_alarm) {
        store_log(store, LOG_INFO, "the clock is trusted again");
    }
    store->clock_alarm = has_jumped;
}

static void upkeep(void *context)
{
    struct store *store = context;
    watch_clock(store);
    journal_upkeep(store);
    space_upkeep(store);
    portion_upkeep(store);
    sweep_upkeep(store);
    eviction_upkeep(store);
    pace_upkeep(store);
    defrag_upkeep(store);
    quarantine_upkeep(store);
    scrub_upkeep(store);
    raider_upkeep(store);
    store_schedule(store, store->upkeep_timer, UPKEEP_PERIOD);
}

void store_start(struct store *store)
{
    store->running = true;
    store->journal.last_record_at = store_steady(store);
    history_begin(store);
    journal_start(store);
    portion_start(store);
    sweep_start(store);
    rewrite_start(store);
    eviction_start(store);
    raider_start(store);
    space_upkeep(store);

    store->upkeep_timer = store->env->timer_new(store->env, upkeep, store);
    store_schedule(store, store->upkeep_timer, 0);
}

bool store_close(struct store *store)
{
    bool committed = true;
    if (store->running) {
        store->running = false;
        raider_stop(store);
        committed = journal_finish(store);
        raider_stop(store);

        struct timer *timers[] = {store->upkeep_timer,  store->journal.timer,  store->sweep.timer,
                                  store->rewrite.timer, store->eviction.timer, store->raider.timer,
                                  store->portion.timer};
        for (size_t i = 0; i < COUNT_OF(timers); i++) {
            store->env->timer_free(timers[i]);
        }
    }
    free_store(store);
    return committed;
}

const struct namespace_config *store_config(const struct store *store)
{
    return store->config;
}

uint64_t store_now_ms(struct store *store)
{
    const struct group *group = &store->journal.group;
    return group->depth > 0 ? group->now_ms : store->env->wall_ns(store->env) / MILLISECOND;
}

uint64_t store_last_stamp(const struct store *store)
{
    return store->clock.last;
}

void store_trust_clock(struct store *store)
{
    hybrid_clock_confirm(&store->clock);
}

static const char *write_alarm(struct store *store)
{
    if (store->journal.broken) {
        return store->journal.breakage.message;
    }

    const char *alarm = space_alarm(store);
    if (alarm != NULL) {
        return alarm;
    }
    return store->journal.is_failing ? store->journal.failure.message : NULL;
}

static const char *damage_alarm(const struct store *store)
{
    if (store->damage.alarm[0] != '\0') {
        return store->damage.alarm;
    }
    return store->ledger.lost > 0 ? "records were lost to damage; `tombship inspect` lists them"
                                  : NULL;
}

void store_get_stats(struct store *store, struct store_stats *stats)
{
    *stats = store->stats;
    stats->records = store->ledger.live;
    stats->tombstones = store->ledger.tombstones;
    stats->segments = store->segments.by_id.count;
    stats->disk_bytes = store->segments.disk_bytes;
    stats->live_bytes = store->segments.needed_bytes;
    stats->index_bytes = index_bytes(&store->ledger.index) + store->ledger.sets.bytes;
    stats->memory_bytes = space_memory_bytes(store);
    stats->unerased_since = store->defrag.unerased_since;
    stats->write_alarm = write_alarm(store);
    stats->damage_alarm = damage_alarm(store);
    stats->clock_alarm = hybrid_clock_is_suspect(&store->clock) ? CLOCK_ALARM : NULL;

    struct buffer marks = {0};
    marks_encode(&store->history.marks, &marks);
    stats->marks_bytes = marks.size;
    buffer_free(&marks);
}
