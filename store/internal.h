/* The state that the files of store/ share. Nothing outside that folder includes this. */
#pragma once

#include "base/log.h"
#include "store/checkpoint.h"
#include "store/damage.h"
#include "store/defrag.h"
#include "store/eviction.h"
#include "store/hybrid_clock.h"
#include "store/journal.h"
#include "store/ledger.h"
#include "store/load.h"
#include "store/pace.h"
#include "store/portion.h"
#include "store/quarantine.h"
#include "store/raider.h"
#include "store/rewrite.h"
#include "store/scrub.h"
#include "store/space.h"
#include "store/sweep.h"

struct store {
    struct env *env;
    struct disk *disk;
    struct log *log;
    char *folder;
    const struct namespace_config *config;
    char site_name[NAME_SIZE];
    uint32_t site;
    bool has_peers;
    bool has_feeds;
    bool running; /* between store_start and store_close */
    size_t jobs;
    struct timer *upkeep_timer;
    struct store_listener listener;

    struct hybrid_clock clock;
    struct history history;
    struct segments segments;
    struct ledger ledger;
    struct journal journal;
    struct loader loader;
    struct portion portion;

    struct sweep sweep;
    struct defrag defrag;
    struct rewrite rewrite;
    struct pace pace;
    struct raider raider;
    struct eviction eviction;
    struct space space;
    struct quarantine quarantine;
    struct scrub scrub;
    struct damage damage;

    struct store_stats stats; /* the counters; store_get_stats fills in the rest */
    bool clock_alarm;
};

/* Every job of the store goes through these two, so that closing can wait for them. */
static inline void store_submit(struct store *store, enum lane lane, struct job *job)
{
    store->jobs++;
    store->env->submit(store->env, lane, job);
}

static inline void store_job_ended(struct store *store)
{
    store->jobs--;
}

static inline uint64_t store_steady(const struct store *store)
{
    return store->env->steady_ns(store->env);
}

/* Starts a timer, unless the store is closing. */
static inline void store_schedule(struct store *store, struct timer *timer, uint64_t delay_ns)
{
    if (store->running) {
        store->env->timer_start(timer, delay_ns);
    }
}

#define store_log(store, level, format, ...)                                                       \
    log_write((store)->log, level, "namespace %s: " format, (store)->config->name, ##__VA_ARGS__)
