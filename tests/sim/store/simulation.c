#include "tests/sim/store/simulation.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define START_ATTEMPTS_MAX 100
#define ERROR_BURST_MAX 12
#define MIXED_FAULT_PERCENT 4
#define MIXED_FAULT_DISTANCE 40
#define RESTART_PERCENT 2

/* What a store may take to notice that its disk works again. */
#define RECOVERY_TIME SECOND

void simulation_note(const struct simulation *simulation, const char *format, ...)
{
    if (!simulation->scenario.trace) {
        return;
    }

    uint64_t now = scheduler_now(simulation->rig->scheduler);
    (void)fprintf(stderr, "%4" PRIu64 ".%06" PRIu64 " ", now / SECOND, now % SECOND / MICROSECOND);

    va_list arguments;
    va_start(arguments, format);
    (void)vfprintf(stderr, format, arguments);
    va_end(arguments);
    (void)fputc('\n', stderr);
}

_Noreturn void simulation_fail(const char *format, ...)
{
    (void)fputs("WRONG: ", stderr);

    va_list arguments;
    va_start(arguments, format);
    (void)vfprintf(stderr, format, arguments);
    va_end(arguments);

    (void)fputc('\n', stderr);
    abort();
}

uint64_t simulation_now_ms(const struct simulation *simulation)
{
    return store_now_ms(simulation->rig->store);
}

void simulation_excuse(const struct simulation *simulation, const char *what,
                       const struct error *error)
{
    const struct sim_disk *disk = simulation->rig->disk;
    bool has_failed = sim_disk_is_dead(disk) || sim_disk_failure_count(disk) > 0;

    simulation_note(simulation, "%s fails: %s", what, error->message);
    if (!(error->code == ERROR_IO && has_failed) &&
        !(error->code == ERROR_FULL && simulation->has_been_full) &&
        !(error->code == ERROR_BUSY && simulation->may_block)) {
        simulation_fail("%s failed for no reason: %s", what, error->message);
    }
}

void simulation_wait(struct simulation *simulation, uint64_t duration_ns)
{
    struct rig *rig = simulation->rig;
    uint64_t deadline = scheduler_now(rig->scheduler) + duration_ns;
    while (!sim_disk_is_dead(rig->disk) && scheduler_step(rig->scheduler, deadline)) {
    }
}

static void on_commit(void *context, const struct error *error)
{
    struct group *group = context;
    struct simulation *simulation = group->simulation;

    size_t index = 0;
    while (simulation->waiting.items[index] != group) {
        index++;
    }
    simulation->waiting.count--;
    for (; index < simulation->waiting.count; index++) {
        simulation->waiting.items[index] = simulation->waiting.items[index + 1];
    }

    if (error != NULL) {
        simulation_excuse(simulation, "a commit", error);
        LIST_PUSH(simulation->doubtful, group->after);
        simulation->visible = simulation->acknowledged;
    } else if (group->number > simulation->last_acknowledged) {
        simulation_note(simulation, "group %" PRIu64 " is acknowledged", group->number);
        simulation->last_acknowledged = group->number;
        simulation->acknowledged = group->after;
        simulation->doubtful.count = 0;
    }
    free(group);
}

void simulation_await(struct simulation *simulation, const struct store_access *access)
{
    struct rig *rig = simulation->rig;
    if (rig->config.commit == COMMIT_DEVICE && store_may_reply(rig->store, access->commit)) {
        simulation_fail("a write may be answered before it is durable");
    }

    struct group *group = memory_new(1, sizeof *group);
    group->simulation = simulation;
    group->waiter = (struct store_waiter){.done = on_commit, .context = group};
    group->number = ++simulation->last_group;
    group->after = simulation->visible;

    simulation_note(simulation, "group %" PRIu64 " waits", group->number);
    LIST_PUSH(simulation->waiting, group);
    store_await(rig->store, &group->waiter, access->commit);
}

/* Adds every state that the disk may hold now. */
static void list_outcomes(const struct simulation *simulation, struct outcomes *outcomes)
{
    LIST_PUSH(*outcomes, simulation->acknowledged);
    for (size_t i = 0; i < simulation->doubtful.count; i++) {
        LIST_PUSH(*outcomes, simulation->doubtful.items[i]);
    }
    for (size_t i = 0; i < simulation->waiting.count; i++) {
        LIST_PUSH(*outcomes, simulation->waiting.items[i]->after);
    }
}

static void on_disk_operation(void *context, enum sim_operation operation, const char *path)
{
    const struct simulation *simulation = context;
    if (!simulation->may_block && !sim_process_is_on_worker(simulation->rig->process)) {
        simulation_fail("the loop blocks on %s (operation %d)", path, (int)operation);
    }
}

static uint64_t pick(struct simulation *simulation, const uint64_t *choices, size_t count)
{
    return choices[sim_random_below(&simulation->random, count)];
}

#define PICK(simulation, ...)                                                                      \
    pick(simulation, (const uint64_t[]){__VA_ARGS__}, COUNT_OF(((const uint64_t[]){__VA_ARGS__})))

static void configure(struct simulation *simulation)
{
    struct rig *rig = simulation->rig;
    struct namespace_config *config = &rig->config;
    config->commit = sim_random_chance(&simulation->random, 20) ? COMMIT_ASYNC : COMMIT_DEVICE;
    config->segment_size = PICK(simulation, 4 * KIB, 4 * KIB, 8 * KIB, 32 * KIB);
    config->defrag_lwm_pct = PICK(simulation, 0, 25, 50, 50, 75, 99);
    rig->options.has_peers = sim_random_chance(&simulation->random, 30);
    rig->options.has_feeds = simulation->scenario.seed % 3 == 0;
    config->defrag_sleep_ns = PICK(simulation, 0, MILLISECOND, 50 * MILLISECOND);
    config->erase_within_ns = PICK(simulation, 4 * SECOND, 20 * SECOND);
    config->tomb_raider_period_ns = PICK(simulation, 100 * MILLISECOND, SECOND, 5 * SECOND);
    config->tomb_raider_eligible_age_ns = PICK(simulation, 0, 0, 2 * SECOND);
    config->tomb_raider_sleep_ns = PICK(simulation, 0, MILLISECOND);

    for (enum lane lane = 0; lane < LANE_COUNT; lane++) {
        uint64_t usual = PICK(simulation, 20 * MICROSECOND, 200 * MICROSECOND, 3 * MILLISECOND);
        sim_process_set_job_delay(rig->process, lane, usual, 20 * usual);
    }

    struct sim_disk_settings *settings = sim_disk_settings(rig->disk);
    settings->cache_miss_percent = (unsigned)PICK(simulation, 0, 30, 100);
    settings->failed_sync_loss = (enum sim_loss)PICK(simulation, SIM_LOSE_SOME, SIM_LOSE_ALL);
    settings->trace = simulation->scenario.trace;
    settings->observe = on_disk_operation;
    settings->context = simulation;

    if (simulation->scenario.trace) {
        sim_process_print_log(rig->process, LOG_DEBUG);
    }
}

static void plan_fault(struct simulation *simulation, enum fault fault, uint64_t skip)
{
    struct sim_disk *disk = simulation->rig->disk;
    if (fault == FAULT_POWER_CUT || fault == FAULT_KILL) {
        simulation->death = fault;
        sim_disk_kill_after(disk, SIM_ANY_OPERATION, skip);
    } else if (fault == FAULT_ERROR) {
        sim_disk_fail_after(disk, SIM_ANY_OPERATION, skip, 1);
    } else if (fault == FAULT_ERROR_BURST) {
        sim_disk_fail_after(disk, SIM_ANY_OPERATION, skip, 2 + skip % (ERROR_BURST_MAX - 1));
    }
}

static void plan_mixed_fault(struct simulation *simulation)
{
    struct sim_disk *disk = simulation->rig->disk;
    enum fault fault = (enum fault)sim_random_below(&simulation->random, FAULT_COUNT);
    uint64_t distance = sim_random_below(&simulation->random, MIXED_FAULT_DISTANCE);

    if (fault == FAULT_MIXED) {
        simulation_note(simulation, "the disk is nearly full");
        sim_disk_settings(disk)->capacity = 1 + sim_disk_used_bytes(disk) + distance * 100;
        simulation->has_been_full = true;
        return;
    }

    sim_disk_settings(disk)->capacity = 0;
    plan_fault(simulation, fault, distance);
}

/* Ends the process: cleanly, unless the disk is dead. */
static void stop(struct simulation *simulation, bool cuts_power)
{
    struct rig *rig = simulation->rig;
    if (simulation->snapshot != NULL) {
        audit_snapshot(simulation);
    }

    simulation_note(simulation, "the process %s", sim_disk_is_dead(rig->disk) ? "dies" : "stops");
    simulation->may_block = true;
    rig_close(rig);
    simulation->may_block = false;
    if (simulation->waiting.count > 0 || simulation->raids_running > 0) {
        simulation_fail("the store closed without answering all that waited");
    }

    if (sim_disk_is_dead(rig->disk)) {
        cuts_power |= simulation->death == FAULT_POWER_CUT;
        simulation->has_died = true;
        sim_disk_revive(rig->disk);
    }
    if (cuts_power) {
        simulation_note(simulation, "the power is cut");
        sim_disk_cut_power(rig->disk, SIM_LOSE_SOME);
    }
}

static void note_unseen_deadlines(struct simulation *simulation, const struct outcomes *outcomes)
{
    uint64_t now_ms = simulation_now_ms(simulation);
    for (size_t i = 0; i < outcomes->count; i++) {
        for (size_t key = 0; key < REFERENCE_KEYS; key++) {
            uint64_t deadline = outcomes->items[i].entries[key].expires_at_ms;
            uint64_t *latest = &simulation->unseen_deadlines_ms[key];
            *latest = deadline <= now_ms ? MAX(*latest, deadline) : *latest;
        }
    }
}

static bool try_start(struct simulation *simulation)
{
    struct rig *rig = simulation->rig;
    simulation_note(simulation, "the process starts");
    simulation->may_block = true;
    bool is_open = rig_open(rig);
    simulation->may_block = false;
    if (!is_open) {
        if (rig->error.code == ERROR_FULL) {
            simulation_fail("a full disk stops the start: %s", rig->error.message);
        }
        simulation_excuse(simulation, "the start", &rig->error);
        return false;
    }

    bool is_unsettled = rig_stats(rig).write_alarm != NULL;
    struct outcomes outcomes = {0};
    list_outcomes(simulation, &outcomes);
    const struct reference *found = audit_contents(simulation, rig, &outcomes);
    if (found != NULL) {
        /* A client has now seen it, so it must last, unless the store could not write. */
        simulation->acknowledged = *found;
        simulation->visible = *found;
        note_unseen_deadlines(simulation, &outcomes);
        simulation->doubtful.count = 0;
        for (size_t i = 0; is_unsettled && i < outcomes.count; i++) {
            LIST_PUSH(simulation->doubtful, outcomes.items[i]);
        }
    }
    free(outcomes.items);
    return found != NULL;
}

static void start(struct simulation *simulation)
{
    for (size_t attempt = 0; !try_start(simulation); attempt++) {
        if (attempt == START_ATTEMPTS_MAX) {
            simulation_fail("the store does not start: %s", simulation->rig->error.message);
        }
        stop(simulation, false);
    }
}

static void recover_if_dead(struct simulation *simulation)
{
    while (sim_disk_is_dead(simulation->rig->disk)) {
        stop(simulation, false);
        start(simulation);

        /* What the last process left only in the cache has been served by now. */
        if (simulation->death == FAULT_KILL && sim_random_chance(&simulation->random, 50)) {
            simulation->death = FAULT_POWER_CUT;
            simulation_wait(simulation, sim_random_below(&simulation->random, MILLISECOND));
            sim_disk_kill(simulation->rig->disk);
        }
    }
}

/* Restarts without touching the planned fault, unless that has struck. */
static void restart(struct simulation *simulation)
{
    bool is_abrupt = simulation->scenario.fault == FAULT_MIXED ||
                     sim_disk_failure_count(simulation->rig->disk) > 0 || simulation->has_died;
    if (is_abrupt && sim_random_chance(&simulation->random, 60)) {
        simulation->death = (enum fault)PICK(simulation, FAULT_POWER_CUT, FAULT_KILL);
        sim_disk_kill(simulation->rig->disk);
        return;
    }

    stop(simulation, sim_random_chance(&simulation->random, 50));
    start(simulation);
}

static void take_step(struct simulation *simulation)
{
    struct sim_disk *disk = simulation->rig->disk;
    uint64_t failures = sim_disk_failure_count(disk);

    if (simulation->scenario.fault == FAULT_MIXED &&
        sim_random_chance(&simulation->random, MIXED_FAULT_PERCENT)) {
        plan_mixed_fault(simulation);
    }
    act(simulation);

    /* The moments after an error are those in which a crash can do harm. */
    unsigned percent = sim_disk_failure_count(disk) > failures ? 30 : RESTART_PERCENT;
    if (!sim_disk_is_dead(disk) && sim_random_chance(&simulation->random, percent)) {
        restart(simulation);
    }
    recover_if_dead(simulation);
}

static void heal(struct simulation *simulation)
{
    if (simulation->snapshot != NULL) {
        audit_snapshot(simulation);
    }
    recover_if_dead(simulation);

    simulation_note(simulation, "the faults end");
    sim_disk_revive(simulation->rig->disk);
    sim_disk_settings(simulation->rig->disk)->capacity = 0;
    simulation_wait(simulation, RECOVERY_TIME + TTL_MAX);

    /* From here on nothing is excused. */
    sim_disk_reset_counts(simulation->rig->disk);
    simulation->has_been_full = false;
}

/* An idle store, left alone, must erase what was deleted and then forget it. */
static void audit_end(struct simulation *simulation)
{
    struct rig *rig = simulation->rig;
    act_put(simulation, 0, 0);
    reference_expire(&simulation->visible, simulation_now_ms(simulation));
    simulation_wait(simulation, rig->config.erase_within_ns);
    audit_erasure(simulation, &simulation->visible);

    simulation_wait(simulation, rig->config.tomb_raider_eligible_age_ns +
                                    2 * rig->config.tomb_raider_period_ns + SECOND);

    /* The keys of the tombstones go last. */
    simulation_wait(simulation, rig->config.erase_within_ns);
    struct store_stats stats = rig_stats(rig);
    if (stats.tombstones > 0 || stats.unerased_since != 0 || stats.write_alarm != NULL) {
        simulation_fail("an idle store keeps %" PRIu64 " tombstones, unerased since %" PRIu64
                        ", alarm: %s",
                        stats.tombstones, stats.unerased_since,
                        stats.write_alarm == NULL ? "none" : stats.write_alarm);
    }
    audit_count(simulation, NULL);
    audit_scan(simulation, NULL);

    struct reference erased = simulation->visible;
    sim_disk_kill(rig->disk);
    stop(simulation, true);
    audit_erasure(simulation, &erased);
    start(simulation);
    stop(simulation, false);
}

uint64_t simulate(const struct scenario *scenario)
{
    struct simulation simulation = {
        .scenario = *scenario,
        .rig = rig_new(scenario->seed),
        .random = {~scenario->seed},
    };
    for (size_t key = 0; key < REFERENCE_KEYS; key++) {
        simulation.keys[key] = store_key_of(slice_of_text(reference_key(key)));
    }
    configure(&simulation);
    plan_fault(&simulation, scenario->fault, scenario->operation);

    start(&simulation);
    recover_if_dead(&simulation);
    for (uint64_t step = 0; step < scenario->steps; step++) {
        take_step(&simulation);
    }

    uint64_t operations = sim_disk_count(simulation.rig->disk, SIM_ANY_OPERATION);
    heal(&simulation);
    audit_end(&simulation);

    rig_free(simulation.rig);
    buffer_free(&simulation.body);
    free(simulation.waiting.items);
    free(simulation.doubtful.items);
    free(simulation.snapshot_outcomes.items);
    return operations;
}
