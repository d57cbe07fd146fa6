#include "tests/sim/sites/history.h"

#include "tests/sim/sites/turn.h"

#define WARM_UP_NS (2 * SECOND)
/* Leases make things take longer in a cluster. */
#define CLUSTER_SLOWNESS 2
#define CRASH_LOOP_RESTARTS 10
#define FORGETTING_ROUNDS 3
#define FORGETTING_ROUND_NS (500 * MILLISECOND)

static void put(const struct turn *turn)
{
    client_put(turn->site, turn->key, 0);
}

/* Writes that share a commit, and whose stamps are neighbours. */
static void put_pipelined(const struct turn *turn)
{
    int count = (int)between(turn, 2, 4);
    for (int i = 0; i < count; i++) {
        client_put(turn->site, (turn->key + i) % turn->world->plan.key_count, 0);
    }
}

static void put_with_ttl(const struct turn *turn)
{
    uint64_t ttl_ns = chance(turn, 25) ? LONG_TTL_NS : between(turn, 1, 2500) * MILLISECOND;
    client_put(turn->site, turn->key, ttl_ns);
}

/* Deletes the first key that the site has, from the drawn one on. */
static void remove_key(const struct turn *turn, enum record_kind cause)
{
    int count = turn->world->plan.key_count;
    for (int i = 0; i < count; i++) {
        if (client_delete(turn->site, (turn->key + i) % count, cause) != NO_WRITE) {
            return;
        }
    }
}

static void delete_durably(const struct turn *turn)
{
    remove_key(turn, chance(turn, 90) ? RECORD_DELETED : RECORD_EMPTIED);
}

static void expunge(const struct turn *turn)
{
    remove_key(turn, RECORD_EXPUNGED);
}

static void truncate_keys(const struct turn *turn)
{
    unsigned sets = chance(turn, 40) ? ALL_SETS : BIT(set_of_key(turn->key));
    client_truncate(turn->site, sets, chance(turn, 60) ? 0 : between(turn, 1, 2 * SECOND));
}

/* Records that stay keep a segment alive, with the older copies in it. */
static void add_ballast(const struct turn *turn)
{
    client_fill(turn->site, between(turn, 1, 4), turn->world->plan.value_size_max);
}

static void flood_log(const struct turn *turn)
{
    client_fill(turn->site, 80, 1);
}

static void ignore_report(void *context, const struct raid_report *report,
                          const struct error *error)
{
    (void)context;
    (void)report;
    (void)error;
}

static void raid(const struct turn *turn)
{
    if (turn->site->store != NULL) {
        store_raid(turn->site->store, chance(turn, 20), ignore_report, NULL);
    }
}

/* A delete, and time and raids enough to forget it wherever the rules allow. */
static void delete_and_forget(const struct turn *turn)
{
    struct world *world = turn->world;
    bool erases = chance(turn, 70);

    delete_durably(turn);
    for (int round = 0; round < FORGETTING_ROUNDS; round++) {
        world_run(world, FORGETTING_ROUND_NS);
        for (int site = 0; site < world->plan.site_count; site++) {
            if (world->sites[site].store != NULL) {
                store_raid(world->sites[site].store, erases, ignore_report, NULL);
            }
        }
    }
}

/* Of the one link, of both directions, or of all the links of the site. */
static void spread_weather(const struct turn *turn, enum weather weather)
{
    struct world *world = turn->world;
    int site = turn->site->number;
    uint64_t extent = between(turn, 1, 3);

    for (int other = 0; other < world->plan.site_count; other++) {
        if (other == site || (extent < 3 && other != turn->other)) {
            continue;
        }
        if (world->plan.links[site][other].sets != 0) {
            network_set_weather(world->network, site, other, weather);
        }
        if (extent > 1 && world->plan.links[other][site].sets != 0) {
            network_set_weather(world->network, other, site, weather);
        }
    }
}

static void storm(const struct turn *turn)
{
    spread_weather(turn, chance(turn, 25) ? WEATHER_SLOW : WEATHER_STORMY);
}

static void narrow(const struct turn *turn)
{
    spread_weather(turn, WEATHER_NARROW);
}

static void cut(const struct turn *turn)
{
    spread_weather(turn, (enum weather)between(turn, WEATHER_REFUSED, WEATHER_HELD));
}

static void calm(const struct turn *turn)
{
    spread_weather(turn, WEATHER_CALM);
}

static void replay(const struct turn *turn)
{
    network_replay(turn->world->network, between(turn, 1, 20));
}

static void mostly_start(const struct turn *turn)
{
    if (chance(turn, 70)) {
        site_start(turn->site);
    }
}

static void restart(const struct turn *turn)
{
    site_stop(turn->site, chance(turn, 50) ? STOP_CLEANLY : STOP_KILL);
    mostly_start(turn);
}

/* Enough starts that their origins are folded. */
static void loop_crashes(const struct turn *turn)
{
    for (int i = 0; i < CRASH_LOOP_RESTARTS; i++) {
        site_restart(turn->site, STOP_KILL);
        world_run(turn->world, between(turn, 1, 30 * MILLISECOND));
        if (chance(turn, 20)) {
            put(turn);
        }
    }
}

static void cut_power(const struct turn *turn)
{
    struct site *site = turn->site;

    if (site->store != NULL && chance(turn, 50)) {
        story_tell(&turn->world->story, "%s will die in a coming call to its disk",
                   site_name(site->number));
        site->has_sick_disk = true;
        sim_disk_kill_after(site->disk, SIM_ANY_CHANGE, between(turn, 0, 8));
        return;
    }
    site_stop(site, chance(turn, 70) ? STOP_POWER_CUT : STOP_POWER_CUT_LOSING_ALL);
    mostly_start(turn);
}

static void sicken_disk(const struct turn *turn)
{
    struct site *site = turn->site;

    site->has_sick_disk = true;
    if (chance(turn, 20)) {
        story_tell(&turn->world->story, "%s has a full disk", site_name(site->number));
        sim_disk_settings(site->disk)->capacity = sim_disk_used_bytes(site->disk) + 1;
        return;
    }

    uint64_t skip = between(turn, 0, 6);
    uint64_t count = chance(turn, 70) ? 1 : between(turn, 2, 30);
    story_tell(&turn->world->story, "%s has a disk that fails %u calls", site_name(site->number),
               (unsigned)count);
    sim_disk_fail_after(site->disk, chance(turn, 70) ? SIM_ANY_CHANGE : SIM_ANY_OPERATION, skip,
                        count);
}

static void recover(const struct turn *turn)
{
    struct site *site = turn->site;

    site_heal_disk(site);
    if (turn->world->plan.has_clusters) {
        sim_registry_set_contact(member_registry(site), site->number, CONTACT_GOOD);
        sim_registry_set_outage(member_registry(site), false);
    }
    if (site_has_far_clock(site) && chance(turn, 50)) {
        site_set_clock(site, turn->world->plan.sites[site->number].clock_offset_ns);
    }
    site_start(site);
}

/* With clusters, the last copy of a write is never lost, so no loss has an excuse. */
static bool may_lose_data(const struct turn *turn)
{
    return !turn->world->plan.has_clusters || member_may_lose_data(turn->site);
}

static void damage(const struct turn *turn)
{
    if (may_lose_data(turn)) {
        site_damage(turn->site);
        mostly_start(turn);
    }
}

static void wipe(const struct turn *turn)
{
    if (chance(turn, 40)) {
        put(turn);
        world_run(turn->world, between(turn, 1, 10 * MILLISECOND));
    }
    if (may_lose_data(turn)) {
        site_wipe(turn->site, chance(turn, 70) ? "" : NAMESPACE_FOLDER);
        mostly_start(turn);
    }
}

static void back_up_or_restore(const struct turn *turn)
{
    if (turn->site->backup.disk == NULL || chance(turn, 25)) {
        site_back_up(turn->site, chance(turn, 50));
    } else if (may_lose_data(turn)) {
        site_restore(turn->site);
        mostly_start(turn);
    }
}

/* Mostly as an operator would: of a site that is out of reach. */
static void retire(const struct turn *turn)
{
    struct world *world = turn->world;
    int gone = turn->site->number;
    bool by_all = chance(turn, 50);

    /* The last write may arrive or not, and with or without its marks. */
    if (chance(turn, 60)) {
        put(turn);
        world_run(world, between(turn, 1, 10 * MILLISECOND));
    }

    for (int other = 0; other < world->plan.site_count; other++) {
        if (other != gone && (by_all || other == turn->other)) {
            if (chance(turn, 85)) {
                network_set_weather(world->network, gone, other, WEATHER_REFUSED);
                network_set_weather(world->network, other, gone, WEATHER_REFUSED);
            }
            site_steer(&world->sites[other], STEER_RETIRE, gone);
        }
    }
}

/* Only the clock of the first site goes far: two that agree confirm each other. A node without
 * destinations trusts its clock, so that one does not. */
static void jump_clock(const struct turn *turn)
{
    const struct plan *plan = &turn->world->plan;
    bool has_peers = plan_destination_index(plan, turn->site->number, plan->site_count) > 0;

    if (turn->site->number == 0 && has_peers && !plan_has(plan, FEATURE_REWIRING) &&
        !plan_has(plan, FEATURE_MEMBERSHIP) && chance(turn, 80)) {
        site_set_clock(turn->site, YEAR_NS);
        return;
    }
    site_set_clock(turn->site,
                   (int64_t)between(turn, 0, 2 * SMALL_JUMP_NS) - (int64_t)SMALL_JUMP_NS);
}

static void steer(const struct turn *turn)
{
    enum steering order = (enum steering)between(turn, STEER_PAUSE, STEER_RECONCILE);

    if ((turn->site->paused & BIT(turn->other)) != 0 && chance(turn, 70)) {
        order = STEER_RESUME;
    }
    if (turn->world->plan.links[turn->site->number][turn->other].sets != 0) {
        site_steer(turn->site, order, turn->other);
    }
}

static void rewire(const struct turn *turn)
{
    struct link_plan link = {0};

    if (chance(turn, 75)) {
        link = plan_draw_link(&turn->world->plan, turn->random);
    }
    world_rewire(turn->world, turn->site->number, turn->other, link);
}

static const struct step {
    void (*take)(const struct turn *turn);
    unsigned weight;
    enum feature feature;
} steps[] = {
    {put, 28, FEATURE_NONE},
    {put_pipelined, 10, FEATURE_NONE},
    {delete_durably, 30, FEATURE_NONE},
    {delete_and_forget, 5, FEATURE_NONE},
    {add_ballast, 5, FEATURE_NONE},
    {raid, 8, FEATURE_NONE},
    {calm, 14, FEATURE_NONE},
    {recover, 20, FEATURE_NONE},
    {put_with_ttl, 15, FEATURE_TTLS},
    {truncate_keys, 5, FEATURE_TRUNCATIONS},
    {expunge, 4, FEATURE_EXPUNGES},
    {flood_log, 2, FEATURE_TINY_LOG},
    {storm, 6, FEATURE_STORMS},
    {narrow, 6, FEATURE_PROXIES},
    {cut, 7, FEATURE_CUTS},
    {replay, 8, FEATURE_REPLAYS},
    {restart, 6, FEATURE_RESTARTS},
    {loop_crashes, 3, FEATURE_CRASH_LOOPS},
    {cut_power, 6, FEATURE_POWER_CUTS},
    {sicken_disk, 6, FEATURE_DISK_ERRORS},
    {damage, 3, FEATURE_DAMAGE},
    {wipe, 3, FEATURE_WIPES},
    {back_up_or_restore, 12, FEATURE_RESTORES},
    {retire, 3, FEATURE_RETIREMENTS},
    {jump_clock, 3, FEATURE_CLOCK_JUMPS},
    {steer, 8, FEATURE_STEERING},
    {rewire, 4, FEATURE_REWIRING},
    {step_pause_node, 4, FEATURE_PAUSES},
    {step_depose_master, 6, FEATURE_PAUSES},
    {step_trouble_etcd, 7, FEATURE_ETCD_FAULTS},
    {step_lose_etcd, 4, FEATURE_ETCD_LOSS},
    {step_change_membership, 10, FEATURE_MEMBERSHIP},
};

static const struct step *draw_step(const struct plan *plan, struct sim_random *random)
{
    const struct step *drawn = NULL;
    unsigned total = 0;

    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        if (plan_has(plan, steps[i].feature)) {
            total += steps[i].weight;
            drawn = sim_random_below(random, total) < steps[i].weight ? &steps[i] : drawn;
        }
    }
    return drawn;
}

/* Steps come in bursts, which race with commits and batches, and with lulls, in which tombstones
 * are reaped. */
static uint64_t draw_pause(struct sim_random *random)
{
    static const uint64_t longest_ns[] = {
        MILLISECOND,       MILLISECOND,       20 * MILLISECOND,  20 * MILLISECOND,
        100 * MILLISECOND, 200 * MILLISECOND, 400 * MILLISECOND, 1600 * MILLISECOND,
    };
    return sim_random_below(random, longest_ns[sim_random_below(random, COUNT_OF(longest_ns))]);
}

static void take_step(struct world *world, struct sim_random *random)
{
    int count = world->plan.site_count;
    int site = (int)sim_random_below(random, (uint64_t)count);
    struct turn turn = {.world = world, .random = random, .site = &world->sites[site]};

    turn.other = (site + (int)sim_random_between(random, 1, (uint64_t)count - 1)) % count;
    turn.key = (int)sim_random_below(random, (uint64_t)world->plan.key_count);
    draw_step(&world->plan, random)->take(&turn);
    world_run(world, draw_pause(random) * (world->plan.has_clusters ? CLUSTER_SLOWNESS : 1));
}

static void tell_features(const struct world *world)
{
    struct buffer names = {0};

    buffer_printf(&names, "%s, reconcile period %.0f s, with:", topology_name(world->plan.topology),
                  in_seconds((int64_t)world->plan.reconcile_period_ns));
    for (int feature = FEATURE_NONE + 1; feature < FEATURE_COUNT; feature++) {
        if (plan_has(&world->plan, feature)) {
            buffer_printf(&names, " %s", feature_name(feature));
        }
    }
    story_tell(&world->story, "%s", (const char *)names.data);
    buffer_free(&names);
}

struct outcome history_run(uint64_t seed, const struct history_options *options)
{
    struct sim_random random = {seed};
    struct plan plan = options->has_clusters ? plan_draw_clusters(&random, &options->limits)
                                             : plan_draw(&random, &options->limits);
    struct world *world = world_new(sim_random_next(&random), &plan, options->telling);

    tell_features(world);
    if (plan.has_clusters) {
        world_await_order(world);
    }
    world_run(world, sim_random_chance(&random, 85) ? WARM_UP_NS : 1);
    for (unsigned i = 0; i < options->steps && !story_has_failed(&world->story); i++) {
        take_step(world, &random);
    }

    world_settle(world);

    /* What the disks hold must agree with what the nodes showed. */
    for (int site = 0; site < plan.site_count && !story_has_failed(&world->story); site++) {
        site_restart(&world->sites[site], STOP_POWER_CUT);
    }
    return world_finish(world);
}
