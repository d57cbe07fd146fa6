/* Reads the keys at a node as a client would, and passes what is new to the oracle. */
#include "tests/sim/sites/world.h"

static void tell_sighting(const struct site *site, int key, const struct record *record)
{
    const struct world *world = site->world;
    const char *name = site_name(site->number);

    if (!world->story.is_told) {
        return;
    }
    if (record == NULL) {
        if (world->ledger->sites[site->number].newest_ever[key].write != NO_WRITE) {
            story_tell(&world->story, "    %s has no trace of %s", name, key_name(key));
        }
        return;
    }

    struct write_words words =
        ledger_words(world->ledger, ledger_find(world->ledger, key, record->version));
    if (record_is_live(record->kind)) {
        story_tell(&world->story, "    %s serves %s", name, words.text);
    } else {
        story_tell(&world->story, "    %s has a tombstone (%s) at %s", name,
                   record_kind_name(record->kind), words.text);
    }
}

static void note_unreadable(struct site *site, int key)
{
    oracle_note_unreadable(site->world->ledger, site->number, key);
    site->sightings[key].is_valid = false;
}

/* `record` is the index's view, without a value; NULL if the key is absent. */
static void report(struct site *site, int key, struct record *record, struct store_access *access)
{
    struct ledger *ledger = site->world->ledger;
    struct sighting *last = &site->sightings[key];
    struct sighting seen = {.is_valid = true};
    if (record != NULL) {
        seen = (struct sighting){true, record->kind, record->version};
    }

    bool is_news = !last->is_valid || last->kind != seen.kind ||
                   version_compare(last->version, seen.version) != 0;
    bool is_master = site->cluster != NULL && member_serves(site, key);
    if (!is_news && !is_master) {
        return;
    }
    if (record_is_live(seen.kind) &&
        store_get(site->store, &site->world->keys[key].digest, access, record) != STORE_OK) {
        note_unreadable(site, key);
        return;
    }

    *last = seen;
    if (is_news) {
        tell_sighting(site, key, record);
    }
    if (is_master) {
        oracle_watch_master(ledger, site->number, key, record);
    } else {
        oracle_watch(ledger, site->number, key, record);
    }
}

static void watch_key(struct site *site, int key)
{
    struct world *world = site->world;

    if (!member_holds(site, key)) {
        oracle_note_unheld(world->ledger, site->number, key);
        site->sightings[key].is_valid = false;
        return;
    }
    world->ledger->sites[site->number].unheld_keys &= ~BIT(key);

    /* Its error is left unset: that is large, and this runs after every job. */
    struct store_access access;
    access.may_block = true;
    access.commit = 0;

    struct record record = {0};
    enum store_result result =
        store_stat_any(site->store, &world->keys[key].digest, &access, &record);
    if (result == STORE_FAILED) {
        note_unreadable(site, key);
    } else if (store_may_reply(site->store, access.commit)) {
        report(site, key, result == STORE_OK ? &record : NULL, &access);
    }
}

static void note_clocks(struct world *world)
{
    uint64_t *latest_ms = &world->ledger->latest_clock_ms;

    for (int number = 0; number < world->plan.site_count; number++) {
        uint64_t clock_ns = SIM_EPOCH_NS + story_now(&world->story) +
                            (uint64_t)world->sites[number].believed_offset_ns;
        *latest_ms = MAX(*latest_ms, clock_ns / MILLISECOND + 1);
    }
}

/* With `commit: async`, a failed commit undoes what was shown already. */
static void note_failed_commits(struct site *site)
{
    struct store_stats stats;
    store_get_stats(site->store, &stats);

    if (stats.commit_failures != site->commit_failures) {
        site->commit_failures = stats.commit_failures;
        oracle_note_unsynced_loss(site->world->ledger, site->number);
        site_forget_sightings(site);
    }
}

/* A flipped bit costs a node its marks only when it comes across it. */
static void note_found_damage(struct site *site)
{
    struct store_stats stats;
    store_get_stats(site->store, &stats);

    if (stats.damaged != site->damage_found) {
        site->damage_found = stats.damaged;
        oracle_note_damage(site->world->ledger, site->number);
        site_forget_sightings(site);
    }
}

static uint64_t duty_of(const struct site *site)
{
    if (site->cluster == NULL) {
        return 0;
    }
    struct cluster_view view = cluster_view(site->cluster);
    return view.has_lease ? view.map->version : 0;
}

void world_watch(struct site *site)
{
    if (site->store == NULL) {
        return;
    }

    site->jobs_done = sim_process_jobs_done(site->process);
    site->watched_duty = duty_of(site);
    site->is_known_intact |= site->watched_duty != 0;
    if (site_plan(site)->is_async) {
        note_failed_commits(site);
    }
    if (site->was_damaged) {
        note_found_damage(site);
    }
    note_clocks(site->world);
    for (int key = 0; key < site->world->plan.key_count; key++) {
        watch_key(site, key);
    }
}

bool site_may_have_news(const struct site *site)
{
    return sim_process_jobs_done(site->process) != site->jobs_done ||
           duty_of(site) != site->watched_duty;
}
