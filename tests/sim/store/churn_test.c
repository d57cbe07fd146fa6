/* So many records that every long job takes many slices, with writes landing between them. */
#include "tests/sim/store/client.h"

#include <stdlib.h>

#define KEYS 12000
#define ROUNDS 1500
#define WRITES_PER_ROUND 40
#define ROUNDS_PER_START 300
#define LARGE_SIZE_MAX (32 * KIB)

struct expectation {
    uint32_t value; /* 0: absent */
    uint64_t expires_at_ms;
};

struct churn {
    struct rig *rig;
    struct sim_random random;
    struct expectation keys[KEYS];
    uint32_t last_value;
    uint8_t body[LARGE_SIZE_MAX];
    bool is_raiding;
};

static struct numbered key_name(size_t key)
{
    return numbered(key % 2 == 0 ? "even:" : "odd:", key);
}

static bool is_live(struct churn *churn, size_t key)
{
    const struct expectation *expected = &churn->keys[key];
    return expected->value != 0 && (expected->expires_at_ms == 0 ||
                                    expected->expires_at_ms > store_now_ms(churn->rig->store));
}

static void write_one(struct churn *churn, struct store_access *access)
{
    struct store *store = churn->rig->store;
    size_t key = sim_random_below(&churn->random, KEYS);
    struct numbered name = key_name(key);
    struct store_key named = store_key_of(slice_of_text(name.text));

    if (sim_random_chance(&churn->random, 25)) {
        enum store_result expected = is_live(churn, key) ? STORE_OK : STORE_ABSENT;
        if (store_delete(store, &named, RECORD_DELETED, access) != expected) {
            ck_abort_msg("a delete is wrong about %s", name.text);
        }
        churn->keys[key].value = 0;
        return;
    }

    uint32_t value = ++churn->last_value;
    size_t most = sim_random_chance(&churn->random, 2) ? LARGE_SIZE_MAX : 100;
    memcpy(churn->body, &value, sizeof value);
    struct record record = {.kind = RECORD_STRING};
    record.body = slice_of(churn->body, sim_random_between(&churn->random, sizeof value, most));
    if (sim_random_chance(&churn->random, 20)) {
        record.expires_at_ms = store_now_ms(store) + sim_random_between(&churn->random, 1, 300);
    }

    if (store_put(store, &named, access, &record) != STORE_OK) {
        ck_abort_msg("%s", access->error.message);
    }
    churn->keys[key] = (struct expectation){value, record.expires_at_ms};
}

static void on_raided(void *context, const struct raid_report *report, const struct error *error)
{
    (void)report;
    struct churn *churn = context;
    ck_assert(error == NULL || error->code != ERROR_DAMAGED);
    churn->is_raiding = false;
}

static void run_round(struct churn *churn, size_t round)
{
    struct rig *rig = churn->rig;
    if (!churn->is_raiding) {
        churn->is_raiding = true;
        store_raid(rig->store, round % 5 == 0, on_raided, churn);
    }

    if (sim_random_below(&churn->random, ROUNDS_PER_START) == 0) {
        client_truncate(rig, "odd", 0);
        for (size_t key = 1; key < KEYS; key += 2) {
            churn->keys[key].value = 0;
        }
    }

    struct store_access access = {0};
    for (size_t i = 0; i < WRITES_PER_ROUND; i++) {
        write_one(churn, &access);
    }
    ck_assert(rig_commit(rig, &access));
}

static void expect_reference(struct churn *churn)
{
    for (size_t key = 0; key < KEYS; key++) {
        struct numbered name = key_name(key);
        struct digest digest = digest_of(slice_of_text(name.text));
        struct store_access access = {.may_block = true};
        struct record record;
        uint32_t value = 0;
        if (store_get(churn->rig->store, &digest, &access, &record) == STORE_OK) {
            memcpy(&value, record.body.data, sizeof value);
        }
        if (value != (is_live(churn, key) ? churn->keys[key].value : 0)) {
            ck_abort_msg("%s has the value %u", name.text, value);
        }
    }
}

START_TEST(churn_under_unpaused_defrag_and_raids_equals_a_reference_map)
{
    struct churn *churn = memory_new(1, sizeof *churn);
    struct rig *rig = rig_new(_i);
    churn->rig = rig;
    churn->random.state = _i;
    rig->config.segment_size = _i % 2 == 0 ? 64 * KIB : 2 * MIB;
    rig->config.max_record_size = LARGE_SIZE_MAX;
    rig->config.defrag_sleep_ns = 0;
    rig->config.tomb_raider_sleep_ns = 0;
    client_open(rig);

    for (size_t round = 1; round <= ROUNDS; round++) {
        run_round(churn, round);
        if (round % ROUNDS_PER_START == 0) {
            expect_reference(churn);
            rig_cut_power(rig, SIM_LOSE_SOME);
            client_open(rig);
            expect_reference(churn);
        }
    }

    rig_run(rig, SECOND);
    client_raid(rig, true);
    uint64_t live = 0;
    for (size_t key = 0; key < KEYS; key++) {
        live += is_live(churn, key);
    }
    ck_assert_uint_eq(rig_count(rig, NULL), live);
    ck_assert_uint_eq(rig_stats(rig).tombstones, 0);
    rig_free(rig);
    free(churn);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, churn_under_unpaused_defrag_and_raids_equals_a_reference_map, 0, 4);
}
