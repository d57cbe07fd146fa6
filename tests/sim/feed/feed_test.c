/* Random histories of one real node that feeds a simulated Kafka. FEED_SEEDS says how many, and
 * FEED_SEED runs one alone with its log. */
#include "shipper/shipper.h"
#include "store/replica.h"
#include "tests/sim/disk.h"
#include "tests/sim/feed/kafka.h"
#include "tests/sim/process.h"
#include "tests/unit/unit.h"

#include <stdio.h>
#include <stdlib.h>

#define USUAL_SEEDS 100
#define STEPS 1500
#define KEYS 60
#define TTL_MAX_MS 2000
#define LARGE_VALUE_SIZE 1500
#define SMALL_SIZE_MAX 1000
#define TINY_LOG_SIZE KIB

/* Reconciles that follow each other rest for up to an hour. */
#define SETTLING_TIME_MAX (2 * HOUR)

#define CONFIG                                                                                     \
    "node: {site: east, data-dir: data}\n"                                                         \
    "namespaces:\n"                                                                                \
    "  - {name: default, segment-size: 4KiB, max-record-size: 2KiB, erase-within: 2s,\n"           \
    "     tomb-raider-period: 100ms, tomb-raider-eligible-age: 0}\n"                               \
    "destinations:\n"                                                                              \
    "  - {name: events, kafka: {brokers: nowhere, topic: changes, create-topic: true}}\n"

struct key {
    char name[SIM_KAFKA_KEY_SIZE];
    uint64_t touched_at; /* a stamp at or after its last change, which may have been undone */
};

struct world {
    uint64_t seed;
    struct sim_random random;
    struct scheduler *scheduler;
    struct sim_process *process;
    struct sim_disk *disk;
    struct sim_kafka kafka;
    struct config *config;
    struct shipper *shipper; /* NULL: the node is down */
    struct store *store;
    struct key keys[KEYS];

    /* Late batches and lost topics are put right only a while after they have happened. */
    bool is_treacherous;
    uint64_t checked; /* keys that were found right at the moment when they counted as shipped */
};

static uint64_t below(struct world *world, uint64_t bound)
{
    return sim_random_below(&world->random, bound);
}

static void stop(struct world *world)
{
    shipper_close(world->shipper);
    if (world->store != NULL) {
        store_close(world->store);
    }
    world->shipper = NULL;
    world->store = NULL;
}

static void start(struct world *world)
{
    struct disk *disk = sim_disk_interface(world->disk);
    struct error error;
    sim_disk_revive(world->disk);
    ck_assert(disk->make_folder(disk, "data", &error));

    world->shipper = shipper_new(&(struct shipper_options){
        .env = sim_process_env(world->process),
        .disk = disk,
        .config = world->config,
        .kafka = &world->kafka.driver,
    });
    world->store = shipper_open_store(world->shipper, 0, disk, NULL, NULL, &error);
    ck_assert_msg(world->store != NULL, "seed %d: %s", (int)world->seed, error.message);
    shipper_start(world->shipper);
}

static void ignore_answer(void *context, const struct error *error)
{
    (void)context;
    (void)error;
}

static void steer(struct world *world, enum steering order, uint64_t time)
{
    shipper_steer(world->shipper, order, "events", time, ignore_answer, NULL);
}

/* ---- The oracle ---- */

/* With `unless_expiring`, it does not judge a record whose end is no write of a client's. */
static bool is_right(struct world *world, const struct key *key, bool unless_expiring)
{
    struct digest digest = digest_of(slice_of_text(key->name));
    const struct stored_message *last = sim_kafka_last(&world->kafka, key->name);
    struct store_access access = {0};
    struct record record;
    bool is_known = store_stat_any(world->store, &digest, &access, &record) == STORE_OK;
    if (is_known && unless_expiring &&
        (record.expires_at_ms != 0 || record.kind == RECORD_EXPIRED)) {
        return true;
    }

    if (!is_known || !record_is_live(record.kind)) {
        return last == NULL || !last->is_write;
    }
    return last != NULL && last->is_write && version_compare(last->version, record.version) == 0;
}

/* What counts as shipped must be in the topic at that very moment. */
static void check_position(struct world *world)
{
    for (size_t i = 0; i < KEYS && !world->is_treacherous; i++) {
        const struct key *key = &world->keys[i];
        if (key->touched_at == 0 || !shipper_has_shipped(world->shipper, 0, 0, key->touched_at)) {
            continue;
        }
        if (!is_right(world, key, true)) {
            ck_abort_msg("seed %d: %s counts as shipped, and is not", (int)world->seed, key->name);
        }
        world->checked++;
    }
}

static bool has_settled(struct world *world)
{
    struct store_history history = store_history(world->store);
    bool all_right = history.entries == history.live_records;
    for (size_t i = 0; i < KEYS && all_right; i++) {
        all_right = is_right(world, &world->keys[i], false);
    }
    return all_right;
}

/* ---- What happens ---- */

static void write_key(struct world *world, struct key *key)
{
    static const uint8_t value[LARGE_VALUE_SIZE] = {0};
    struct store_key name = store_key_of(slice_of_text(key->name));
    struct store_access access = {0};
    uint64_t choice = below(world, 100);
    if (choice < 30) {
        store_delete(world->store, &name, choice < 20 ? RECORD_DELETED : RECORD_EXPUNGED, &access);
    } else {
        struct record record = {RECORD_STRING,
                                .body = slice_of(value, choice < 32 ? sizeof value : 20)};
        record.expires_at_ms =
            choice < 80 ? 0 : store_now_ms(world->store) + below(world, TTL_MAX_MS);
        store_put(world->store, &name, &access, &record);
    }
    key->touched_at = store_last_stamp(world->store);
}

static void truncate_set(struct world *world)
{
    struct store_access access = {0};
    struct slice set = key_set(slice_of_text(world->keys[below(world, KEYS)].name));
    store_truncate(world->store, &set, 0, &access);
    for (size_t i = 0; i < KEYS; i++) {
        if (slice_equal(set, key_set(slice_of_text(world->keys[i].name)))) {
            world->keys[i].touched_at = store_last_stamp(world->store);
        }
    }
}

static void restart(struct world *world)
{
    uint64_t choice = below(world, 3);
    if (choice > 0) {
        sim_disk_kill(world->disk);
    }
    stop(world);
    if (choice > 1) {
        sim_disk_cut_power(world->disk, SIM_LOSE_SOME);
    }
    scheduler_run_for(world->scheduler, below(world, SECOND));
    start(world);
}

static void trouble_kafka(struct world *world)
{
    struct sim_kafka *kafka = &world->kafka;
    kafka->is_down = below(world, 6) == 0;
    kafka->failure_percent = below(world, 3) == 0 ? 20 : 0;
    kafka->size_max = below(world, 3) == 0 ? SMALL_SIZE_MAX : MIB;
    kafka->delay_max_ns = below(world, 2) == 0 ? MILLISECOND : 200 * MILLISECOND;
    if (world->is_treacherous && below(world, 8) == 0) {
        kafka->topic.count = 0;
        kafka->has_topic = below(world, 2) == 0;
    }
}

static void give_order(struct world *world)
{
    const enum steering orders[] = {STEER_PAUSE,  STEER_RESUME, STEER_RESUME,
                                    STEER_RESUME, STEER_REWIND, STEER_RECONCILE};
    enum steering order = orders[below(world, COUNT_OF(orders))];
    steer(world, order, world->keys[below(world, KEYS)].touched_at);
}

static void take_step(struct world *world)
{
    uint64_t choice = below(world, 1000);
    if (choice < 700) {
        write_key(world, &world->keys[below(world, KEYS)]);
    } else if (choice < 705) {
        truncate_set(world);
    } else if (choice < 710) {
        restart(world);
    } else if (choice < 715) {
        uint64_t skip = below(world, 10);
        sim_disk_fail_after(world->disk, SIM_ANY_OPERATION, skip, 1 + below(world, 5));
    } else if (choice < 730) {
        trouble_kafka(world);
    } else if (choice < 745) {
        give_order(world);
    } else {
        scheduler_run_for(world->scheduler, below(world, choice < 950 ? MILLISECOND : SECOND));
    }
    check_position(world);
}

static void heal_and_settle(struct world *world)
{
    struct sim_kafka *kafka = &world->kafka;
    kafka->is_down = false;
    kafka->failure_percent = 0;
    kafka->size_max = MIB;
    sim_disk_revive(world->disk);
    steer(world, STEER_RESUME, 0);
    scheduler_run_for(world->scheduler, 10 * SECOND);

    uint64_t patience = world->is_treacherous ? SETTLING_TIME_MAX : 10 * SECOND;
    for (uint64_t waited = 0; !has_settled(world); waited += SECOND) {
        ck_assert_msg(waited < patience, "seed %d: the topic or the tombstones never settle",
                      (int)world->seed);
        scheduler_run_for(world->scheduler, SECOND);
    }
}

static uint64_t run_history(uint64_t seed, bool prints)
{
    struct world world = {.seed = seed, .random = {~seed}, .scheduler = scheduler_new(seed)};
    struct error error;
    world.process = sim_process_new(world.scheduler, "east");
    world.disk = sim_disk_new(seed);
    world.config = config_parse("simulated.yaml", slice_of_text(CONFIG), &error);
    ck_assert_msg(world.config != NULL, "%s", error.message);
    if (prints) {
        sim_process_print_log(world.process, LOG_DEBUG);
    }

    sim_kafka_init(&world.kafka, world.scheduler);
    world.is_treacherous = seed % 3 == 0;
    world.kafka.delivers_late = world.is_treacherous;
    world.config->digest_log_size = below(&world, 2) == 0 ? TINY_LOG_SIZE : MIB;
    sim_disk_settings(world.disk)->cache_miss_percent = 50 * (unsigned)below(&world, 3);
    for (int i = 0; i < KEYS; i++) {
        (void)snprintf(world.keys[i].name, SIM_KAFKA_KEY_SIZE, "set%d:%d", i % 3, i);
    }

    start(&world);
    for (int step = 0; step < STEPS; step++) {
        take_step(&world);
    }
    heal_and_settle(&world);
    stop(&world);

    while (world.kafka.pending > 0) {
        scheduler_run_for(world.scheduler, SECOND);
    }
    sim_kafka_free(&world.kafka);
    config_free(world.config);
    sim_disk_free(world.disk);
    sim_process_free(world.process);
    scheduler_free(world.scheduler);
    return world.checked;
}

START_TEST(the_topic_ends_as_the_store_and_the_position_never_lies)
{
    const char *one = getenv("FEED_SEED");
    const char *count = getenv("FEED_SEEDS");
    if (one != NULL) {
        run_history(strtoull(one, NULL, 10), true);
        return;
    }

    uint64_t checked = 0;
    for (uint64_t seed = count != NULL ? strtoull(count, NULL, 10) : USUAL_SEEDS; seed > 0;
         seed--) {
        checked += run_history(seed, false);
    }
    ck_assert_uint_gt(checked, 0);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, the_topic_ends_as_the_store_and_the_position_never_lies);
}
