/* The steps that only a history with clusters takes. */
#include "tests/sim/sites/turn.h"

/* Ahead of every other clock, and within max-clock-skew of all. */
#define FAST_CLOCK_NS ((int64_t)(2400 * MILLISECOND))

void step_pause_node(const struct turn *turn)
{
    member_pause(turn->site, between(turn, 1, 3 * LEASE_NS));
}

/* A master goes with a write that some copies lack, and its heir soon changes the same key. */
void step_depose_master(const struct turn *turn)
{
    struct world *world = turn->world;
    struct site *master = member_follow_route(turn->site, turn->key);
    if (master == NULL || master->cluster == NULL) {
        return;
    }

    for (int other = 0; other < world->plan.site_count; other++) {
        if (other != master->number && chance(turn, 75)) {
            network_set_weather(world->network, master->number, other, WEATHER_HELD);
        }
    }
    if (plan_has(&world->plan, FEATURE_SKEW) && chance(turn, 30)) {
        site_set_clock(master, FAST_CLOCK_NS);
    }
    client_put(master, turn->key, 0);
    world_run(world, between(turn, 1, 10 * MILLISECOND));
    if (chance(turn, 50)) {
        member_pause(master, between(turn, LEASE_NS, 3 * LEASE_NS));
    } else {
        site_stop(master, chance(turn, 50) ? STOP_CLEANLY : STOP_KILL);
    }

    bool is_soon = master->store == NULL && chance(turn, 50);
    world_run(world, between(turn, 1, is_soon ? LEASE_NS / 2 : 2 * LEASE_NS));
    bool deletes = chance(turn, 60);
    for (int other = 0; other < world->plan.site_count; other++) {
        struct site *heir = &world->sites[other];
        if (plan_share_home(&world->plan, master->number, other) && site_is_ready(heir) &&
            member_serves(heir, turn->key)) {
            if (deletes) {
                client_delete(heir, turn->key, RECORD_DELETED);
            } else {
                client_put(heir, turn->key, 0);
            }
        }
        if (other != master->number && chance(turn, 80)) {
            network_set_weather(world->network, master->number, other, WEATHER_CALM);
        }
    }
    site_start(master);
}

void step_trouble_etcd(const struct turn *turn)
{
    struct sim_registry *registry = member_registry(turn->site);

    if (chance(turn, 15)) {
        story_tell(&turn->world->story, "the etcd of %s stops", site_name(turn->site->number));
        sim_registry_set_outage(registry, true);
        return;
    }
    sim_registry_set_contact(registry, turn->site->number,
                             chance(turn, 50) ? CONTACT_FLAKY : CONTACT_NONE);
}

static bool do_all_follow_the_map(const struct site *site)
{
    const struct map *map = sim_registry_map(member_registry(site));
    bool all_follow = map->id != 0;
    for (int number = 0; number < site->world->plan.site_count; number++) {
        const struct site *other = &site->world->sites[number];
        if (plan_share_home(&site->world->plan, site->number, number) &&
            !site_plan(other)->is_spare) {
            all_follow &= other->cluster != NULL && !other->has_sick_disk &&
                          !site_is_paused(other) && cluster_view(other->cluster).has_lease &&
                          cluster_view(other->cluster).map->version == map->version;
        }
    }
    return all_follow;
}

/* Lets time pass, and returns whether every member of the site has been in touch with etcd. Each
 * can then tell a snapshot or a backup from before for what it is. */
static bool outlive_moment(const struct turn *turn)
{
    bool have_followed = do_all_follow_the_map(turn->site);
    for (int i = 0; i < 2 && have_followed; i++) {
        world_run(turn->world, LEASE_NS);
        have_followed = do_all_follow_the_map(turn->site);
    }
    return have_followed;
}

/* The node comes back with no data or with old data, perhaps while all others are down. */
static void lose_data_with_etcd(const struct turn *turn)
{
    struct world *world = turn->world;
    if (plan_has(&world->plan, FEATURE_RESTORES) && turn->site->backup.disk != NULL) {
        site_restore(turn->site);
    } else if (plan_has(&world->plan, FEATURE_WIPES)) {
        site_wipe(turn->site, chance(turn, 70) ? "" : NAMESPACE_FOLDER);
    }

    for (int other = 0; other < world->plan.site_count; other++) {
        if (plan_share_home(&world->plan, turn->site->number, other) && chance(turn, 50)) {
            site_stop(&world->sites[other], STOP_KILL);
        }
    }
    site_start(turn->site);
}

void step_lose_etcd(const struct turn *turn)
{
    struct sim_registry *registry = member_registry(turn->site);
    bool *is_outlived = &turn->world->is_snapshot_outlived[site_plan(turn->site)->home];
    bool has_snapshot = sim_registry_has_snapshot(registry);

    if (!has_snapshot && chance(turn, 50)) {
        sim_registry_take_snapshot(registry);
        *is_outlived = outlive_moment(turn);
        return;
    }
    if (member_has_empty_fellow(turn->site) ||
        (has_snapshot && !*is_outlived && !do_all_follow_the_map(turn->site))) {
        return;
    }

    if (!has_snapshot && member_may_lose_data(turn->site) && outlive_moment(turn) &&
        member_may_lose_data(turn->site)) {
        lose_data_with_etcd(turn);
    }
    story_tell(&turn->world->story, "the etcd of %s %s", site_name(turn->site->number),
               has_snapshot ? "goes back to a snapshot" : "loses its data");
    sim_registry_lose_data(registry);
}

void step_change_membership(const struct turn *turn)
{
    struct site *site = turn->site;
    const struct member *member = member_entry(site);

    if (member == NULL || (site_plan(site)->is_spare && chance(turn, 30))) {
        member_add(site);
    } else if (site_plan(site)->is_spare) {
        member_order(site, CLUSTER_REMOVE);
    } else if (member_may_lose_data(site) && chance(turn, member->is_draining ? 70 : 20)) {
        member_scrap(site);
    } else {
        member_order(site, member->is_draining ? CLUSTER_UNDRAIN : CLUSTER_DRAIN);
    }
}
