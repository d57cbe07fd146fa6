#include "tests/sim/sites/world.h"

#include <stdlib.h>

#define TICK_NS ASYNC_CHECKPOINT_NS

/* Far above any sound history: past it, something spins. */
#define EVENTS_MAX 3000000

static void note_trouble(struct site *site, uint64_t now)
{
    struct site_notes *notes = &site->world->ledger->sites[site->number];

    if (notes->has_jumped && !site_has_far_clock(site) && now >= site->jump_ends_at) {
        notes->has_jumped = false;
        site_forget_sightings(site);
    }
    if (notes->has_jumped || site->has_sick_disk || site->paused != 0) {
        site->troubled_at = now;
    }
}

static void note_sound_links(struct world *world, int from)
{
    for (int to = 0; to < world->plan.site_count; to++) {
        uint64_t since = network_sound_since(world->network, from, to);
        uint64_t troubled_at = MAX(world->sites[from].troubled_at, world->sites[to].troubled_at);
        struct stream_stats stats;

        if (since != 0 && world_stream_stats(world, from, to, &stats) && stats.withheld == 0) {
            oracle_note_sound_link(world->ledger, from, to, MAX(since, troubled_at));
        }
    }
}

static void tick(void *context)
{
    struct world *world = context;

    for (int number = 0; number < world->plan.site_count; number++) {
        struct site *site = &world->sites[number];
        note_trouble(site, story_now(&world->story));
        world_watch(site);
        if (world->plan.sites[number].is_async && site->store != NULL && !site->has_sick_disk) {
            oracle_note_checkpoint(world->ledger, number);
        }
    }
    for (int from = 0; from < world->plan.site_count && !world->plan.has_clusters; from++) {
        note_sound_links(world, from);
    }

    if (scheduler_event_count(world->story.scheduler) > EVENTS_MAX) {
        finding_set(&world->story.outcome.finding, VIOLATION_STUCK, "the nodes never rest");
    }
    scheduler_add(world->story.scheduler, &world->tick, TICK_NS);
}

static void tell_plan(const struct world *world)
{
    const struct plan *plan = &world->plan;

    for (int from = 0; from < plan->site_count; from++) {
        const struct site_plan *site = &plan->sites[from];
        story_tell(&world->story, "%s: storage %s, commit %s, eligible age %.0f s", site_name(from),
                   site->is_memory ? "memory" : "device", site->is_async ? "async" : "device",
                   in_seconds((int64_t)site->eligible_age_ns));

        if (plan->has_clusters) {
            story_tell(&world->story, "%s is of %s, with %u copies and at least %u",
                       site_name(from), home_name(site->home), plan->copies, plan->min_copies);
        }

        for (int to = 0; to < plan->site_count; to++) {
            if (plan->links[from][to].sets != 0 && plan_is_first_of_home(plan, to)) {
                story_tell(&world->story, "%s ships to %s %s", site_name(from), site_name(to),
                           link_in_words(&plan->links[from][to]).text);
            }
        }
    }
}

static void build_site(struct world *world, int number, enum telling telling)
{
    struct site *site = &world->sites[number];

    site->world = world;
    site->number = number;
    site->process = sim_process_new(world->story.scheduler, site_name(number));
    site->disk = sim_disk_new(sim_random_next(&world->random));
    if (telling == TELL_LOGS) {
        sim_process_print_log(site->process, LOG_DEBUG);
    }
    site_set_clock(site, world->plan.sites[number].clock_offset_ns);
}

struct world *world_new(uint64_t seed, const struct plan *plan, enum telling telling)
{
    struct world *world = memory_new(1, sizeof *world);

    world->story.scheduler = scheduler_new(seed);
    world->story.is_told = telling != TELL_NOTHING;
    world->plan = *plan;
    world->random.state = sim_random_next(scheduler_random(world->story.scheduler));
    world->network = network_new(&world->story);
    world->ledger = oracle_new(&world->story, &world->plan);
    for (int key = 0; key < KEY_COUNT; key++) {
        world->keys[key] = store_key_of(slice_of_text(key_name(key)));
    }
    for (int home = 0; plan->has_clusters && home < HOMES_MAX; home++) {
        world->registries[home] = sim_registry_new(&world->story);
    }
    tell_plan(world);

    for (int number = 0; number < plan->site_count; number++) {
        build_site(world, number, telling);
    }
    for (int number = 0; number < plan->site_count; number++) {
        site_start(&world->sites[number]);
    }

    world->tick = (struct sim_event){.fire = tick, .context = world};
    scheduler_add(world->story.scheduler, &world->tick, TICK_NS);
    return world;
}

struct outcome world_finish(struct world *world)
{
    struct finding finding = world->story.outcome.finding;
    world->story.is_told = false;

    for (int number = 0; number < world->plan.site_count; number++) {
        site_stop(&world->sites[number], STOP_CLEANLY);
    }
    for (int number = 0; number < world->plan.site_count; number++) {
        struct site *site = &world->sites[number];
        sim_process_free(site->process);
        sim_disk_free(site->disk);
        if (site->backup.disk != NULL) {
            sim_disk_free(site->backup.disk);
        }
    }

    struct outcome outcome = world->story.outcome;
    outcome.finding = finding;

    for (int home = 0; world->plan.has_clusters && home < HOMES_MAX; home++) {
        sim_registry_free(world->registries[home]);
    }
    network_free(world->network);
    oracle_free(world->ledger);
    scheduler_free(world->story.scheduler);
    free(world);
    return outcome;
}

static void attend(struct site *site)
{
    if (site->store == NULL) {
        return;
    }
    if (site->has_sick_disk && sim_disk_is_dead(site->disk)) {
        bool has_power = sim_random_chance(&site->world->random, 30);
        site_stop(site, has_power ? STOP_KILL : STOP_POWER_CUT);
    } else if (site_may_have_news(site)) {
        world_watch(site);
    }
}

void world_run(struct world *world, uint64_t duration_ns)
{
    uint64_t deadline = story_now(&world->story) + duration_ns;

    while (!story_has_failed(&world->story) && scheduler_step(world->story.scheduler, deadline)) {
        for (int number = 0; number < world->plan.site_count; number++) {
            attend(&world->sites[number]);
        }
    }
}

void world_rewire(struct world *world, int from, int to, struct link_plan link)
{
    struct link_plan old = world->plan.links[from][to];

    if (sim_random_chance(&world->random, 50)) {
        site_stop(&world->sites[from], STOP_CLEANLY);
    }
    story_tell(&world->story, "%s is set to ship to %s %s", site_name(from), site_name(to),
               link_in_words(&link).text);
    world->plan.links[from][to] = link;
    oracle_note_rewiring(world->ledger, from, to, old);
    site_reload(&world->sites[from]);
    site_start(&world->sites[from]);
}

bool world_stream_stats(const struct world *world, int from, int to, struct stream_stats *stats)
{
    const struct shipper *shipper = world->sites[from].shipper;

    if (shipper == NULL || !plan_is_first_of_home(&world->plan, to)) {
        return false;
    }
    if (world->sites[from].cluster != NULL && plan_share_home(&world->plan, from, to)) {
        shipper_get_copy_stats(shipper, 0, stats);
        return true;
    }
    return world->plan.links[from][to].sets != 0 &&
           shipper_get_stream_stats(shipper, 0, plan_destination_index(&world->plan, from, to),
                                    stats);
}
