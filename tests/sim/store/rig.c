#include "tests/sim/store/rig.h"

#include <stdio.h>
#include <stdlib.h>

struct answer {
    struct rig *rig;
    bool has_come;
    bool is_good;
    struct raid_report *report;
};

struct fetch {
    bool has_come;
    struct rig *rig;
    const struct digest *digest;
    struct store_access *access;
    struct record *record;
    enum store_result result;
};

struct rig *rig_new(uint64_t seed)
{
    struct rig *rig = memory_new(1, sizeof *rig);
    rig->scheduler = scheduler_new(seed);
    rig->process = sim_process_new(rig->scheduler, "store");
    rig->disk = sim_disk_new(sim_random_next(scheduler_random(rig->scheduler)));

    rig->config = (struct namespace_config){
        .name = "default",
        .durable_delete = true,
        .segment_size = SEGMENT_SIZE_MIN,
        .max_record_size = SEGMENT_SIZE_MIN / 2,
        .cache_size = SEGMENT_SIZE_MIN,
        .defrag_lwm_pct = 50,
        .defrag_sleep_ns = MILLISECOND,
        .erase_within_ns = DAY,
        .tomb_raider_period_ns = MINUTE,
        .tomb_raider_sleep_ns = MILLISECOND,
    };
    rig->options = (struct store_options){
        .env = sim_process_env(rig->process),
        .disk = sim_disk_interface(rig->disk),
        .folder = RIG_FOLDER,
        .config = &rig->config,
        .site = "east",
        .max_clock_skew_ns = 30 * SECOND,
    };
    return rig;
}

void rig_free(struct rig *rig)
{
    rig_close(rig);
    sim_disk_free(rig->disk);
    sim_process_free(rig->process);
    scheduler_free(rig->scheduler);
    buffer_free(&rig->read);
    free(rig);
}

void rig_replace_disk(struct rig *rig, struct sim_disk *disk)
{
    sim_disk_free(rig->disk);
    rig->disk = disk;
    rig->options.disk = sim_disk_interface(disk);
}

bool rig_open(struct rig *rig)
{
    rig->store = store_open(&rig->options, &rig->error);
    if (rig->store != NULL && !rig->options.read_only) {
        store_start(rig->store);
    }
    return rig->store != NULL;
}

bool rig_close(struct rig *rig)
{
    bool is_clean = rig->store == NULL || store_close(rig->store);
    rig->store = NULL;
    return is_clean;
}

void rig_kill(struct rig *rig)
{
    sim_disk_kill(rig->disk);
    rig_close(rig);
    sim_disk_revive(rig->disk);
}

void rig_cut_power(struct rig *rig, enum sim_loss loss)
{
    rig_kill(rig);
    sim_disk_cut_power(rig->disk, loss);
}

void rig_run(struct rig *rig, uint64_t duration_ns)
{
    scheduler_run_for(rig->scheduler, duration_ns);
}

struct store_stats rig_stats(struct rig *rig)
{
    struct store_stats stats;
    store_get_stats(rig->store, &stats);
    return stats;
}

static void wait_for(struct rig *rig, const bool *has_come, const char *what)
{
    if (!scheduler_run_until(rig->scheduler, has_come, RIG_PATIENCE)) {
        (void)fprintf(stderr, "the store never answered %s\n", what);
        abort();
    }
}

static void on_answer(void *context, const struct error *error)
{
    struct answer *answer = context;
    answer->has_come = true;
    answer->is_good = error == NULL;
    if (error != NULL) {
        answer->rig->error = *error;
    }
}

bool rig_commit(struct rig *rig, const struct store_access *access)
{
    if (store_may_reply(rig->store, access->commit)) {
        return true;
    }

    struct answer answer = {.rig = rig};
    struct store_waiter waiter = {.done = on_answer, .context = &answer};
    store_await(rig->store, &waiter, access->commit);
    wait_for(rig, &answer.has_come, "a commit");
    return answer.is_good;
}

/* The store's slices would not last while the world runs on. */
static void try_read(struct fetch *fetch)
{
    struct record *record = fetch->record;
    fetch->result = store_get(fetch->rig->store, fetch->digest, fetch->access, record);
    if (fetch->result != STORE_OK) {
        return;
    }

    struct buffer *copy = &fetch->rig->read;
    copy->size = 0;
    buffer_put_slice(copy, record->key);
    buffer_put_slice(copy, record->body);
    record->key.data = copy->data;
    record->body.data = copy->data + record->key.size;
}

static void on_fetched(void *context)
{
    struct fetch *fetch = context;
    fetch->has_come = true;
    if (fetch->digest != NULL) {
        try_read(fetch);
    }
}

enum store_result rig_read(struct rig *rig, const struct digest *digest,
                           struct store_access *access, struct record *record)
{
    struct fetch fetch = {false, rig, digest, access, record, STORE_COLD};
    try_read(&fetch);

    while (fetch.result == STORE_COLD) {
        fetch.has_come = false;
        store_fetch(rig->store, digest, 1, on_fetched, &fetch);
        wait_for(rig, &fetch.has_come, "a fetch");
    }

    if (fetch.result == STORE_FAILED) {
        rig->error = access->error;
    }
    return fetch.result;
}

uint64_t rig_count(struct rig *rig, const struct slice *set)
{
    struct store_access access = {0};
    uint64_t count = 0;

    while (store_count(rig->store, set, &access, &count) == STORE_COLD) {
        struct fetch fetch = {0};
        store_fetch(rig->store, NULL, 0, on_fetched, &fetch);
        wait_for(rig, &fetch.has_come, "a count");
    }
    return count;
}

static void on_raided(void *context, const struct raid_report *report, const struct error *error)
{
    struct answer *answer = context;
    on_answer(answer, error);
    if (error == NULL && answer->report != NULL) {
        *answer->report = *report;
    }
}

bool rig_raid(struct rig *rig, bool erase, struct raid_report *report)
{
    struct answer answer = {.rig = rig, .report = report};
    store_raid(rig->store, erase, on_raided, &answer);
    wait_for(rig, &answer.has_come, "a raid");
    return answer.is_good;
}
