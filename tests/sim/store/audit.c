#include "tests/sim/snapshot.h"
#include "tests/sim/store/simulation.h"

#include <inttypes.h>
#include <stdio.h>

/* How long an expired record may still be counted. */
#define EXPIRY_LAG_MS 300

#define SCAN_BATCH 5

static bool is_in_set(size_t key, const size_t *set)
{
    return set == NULL || key % REFERENCE_SETS == *set;
}

static bool read_entry(const struct simulation *simulation, struct rig *rig, size_t key,
                       struct store_access *access, struct reference_entry *entry)
{
    struct record record;
    enum store_result result = rig_read(rig, &simulation->keys[key].digest, access, &record);
    if (result == STORE_FAILED) {
        simulation_excuse(simulation, "a read", &access->error);
        return false;
    }

    *entry = (struct reference_entry){0};
    if (result == STORE_OK && !reference_parse(key, &record, entry)) {
        simulation_fail("%s has bytes that nobody wrote", reference_key(key));
    }
    if (result == STORE_OK && !reference_is_live(entry, store_now_ms(rig->store))) {
        simulation_fail("%s is served after its deadline", reference_key(key));
    }
    return true;
}

/* A group can be durable a while before its reply comes. */
static const struct reference *durable_state(const struct simulation *simulation)
{
    for (size_t i = simulation->waiting.count; i-- > 0;) {
        const struct group *group = simulation->waiting.items[i];
        if (store_may_reply(simulation->rig->store, group->waiter.commit)) {
            return &group->after;
        }
    }
    return &simulation->acknowledged;
}

void audit_read(struct simulation *simulation, size_t key, bool may_block)
{
    struct rig *rig = simulation->rig;
    struct store_access access = {.may_block = may_block};
    struct reference_entry found;

    simulation_note(simulation, "get %s", reference_key(key));
    simulation->may_block = may_block;
    bool was_read = read_entry(simulation, rig, key, &access, &found);
    simulation->may_block = false;
    if (!was_read) {
        return;
    }

    uint64_t now_ms = simulation_now_ms(simulation);
    const struct reference_entry *expected = &simulation->visible.entries[key];
    if (!reference_entries_agree(&found, expected, now_ms)) {
        simulation_fail("%s has value %u, and should have %u", reference_key(key), found.value,
                        expected->value);
    }

    if (rig->config.commit == COMMIT_DEVICE && store_may_reply(rig->store, access.commit) &&
        !reference_entries_agree(&found, &durable_state(simulation)->entries[key], now_ms)) {
        simulation_fail("a read of %s may show a write that is not durable", reference_key(key));
    }
}

void audit_count(struct simulation *simulation, const size_t *set)
{
    struct slice name = reference_set(set == NULL ? 0 : *set);
    uint64_t count = rig_count(simulation->rig, set == NULL ? NULL : &name);

    uint64_t now_ms = simulation_now_ms(simulation);
    uint64_t least = 0;
    uint64_t most = 0;
    for (size_t key = 0; key < REFERENCE_KEYS; key++) {
        const struct reference_entry *entry = &simulation->visible.entries[key];
        least += is_in_set(key, set) && reference_is_live(entry, now_ms);
        most +=
            is_in_set(key, set) && (reference_is_live(entry, now_ms - EXPIRY_LAG_MS) ||
                                    simulation->unseen_deadlines_ms[key] > now_ms - EXPIRY_LAG_MS);
    }

    if (count < least || count > most) {
        simulation_fail("the count is %" PRIu64 ", and should be from %" PRIu64 " to %" PRIu64,
                        count, least, most);
    }
}

static size_t key_of_digest(const struct simulation *simulation, const struct digest *digest)
{
    for (size_t key = 0; key < REFERENCE_KEYS; key++) {
        if (digest_equal(digest, &simulation->keys[key].digest)) {
            return key;
        }
    }
    simulation_fail("a scan returned a key that nobody wrote");
}

void audit_scan(struct simulation *simulation, const size_t *set)
{
    struct slice name = reference_set(set == NULL ? 0 : *set);
    struct store_access access = {0};
    unsigned seen[REFERENCE_KEYS] = {0};
    uint64_t cursor = 0;

    do {
        struct digest digests[SCAN_BATCH];
        size_t count = COUNT_OF(digests);
        cursor = store_scan(simulation->rig->store, cursor, set == NULL ? NULL : &name, &access,
                            digests, &count);
        for (size_t i = 0; i < count; i++) {
            seen[key_of_digest(simulation, &digests[i])]++;
        }
    } while (cursor != 0);

    uint64_t now_ms = simulation_now_ms(simulation);
    for (size_t key = 0; key < REFERENCE_KEYS; key++) {
        unsigned expected =
            is_in_set(key, set) && reference_is_live(&simulation->visible.entries[key], now_ms);
        if (seen[key] != expected) {
            simulation_fail("a scan returned %s %u times", reference_key(key), seen[key]);
        }
    }
}

void audit_erasure(const struct simulation *simulation, const struct reference *reference)
{
    struct sim_file_view view;
    for (size_t at = 0; sim_disk_next_file(simulation->rig->disk, &at, &view);) {
        size_t key = 0;
        uint32_t value = 0;
        while (reference_find_spelling(&view.bytes, &key, &value)) {
            if (value <= reference->entries[key].deleted_up_to) {
                simulation_fail("%s still holds the deleted value %u of %s", view.path, value,
                                reference_key(key));
            }
        }
    }
}

static size_t count_differences(const struct reference *found, const struct reference *expected,
                                uint64_t now_ms, bool prints)
{
    size_t count = 0;
    for (size_t key = 0; key < REFERENCE_KEYS; key++) {
        if (reference_entries_agree(&found->entries[key], &expected->entries[key], now_ms)) {
            continue;
        }

        count++;
        if (prints) {
            (void)fprintf(stderr, "%s has value %u, and should have %u\n", reference_key(key),
                          found->entries[key].value, expected->entries[key].value);
        }
    }
    return count;
}

const struct reference *audit_contents(const struct simulation *simulation, struct rig *rig,
                                       const struct outcomes *outcomes)
{
    struct store_stats stats = rig_stats(rig);
    if (stats.damaged > 0 || stats.damage_alarm != NULL) {
        simulation_fail("the store reports damage where there is none: %s",
                        stats.damage_alarm == NULL ? "no alarm" : stats.damage_alarm);
    }

    struct reference found;
    for (size_t key = 0; key < REFERENCE_KEYS; key++) {
        struct store_access access = {0};
        if (!read_entry(simulation, rig, key, &access, &found.entries[key])) {
            return NULL;
        }
    }

    uint64_t now_ms = store_now_ms(rig->store);
    const struct reference *nearest = NULL;
    size_t fewest = SIZE_MAX;
    for (size_t i = 0; i < outcomes->count; i++) {
        size_t differences = count_differences(&found, &outcomes->items[i], now_ms, false);
        if (differences < fewest) {
            fewest = differences;
            nearest = &outcomes->items[i];
        }
    }

    if (nearest != NULL && fewest > 0) {
        count_differences(&found, nearest, now_ms, true);
        simulation_fail("the store holds none of the %zu possible outcomes", outcomes->count);
    }
    return nearest;
}

void audit_snapshot(struct simulation *simulation)
{
    struct rig *rig = simulation->rig;
    simulation_note(simulation, "restore the snapshot");

    uint64_t seed = sim_random_next(scheduler_random(rig->scheduler));
    simulation->may_block = true;
    struct sim_disk *copy =
        sim_snapshot_copy(simulation->snapshot, rig->disk, RIG_FOLDER, seed, &rig->error);
    simulation->may_block = false;
    store_snapshot_close(simulation->snapshot);
    simulation->snapshot = NULL;
    if (copy == NULL) {
        simulation_excuse(simulation, "a backup", &rig->error);
        return;
    }

    struct rig *restored = rig_new(sim_random_next(&simulation->random));
    restored->config = rig->config;
    rig_replace_disk(restored, copy);
    rig_run(restored, scheduler_now(rig->scheduler));

    if (!rig_open(restored) ||
        audit_contents(simulation, restored, &simulation->snapshot_outcomes) == NULL) {
        simulation_fail("a snapshot cannot be restored: %s", restored->error.message);
    }
    rig_free(restored);
}
