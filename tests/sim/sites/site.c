/* The life of a simulated node: its starts and stops, its clock, and the orders that it gets. */
#include "base/memory_disk.h"
#include "config/changes.h"
#include "tests/sim/sites/world.h"

#include <stdio.h>
#include <stdlib.h>

#define JUMP_AFTERMATH_NS (2 * SECOND)

/* A node's share of the smallest digest log, when it has the most namespaces. */
#define TINY_LOG_SIZE (64 * KIB / NAMESPACES_MAX)

void site_tell(const struct site *site, const char *deed)
{
    story_tell(&site->world->story, "%s %s", site_name(site->number), deed);
}

static struct config *make_config(const struct site *site)
{
    const struct plan *plan = &site->world->plan;
    struct buffer text = {0};
    struct error error;

    plan_write_config(plan, site->number, &text);
    struct config *config = config_parse("simulated.yaml", buffer_slice(&text), &error);
    if (config == NULL) {
        fprintf(stderr, "%s\n%s", error.message, (const char *)text.data);
        abort();
    }
    buffer_free(&text);

    if (plan_has(plan, FEATURE_TINY_LOG)) {
        config->digest_log_size = TINY_LOG_SIZE;
    }
    return config;
}

static struct transport *dial(void *context, const struct destination_config *destination,
                              const char *url, struct error *error)
{
    (void)destination;
    (void)error;
    const struct site *site = context;
    int port = (int)strtol(strrchr(url, ':') + 1, NULL, 10);
    return network_connect(site->world->network, site->number, port - FIRST_PORT);
}

static struct shipper *make_shipper(struct site *site)
{
    return shipper_new(&(struct shipper_options){
        .env = sim_process_env(site->process),
        .disk = sim_disk_interface(site->disk),
        .config = site->config,
        .dialer = {dial, site},
    });
}

static bool open_cluster(struct site *site, struct error *error)
{
    struct env *env = sim_process_env(site->process);
    if (!site_plan(site)->is_clustered) {
        return true;
    }

    site->cluster = cluster_open(
        &(struct cluster_options){
            .env = env,
            .disk = sim_disk_interface(site->disk),
            .config = site->config,
            .shipper = site->shipper,
            .registry =
                sim_registry_connect(member_registry(site), site->number, env, &site->is_crashing),
        },
        error);
    return site->cluster != NULL;
}

static void close_node(struct site *site)
{
    struct store *store = site->store;
    struct shipper *shipper = site->shipper;
    bool is_async = site_plan(site)->is_async;

    site->store = NULL;
    site->shipper = NULL;
    network_attach(site->world->network, site->number, NULL);
    site->resumes_at = 0;
    sim_process_pause(site->process, 0);
    network_pause(site->world->network, site->number, 0);
    if (site->cluster != NULL) {
        site->world->story.outcome.activity[ACTIVITY_FAILOVERS] +=
            cluster_view(site->cluster).failovers;
        cluster_close(site->cluster);
        site->cluster = NULL;
    }
    shipper_close(shipper);
    if (store != NULL && (!store_close(store) || site->is_crashing) && is_async) {
        oracle_note_unsynced_loss(site->world->ledger, site->number);
    }

    if (site->memory != NULL) {
        memory_disk_free(site->memory);
        site->memory = NULL;
        oracle_note_new_folder(site->world->ledger, site->number, NULL);
    }
    config_free(site->config);
    site->config = NULL;
}

static bool has_held_nothing(const struct site *site)
{
    const struct knowledge *knowledge = &site->world->ledger->sites[site->number].knowledge;

    for (int key = 0; key < KEY_COUNT; key++) {
        if (knowledge->newest[key].write != NO_WRITE) {
            return false;
        }
    }
    return true;
}

void site_start(struct site *site)
{
    if (site->shipper != NULL || site_plan(site)->is_spare) {
        return;
    }
    site_tell(site, "starts");

    struct disk *disk = sim_disk_interface(site->disk);
    struct error error;
    if (!disk->make_folder(disk, DATA_FOLDER, &error)) {
        site_tell(site, "cannot make its folder");
        return;
    }
    if (site_plan(site)->is_memory) {
        site->memory = memory_disk_new();
        disk = site->memory;
    }

    site->config = make_config(site);
    site->shipper = make_shipper(site);
    site->store = shipper_open_store(site->shipper, 0, disk, NULL, NULL, &error);
    if (site->store == NULL || !open_cluster(site, &error)) {
        site_tell(site, error.message);
        close_node(site);
        return;
    }

    site->world->ledger->sites[site->number].started_at = story_now(&site->world->story);
    site->commit_failures = 0;
    site->damage_found = 0;
    site->began_in_the_future = site_has_far_clock(site) && has_held_nothing(site);
    site_forget_sightings(site);
    network_attach(site->world->network, site->number, site->shipper);
    shipper_start(site->shipper);
    if (site->cluster != NULL) {
        cluster_start(site->cluster);
    }
    world_watch(site);
}

static void count_activity(const struct site *site)
{
    uint64_t *activity = site->world->story.outcome.activity;

    struct store_stats store;
    store_get_stats(site->store, &store);
    activity[ACTIVITY_REAPED] += store.reaped;
    activity[ACTIVITY_FENCED] += store.fenced;
    activity[ACTIVITY_SUBTRACTED] += store.subtracted;
    activity[ACTIVITY_FAILED_COMMITS] += store.commit_failures;
    activity[ACTIVITY_SEGMENTS_REWRITTEN] += store.segments_rewritten;

    struct shipper_stats shipper;
    shipper_get_stats(site->shipper, 0, &shipper);
    activity[ACTIVITY_LOG_OVERFLOWS] += shipper.digest_log_overflows;
    activity[ACTIVITY_REFUSED_REQUESTS] += shipper.refused_requests;

    for (int to = 0; to < site->world->plan.site_count; to++) {
        struct stream_stats stream;
        if (world_stream_stats(site->world, site->number, to, &stream)) {
            activity[ACTIVITY_SHIPPED] += stream.shipped_records;
            activity[ACTIVITY_RECONCILES] += stream.reconciles;
            activity[ACTIVITY_SCANS] += stream.scans;
        }
    }
}

void site_stop(struct site *site, enum stop how)
{
    static const char *const deeds[] = {
        [STOP_CLEANLY] = "stops",
        [STOP_KILL] = "is killed",
        [STOP_POWER_CUT] = "loses power",
        [STOP_POWER_CUT_LOSING_ALL] = "loses power, and all that was not synced",
    };

    if (site->shipper == NULL) {
        return;
    }
    site_tell(site, deeds[how]);
    count_activity(site);

    site->is_crashing = how != STOP_CLEANLY;
    if (site->is_crashing) {
        sim_disk_kill(site->disk);
    }
    close_node(site);

    if (how == STOP_POWER_CUT || how == STOP_POWER_CUT_LOSING_ALL) {
        sim_disk_cut_power(site->disk, how == STOP_POWER_CUT ? SIM_LOSE_SOME : SIM_LOSE_ALL);
    }
    if (sim_disk_is_dead(site->disk)) {
        site_heal_disk(site);
    }
    site->is_crashing = false;
}

static void take_destinations(void *context)
{
    struct site *site = context;
    struct config *fresh = make_config(site);

    changes_apply(site->config, fresh, &(struct changes){.touch_links = true});
    config_free(fresh);
}

void site_reload(struct site *site)
{
    if (site->shipper == NULL) {
        return;
    }
    site_tell(site, "reloads");
    shipper_reload(site->shipper, take_destinations, site);
    network_attach(site->world->network, site->number, site->shipper);
    world_watch(site);
}

void site_restart(struct site *site, enum stop how)
{
    site_stop(site, how);
    site_start(site);
}

void site_heal_disk(struct site *site)
{
    if (site->store != NULL && sim_disk_is_dead(site->disk)) {
        site_stop(site, STOP_KILL);
    }
    sim_disk_revive(site->disk);
    sim_disk_settings(site->disk)->capacity = 0;

    if (site->has_sick_disk) {
        site_tell(site, "has a sound disk again");
        site->has_sick_disk = false;
        site->troubled_at = story_now(&site->world->story) + SECOND;
    }
}

bool site_has_far_clock(const struct site *site)
{
    return site->clock_offset_ns > (int64_t)SMALL_JUMP_NS;
}

void site_set_clock(struct site *site, int64_t offset_ns)
{
    struct world *world = site->world;

    if (offset_ns == site->clock_offset_ns) {
        return;
    }
    world_watch(site);
    story_tell(&world->story, "%s has its clock at %+.3f s", site_name(site->number),
               in_seconds(offset_ns));

    if (offset_ns < site->clock_offset_ns) {
        world->ledger->sites[site->number].clock_set_back_at = story_now(&world->story);
    }
    site->clock_offset_ns = offset_ns;
    if (!site_has_far_clock(site)) {
        site->believed_offset_ns = offset_ns;
    }
    site->jump_ends_at = story_now(&world->story) + JUMP_AFTERMATH_NS;
    world->ledger->sites[site->number].has_jumped |= site_has_far_clock(site);
    sim_process_set_clock_offset(site->process, offset_ns);
}

static void tell_refusal(void *context, const struct error *error)
{
    if (error != NULL) {
        site_tell(context, error->message);
    }
}

void site_steer(struct site *site, enum steering order, int other)
{
    static const char *const deeds[] = {
        [STEER_PAUSE] = "pauses",          [STEER_RESUME] = "resumes",
        [STEER_REWIND] = "rewinds",        [STEER_RECONCILE] = "reconciles",
        [STEER_SUBTRACT] = "subtracts at", [STEER_REFILL] = "refills from",
        [STEER_RETIRE] = "retires",
    };
    struct ledger *ledger = site->world->ledger;

    if (site->shipper == NULL) {
        return;
    }
    story_tell(&site->world->story, "%s %s %s", site_name(site->number), deeds[order],
               site_name(other));

    if (order == STEER_PAUSE) {
        site->paused |= BIT(other);
    } else if (order == STEER_RESUME && !site->has_sick_disk) {
        site->paused &= ~BIT(other);
    } else if (order == STEER_SUBTRACT) {
        ledger->operator_subtracted |= ledger_downstream(ledger, other);
    } else if (order == STEER_REFILL) {
        ledger->operator_refilled |= ledger_downstream(ledger, site->number);
    } else if (order == STEER_RETIRE) {
        ledger->sites[site->number].retired |= BIT(other);
    }
    shipper_steer(site->shipper, order, plan_configured_site(&site->world->plan, other), 0,
                  tell_refusal, site);
}
