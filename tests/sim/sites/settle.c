/* The end of a history: the faults stop, the operator does what the alarms ask, and the sites must
 * come to rest. */
#include "tests/sim/sites/world.h"

#include <inttypes.h>

#define LOOK_NS (500 * MILLISECOND)
#define SETTLE_LIMIT_NS (60 * SECOND)
#define REST_MAX_NS (8 * SECOND)
#define TIDYING_PERIOD_NS (5 * SECOND)

/* One removes a damaged write, and the next the older version that it had replaced. */
#define RECONCILES_MAX 2

static void heal(struct world *world)
{
    story_tell(&world->story, "---- the faults end ----");

    for (int from = 0; from < world->plan.site_count; from++) {
        struct site *site = &world->sites[from];
        site_heal_disk(site);
        if (site_has_far_clock(site)) {
            site_set_clock(site, world->plan.sites[from].clock_offset_ns);
        }
        site_start(site);

        for (int to = 0; to < world->plan.site_count; to++) {
            network_set_weather(world->network, from, to, WEATHER_CALM);
        }
        site->paused = 0;
        if (world->plan.has_clusters) {
            sim_registry_set_contact(member_registry(site), from, CONTACT_GOOD);
            sim_registry_set_outage(member_registry(site), false);
        }
    }
}

/* A site whose last path was taken away cannot say so. */
static void retire_former_writers(struct world *world)
{
    struct reach reach = {0};
    reach_extend(&reach, &world->plan, false);

    for (int from = 0; from < world->plan.site_count; from++) {
        unsigned former = 0;
        for (int set = 0; set < SET_COUNT; set++) {
            former |= world->ledger->ever.from[set][from] & ~reach.from[set][from];
        }
        for (int to = 0; to < world->plan.site_count; to++) {
            if ((former & BIT(to)) != 0) {
                site_steer(&world->sites[to], STEER_RETIRE, from);
            }
        }
    }
}

/* A cluster's new streams may count records that are about to go. That alarm must end unaided. */
static void answer_withheld(struct world *world, int from, int to, struct finding *at_the_end)
{
    const struct ledger *ledger = world->ledger;

    if (!ledger->has_gained_link && !ledger_has_setback(ledger) &&
        !plan_has(&world->plan, FEATURE_NO_DELETE_LINKS)) {
        finding_set(world->plan.has_clusters ? at_the_end : &world->story.outcome.finding,
                    VIOLATION_WITHHELD, "%s withholds a subtraction at %s, and has no cause to",
                    site_name(from), site_name(to));
        return;
    }

    story_excuse(&world->story, EXCUSE_WITHHELD);
    site_steer(&world->sites[from],
               sim_random_chance(&world->random, 50) ? STEER_SUBTRACT : STEER_REFILL, to);
}

/* Returns how many records the stream has shipped. */
static uint64_t inspect_stream(struct world *world, int from, int to, struct finding *finding)
{
    struct stream_stats stats;
    if (!world_stream_stats(world, from, to, &stats)) {
        return 0;
    }

    if (stats.state == STREAM_PAUSED) {
        site_steer(&world->sites[from], STEER_RESUME, to);
    } else if (stats.withheld > 0 && stats.state == STREAM_SHIPPING) {
        answer_withheld(world, from, to, finding);
    }

    bool is_working = stats.state == STREAM_SHIPPING || stats.state == STREAM_RECONCILING;
    if (!is_working || stats.withheld > 0 || stats.lag_ns > 0) {
        finding_set(finding, VIOLATION_STUCK,
                    "%s>%s is %s, %.3f s behind, %" PRIu64 " withheld: %s", site_name(from),
                    site_name(to), stream_state_name(stats.state),
                    in_seconds((int64_t)stats.lag_ns), stats.withheld,
                    stats.problem == NULL ? "it names no problem" : stats.problem);
    }
    return stats.shipped_records;
}

static void inspect_tombstones(struct site *site, struct finding *finding)
{
    struct store_stats stats;
    store_get_stats(site->store, &stats);
    if (stats.tombstones == 0) {
        return;
    }

    int reason = 0;
    while (reason < HOLD_REASON_COUNT && stats.last_raid.held[reason] == 0) {
        reason++;
    }
    finding_set(finding, VIOLATION_TOMBSTONES, "%s keeps %" PRIu64 " tombstones, held as %s",
                site_name(site->number), stats.tombstones,
                reason == HOLD_REASON_COUNT ? "nothing" : hold_reason_name(reason));
}

/* Returns a number that changes when a record is shipped or a map changes. */
static uint64_t inspect(struct world *world, struct verdict *verdict)
{
    uint64_t movement = 0;

    for (int from = 0; from < world->plan.site_count; from++) {
        struct site *site = &world->sites[from];
        if (world->plan.has_clusters) {
            movement += member_inspect(site, &verdict->finding);
        }
        if (site_plan(site)->is_spare) {
            world->ledger->sites[from].unheld_keys = BIT(KEY_COUNT) - 1;
        } else if (!site_is_ready(site)) {
            finding_set(&verdict->finding, VIOLATION_STUCK, "%s is not ready", site_name(from));
        }
        for (int to = 0; to < world->plan.site_count; to++) {
            movement += inspect_stream(world, from, to, &verdict->finding);
        }

        site_forget_sightings(site);
        bool is_told = world->story.is_told;
        world->story.is_told = false;
        world_watch(site);
        world->story.is_told = is_told;
    }

    oracle_compare_sites(world->ledger, verdict);
    for (int number = 0; number < world->plan.site_count; number++) {
        if (world->sites[number].store != NULL) {
            inspect_tombstones(&world->sites[number], &verdict->finding);
        }
    }
    return movement;
}

void world_await_order(struct world *world)
{
    uint64_t deadline = story_now(&world->story) + SETTLE_LIMIT_NS;
    struct verdict verdict;
    do {
        verdict = (struct verdict){0};
        world_run(world, LOOK_NS);
        inspect(world, &verdict);
    } while (verdict.finding.violation != VIOLATION_NONE && !story_has_failed(&world->story) &&
             story_now(&world->story) < deadline);

    if (!story_has_failed(&world->story)) {
        world->story.outcome.finding = verdict.finding;
    }
}

static bool awaits_deadline(const struct world *world)
{
    for (int number = 0; number < world->plan.site_count; number++) {
        struct store *store = world->sites[number].store;
        if (store != NULL && store_now_ms(store) <= world->last_deadline_ms) {
            return true;
        }
    }
    return false;
}

/* Runs until all has been well for a reconcile period, or the time is up. */
static struct verdict await_rest(struct world *world)
{
    uint64_t began = story_now(&world->story);
    uint64_t restless_at = began;
    uint64_t last_movement = 0;

    for (;;) {
        if ((story_now(&world->story) - began) % TIDYING_PERIOD_NS == 0) {
            retire_former_writers(world);
        }
        world_run(world, LOOK_NS);

        uint64_t now = story_now(&world->story);
        struct verdict verdict = {0};
        uint64_t movement = inspect(world, &verdict);
        if (movement != last_movement) {
            finding_set(&verdict.finding, VIOLATION_NOISE, "records or partitions still move");
        }
        last_movement = movement;

        bool is_well = verdict.finding.violation == VIOLATION_NONE;
        if (!is_well || awaits_deadline(world)) {
            restless_at = now;
        }
        if (story_has_failed(&world->story) ||
            now - restless_at > MIN(world->plan.reconcile_period_ns, REST_MAX_NS) ||
            (!is_well && now - began >= SETTLE_LIMIT_NS)) {
            return verdict;
        }
    }
}

/* After damage, or behind a link without deletes, a split may last until the routine reconcile. */
static bool may_await_reconcile(const struct world *world, enum violation violation)
{
    bool has_cause = plan_has(&world->plan, FEATURE_NO_DELETE_LINKS);
    for (int number = 0; number < world->plan.site_count; number++) {
        has_cause |= world->sites[number].was_damaged;
    }
    return has_cause && plan_has(&world->plan, FEATURE_RARE_RECONCILES) &&
           (violation == VIOLATION_SPLIT || violation == VIOLATION_UNDELIVERED ||
            violation == VIOLATION_MISSED_DELETE);
}

static void reconcile_all(struct world *world)
{
    story_excuse(&world->story, EXCUSE_AWAITS_RECONCILE);
    for (int from = 0; from < world->plan.site_count; from++) {
        for (int to = 0; to < world->plan.site_count; to++) {
            if (world->plan.links[from][to].sets != 0) {
                site_steer(&world->sites[from], STEER_RECONCILE, to);
            }
        }
    }
}

static void tell_holds(void *context, const struct tombstone_report *report)
{
    const struct site *site = context;

    for (size_t i = 0; report != NULL && i < report->hold_count; i++) {
        const struct hold *hold = &report->holds[i];
        story_tell(&site->world->story, "%s holds the tombstone of stamp %.6f as %s: %s, at %.6f",
                   site_name(site->number),
                   in_seconds((int64_t)(report->record.version.stamp - SIM_EPOCH_NS)),
                   hold_reason_name(hold->reason), hold->name == NULL ? "here" : hold->name,
                   hold->time == 0 ? 0 : in_seconds((int64_t)(hold->time - SIM_EPOCH_NS)));
    }
}

static void explain_tombstones(struct world *world)
{
    for (int number = 0; number < world->plan.site_count; number++) {
        struct site *site = &world->sites[number];
        for (int key = 0; key < KEY_COUNT && site->store != NULL; key++) {
            store_explain(site->store, &world->keys[key].digest, tell_holds, site);
        }
    }
    world_run(world, LOOK_NS);
}

void world_settle(struct world *world)
{
    if (story_has_failed(&world->story)) {
        return;
    }
    heal(world);

    struct verdict verdict = await_rest(world);
    for (int round = 0;
         round < RECONCILES_MAX && may_await_reconcile(world, verdict.finding.violation); round++) {
        reconcile_all(world);
        verdict = await_rest(world);
    }
    if (verdict.finding.violation == VIOLATION_TOMBSTONES) {
        explain_tombstones(world);
    }

    struct outcome *outcome = &world->story.outcome;
    if (!story_has_failed(&world->story)) {
        outcome->finding = verdict.finding;
    }
    for (int excuse = 0; excuse < EXCUSE_COUNT; excuse++) {
        for (uint64_t i = 0; i < verdict.excuses[excuse]; i++) {
            story_excuse(&world->story, excuse);
        }
    }
}
