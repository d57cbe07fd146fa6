#include "tests/sim/store/simulation.h"

#include <inttypes.h>
#include <stdlib.h>

#define VALUE_SIZE_MIN 16
#define SMALL_VALUE_SIZE_MAX 300
#define GROUP_SIZE_MAX 8
#define HOT_KEYS 6

struct raid {
    struct simulation *simulation;
    bool erase;
    struct reference before;
};

static size_t choose_key(struct simulation *simulation)
{
    bool is_hot = sim_random_chance(&simulation->random, 50);
    return sim_random_below(&simulation->random, is_hot ? HOT_KEYS : REFERENCE_KEYS);
}

/* Points to the set, or is NULL for the whole namespace. */
static const size_t *choose_set(struct simulation *simulation, size_t *set)
{
    *set = sim_random_below(&simulation->random, REFERENCE_SETS + 1);
    return *set == REFERENCE_SETS ? NULL : set;
}

static uint64_t choose_ttl(struct simulation *simulation)
{
    if (sim_random_chance(&simulation->random, 75)) {
        return 0;
    }
    uint64_t most = sim_random_chance(&simulation->random, 50) ? TTL_MAX : 20 * MILLISECOND;
    return sim_random_between(&simulation->random, MILLISECOND, most);
}

/* The writers return whether they wrote. */
static bool write_put(struct simulation *simulation, size_t key, uint64_t ttl_ns,
                      struct store_access *access)
{
    uint64_t now_ms = simulation_now_ms(simulation);
    struct reference_entry old = simulation->visible.entries[key];
    if (!reference_is_live(&old, now_ms)) {
        reference_delete(&old);
    }

    bool is_large = sim_random_chance(&simulation->random, 25);
    uint64_t most = is_large ? simulation->rig->config.max_record_size : SMALL_VALUE_SIZE_MAX;
    struct reference_entry entry = {
        .value = ++simulation->last_value,
        .size = (uint32_t)sim_random_between(&simulation->random, VALUE_SIZE_MIN, most),
        .deleted_up_to = old.deleted_up_to,
        .expires_at_ms = ttl_ns == 0 ? 0 : now_ms + ttl_ns / MILLISECOND,
    };
    reference_spell(key, &entry, &simulation->body);
    simulation_note(simulation, "put %s = value %u, %u bytes, ttl %" PRIu64 "ms",
                    reference_key(key), entry.value, entry.size, ttl_ns / MILLISECOND);

    struct record record = {.kind = RECORD_STRING,
                            .body = buffer_slice(&simulation->body),
                            .expires_at_ms = entry.expires_at_ms};
    if (store_put(simulation->rig->store, &simulation->keys[key], access, &record) != STORE_OK) {
        simulation_excuse(simulation, "a put", &access->error);
        return false;
    }

    entry.generation = record.generation;
    entry.stamp = record.version.stamp;
    if (old.value != 0 && (entry.generation != old.generation + 1 || entry.stamp <= old.stamp)) {
        simulation_fail("the version or generation of %s did not rise", reference_key(key));
    }
    simulation->visible.entries[key] = entry;
    return true;
}

static bool write_delete(struct simulation *simulation, size_t key, struct store_access *access)
{
    static const enum record_kind causes[] = {RECORD_DELETED, RECORD_EMPTIED, RECORD_EXPUNGED};
    enum record_kind cause = causes[sim_random_below(&simulation->random, COUNT_OF(causes))];
    simulation_note(simulation, "%s %s", record_kind_name(cause), reference_key(key));

    enum store_result result =
        store_delete(simulation->rig->store, &simulation->keys[key], cause, access);
    if (result == STORE_FAILED) {
        simulation_excuse(simulation, "a delete", &access->error);
        return false;
    }

    struct reference_entry *entry = &simulation->visible.entries[key];
    if ((result == STORE_OK) != reference_is_live(entry, simulation_now_ms(simulation))) {
        simulation_fail("a delete is wrong about whether %s exists", reference_key(key));
    }
    if (result == STORE_OK) {
        reference_delete(entry);
    }
    return result == STORE_OK;
}

static bool write_truncation(struct simulation *simulation, struct store_access *access)
{
    size_t set = 0;
    bool is_whole = choose_set(simulation, &set) == NULL;
    struct slice name = reference_set(is_whole ? 0 : set);
    uint64_t cutoff = simulation->visible.entries[choose_key(simulation)].stamp;
    simulation_note(simulation, "truncate %s up to %" PRIu64,
                    is_whole ? "all" : slice_printable(name).text, cutoff);

    if (store_truncate(simulation->rig->store, is_whole ? NULL : &name, cutoff, access) !=
        STORE_OK) {
        simulation_excuse(simulation, "a truncation", &access->error);
        return false;
    }

    for (size_t key = 0; key < REFERENCE_KEYS; key++) {
        struct reference_entry *entry = &simulation->visible.entries[key];
        if ((is_whole || key % REFERENCE_SETS == set) && (cutoff == 0 || entry->stamp <= cutoff)) {
            reference_delete(entry);
        }
    }
    return access->commit != 0;
}

void act_put(struct simulation *simulation, size_t key, uint64_t ttl_ns)
{
    struct store_access access = {0};
    if (write_put(simulation, key, ttl_ns, &access)) {
        simulation_await(simulation, &access);
    }
}

static void put_one(struct simulation *simulation)
{
    size_t key = choose_key(simulation);
    act_put(simulation, key, choose_ttl(simulation));
}

static void delete_one(struct simulation *simulation)
{
    struct store_access access = {0};
    if (write_delete(simulation, choose_key(simulation), &access)) {
        simulation_await(simulation, &access);
    }
}

static void truncate_some(struct simulation *simulation)
{
    struct store_access access = {0};
    if (write_truncation(simulation, &access)) {
        simulation_await(simulation, &access);
    }
}

static void write_group(struct simulation *simulation)
{
    struct store_access access = {0};
    bool has_written = false;

    store_begin(simulation->rig->store);
    for (size_t left = sim_random_between(&simulation->random, 2, GROUP_SIZE_MAX); left > 0;
         left--) {
        size_t key = choose_key(simulation);
        uint64_t roll = sim_random_below(&simulation->random, 100);
        if (roll < 70) {
            has_written |= write_put(simulation, key, choose_ttl(simulation), &access);
        } else if (roll < 98) {
            has_written |= write_delete(simulation, key, &access);
        } else {
            has_written |= write_truncation(simulation, &access);
        }
    }
    store_end(simulation->rig->store);

    if (has_written) {
        simulation_await(simulation, &access);
    }
}

static void read_one(struct simulation *simulation)
{
    size_t key = choose_key(simulation);
    audit_read(simulation, key, sim_random_chance(&simulation->random, 20));
}

static void count_some(struct simulation *simulation)
{
    size_t set = 0;
    audit_count(simulation, choose_set(simulation, &set));
}

static void scan_some(struct simulation *simulation)
{
    size_t set = 0;
    audit_scan(simulation, choose_set(simulation, &set));
}

static void on_raided(void *context, const struct raid_report *report, const struct error *error)
{
    struct raid *raid = context;
    struct simulation *simulation = raid->simulation;
    simulation->raids_running--;

    if (error != NULL) {
        simulation_excuse(simulation, "a raid", error);
    } else {
        simulation_note(simulation, "the raid reaped %" PRIu64, report->reaped);
        if (raid->erase) {
            audit_erasure(simulation, &raid->before);
        }
    }
    free(raid);
}

static void start_raid(struct simulation *simulation)
{
    struct raid *raid = memory_new(1, sizeof *raid);
    *raid = (struct raid){simulation, sim_random_chance(&simulation->random, 50),
                          simulation->acknowledged};

    /* A record that is being replaced as its deadline passes was overwritten, and not deleted. */
    if (simulation->waiting.count == 0) {
        reference_expire(&raid->before, simulation_now_ms(simulation));
    }

    simulation_note(simulation, "raid%s", raid->erase ? " and erase" : "");
    simulation->raids_running++;
    store_raid(simulation->rig->store, raid->erase, on_raided, raid);
}

static void toggle_snapshot(struct simulation *simulation)
{
    if (simulation->snapshot != NULL) {
        audit_snapshot(simulation);
        return;
    }

    simulation_note(simulation, "open a snapshot");
    simulation->snapshot = store_snapshot_open(simulation->rig->store);
    simulation->snapshot_outcomes.count = 0;
    LIST_PUSH(simulation->snapshot_outcomes, simulation->acknowledged);

    /* Their replies may be all that is missing. */
    for (size_t i = 0; i < simulation->waiting.count; i++) {
        LIST_PUSH(simulation->snapshot_outcomes, simulation->waiting.items[i]->after);
    }
}

static void wait_briefly(struct simulation *simulation)
{
    simulation_wait(simulation, sim_random_below(&simulation->random, 500 * MICROSECOND));
}

static void wait_for_commits(struct simulation *simulation)
{
    simulation_wait(simulation, sim_random_below(&simulation->random, 20 * MILLISECOND));
}

static void wait_long(struct simulation *simulation)
{
    simulation_wait(simulation, sim_random_below(&simulation->random, 2 * SECOND));
}

static const struct action {
    unsigned weight;
    void (*run)(struct simulation *simulation);
} actions[] = {
    {28, put_one},        {10, delete_one},   {6, write_group},       {2, truncate_some},
    {10, read_one},       {2, count_some},    {2, scan_some},         {3, start_raid},
    {2, toggle_snapshot}, {18, wait_briefly}, {14, wait_for_commits}, {3, wait_long},
};

void act(struct simulation *simulation)
{
    uint64_t total = 0;
    for (size_t i = 0; i < COUNT_OF(actions); i++) {
        total += actions[i].weight;
    }

    const struct action *action = actions;
    for (uint64_t roll = sim_random_below(&simulation->random, total); roll >= action->weight;
         action++) {
        roll -= action->weight;
    }
    action->run(simulation);
}
