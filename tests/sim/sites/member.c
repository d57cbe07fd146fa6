/* A simulated node as a member of a cluster: what clients and an operator do with it, and what must
 * hold of its cluster at rest. */
#include "store/replica.h"
#include "store/share.h"
#include "tests/sim/sites/world.h"

#include <inttypes.h>

#define REDIRECTS_MAX 2

/* The floor, the present start, and the earlier ones that are too few to be folded. */
#define ORIGINS_PER_NODE_MAX 10

struct sim_registry *member_registry(const struct site *site)
{
    return site->world->registries[site_plan(site)->home];
}

const struct member *member_entry(const struct site *site)
{
    return map_find(sim_registry_map(member_registry(site)), site_name(site->number));
}

static unsigned partition_of(const struct site *site, int key)
{
    return digest_partition(&site->world->keys[key].digest);
}

bool member_holds(const struct site *site, int key)
{
    struct partitions held = store_held(site->store);
    return partitions_have(&held, partition_of(site, key));
}

bool member_serves(const struct site *site, int key)
{
    return site->cluster == NULL ||
           cluster_route(site->cluster, partition_of(site, key)).course == COURSE_HERE;
}

struct site *member_follow_route(struct site *site, int key)
{
    for (int hops = 0; hops <= REDIRECTS_MAX && site_is_ready(site); hops++) {
        if (member_serves(site, key)) {
            return site;
        }
        struct route_to route = cluster_route(site->cluster, partition_of(site, key));
        if (route.course != COURSE_MOVED) {
            break;
        }
        site = &site->world->sites[route.master->name[0] - site_name(0)[0]];
    }
    return NULL;
}

void member_pause(struct site *site, uint64_t duration_ns)
{
    struct world *world = site->world;

    if (site_is_ready(site)) {
        story_tell(&world->story, "%s is paused for %.3f s", site_name(site->number),
                   in_seconds((int64_t)duration_ns));
        site->resumes_at = story_now(&world->story) + duration_ns;
        sim_process_pause(site->process, site->resumes_at);
        network_pause(world->network, site->number, site->resumes_at);
    }
}

static bool is_fellow(const struct site *site, const struct site *other)
{
    return plan_share_home(&site->world->plan, site->number, other->number);
}

bool member_has_empty_fellow(const struct site *site)
{
    for (int number = 0; number < site->world->plan.site_count; number++) {
        const struct site *other = &site->world->sites[number];
        if (is_fellow(site, other) && (!other->is_known_intact || other->was_damaged) &&
            (!site_plan(other)->is_spare || member_entry(other) != NULL)) {
            return true;
        }
    }
    return false;
}

bool member_may_lose_data(const struct site *site)
{
    const struct map *map = sim_registry_map(member_registry(site));
    const struct member *member = member_entry(site);
    if (member == NULL || member_has_empty_fellow(site)) {
        return false;
    }

    struct partitions elsewhere = {0};
    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *other = &map->members.items[i];
        if (other != member && !other->is_draining) {
            elsewhere =
                partitions_either(elsewhere, partitions_without(other->in_sync, other->leaving));
        }
    }
    return partitions_contain(elsewhere, member->in_sync);
}

static void tell_refusal(void *context, const struct error *error)
{
    if (error != NULL) {
        story_tell(context, "    the order fails: %s", error->message);
    }
}

void member_order(struct site *site, enum cluster_order order)
{
    static const char *const verbs[] = {"drain", "undrain", "remove", "remove by force"};
    struct world *world = site->world;
    int first = (int)sim_random_below(&world->random, (uint64_t)world->plan.site_count);

    for (int i = 0; i < world->plan.site_count; i++) {
        struct site *other = &world->sites[(first + i) % world->plan.site_count];
        if (is_fellow(site, other) && other->cluster != NULL && !site_is_paused(other)) {
            story_tell(&world->story, "%s is told to %s %s", site_name(other->number), verbs[order],
                       site_name(site->number));
            cluster_order(other->cluster, order, site_name(site->number), tell_refusal,
                          &world->story);
            return;
        }
    }
}

void member_add(struct site *site)
{
    struct site_plan *plan = &site->world->plan.sites[site->number];

    if (!plan->is_clustered) {
        site_stop(site, STOP_CLEANLY);
        story_tell(&site->world->story, "%s is set to found a cluster", site_name(site->number));
        plan->is_clustered = true;
    } else if (sim_registry_map(member_registry(site))->id != 0) {
        plan->is_spare = false;
    }
    site_start(site);
}

void member_scrap(struct site *site)
{
    site_wipe(site, "");
    story_tell(&site->world->story, "%s is gone for good", site_name(site->number));
    site->world->plan.sites[site->number].is_spare = true;
    if (site->backup.disk != NULL) {
        sim_disk_free(site->backup.disk);
        site->backup.disk = NULL;
    }
}

/* ---- At rest ---- */

static void inspect_balance(const struct site *site, const struct map *map, struct finding *finding)
{
    const struct member *self = member_entry(site);
    unsigned keepers = 0;
    for (size_t i = 0; i < map->members.count; i++) {
        keepers += map->members.items[i].is_draining ? 0 : 1;
    }

    unsigned copies = MIN(keepers, site->world->plan.copies);
    unsigned due = self->is_draining ? 0 : copies * PARTITION_COUNT / MAX(keepers, 1);
    unsigned held = partitions_count(self->held);
    unsigned mastered = partitions_count(self->mastered);
    unsigned due_masters = due / MAX(copies, 1);
    if (keepers > 0 && (held < due || held > due + 1 || mastered + 2 < due_masters ||
                        mastered > due_masters + 2)) {
        finding_set(finding, VIOLATION_UNEVEN, "%s holds %u partitions and masters %u, of %u nodes",
                    self->name, held, mastered, keepers);
    }
}

/* The oracle follows only a few keys. */
static void inspect_counts(const struct site *site, const struct site *other,
                           struct finding *finding)
{
    struct partitions shared = partitions_both(store_held(site->store), store_held(other->store));
    uint64_t here = store_count_partitions(site->store, shared).records;
    uint64_t there = store_count_partitions(other->store, shared).records;

    if (here != there) {
        finding_set(finding, VIOLATION_SPLIT,
                    "%s has %" PRIu64 " records in the partitions in which %s has %" PRIu64,
                    site_name(site->number), here, site_name(other->number), there);
    }
}

static void inspect_marks(const struct site *site, struct finding *finding)
{
    const struct marks *marks = store_history(site->store).durable_marks;

    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        const struct mark *all = walk.row->marks.items;
        for (size_t i = ORIGINS_PER_NODE_MAX; i < walk.row->marks.count; i++) {
            if (origin_site(all[i].origin) == origin_site(all[i - ORIGINS_PER_NODE_MAX].origin)) {
                finding_set(finding, VIOLATION_MARKS, "%s keeps over %d origins of one node",
                            site_name(site->number), ORIGINS_PER_NODE_MAX);
            }
        }
    }
}

static void inspect_standing(const struct site *site, struct finding *finding)
{
    const struct map *map = sim_registry_map(member_registry(site));
    const struct member *self = member_entry(site);
    struct cluster_view view = cluster_view(site->cluster);

    if (self == NULL || !view.has_lease || view.map->version != map->version) {
        finding_set(finding, VIOLATION_STUCK, "%s does not follow the map: %s",
                    site_name(site->number), view.problem == NULL ? "it is late" : view.problem);
    } else if (!partitions_are_equal(self->held, self->in_sync) ||
               !partitions_are_equal(self->held, store_held(site->store))) {
        finding_set(finding, VIOLATION_STUCK, "%s is to hold %u partitions, has %u, and %u in sync",
                    self->name, partitions_count(self->held),
                    partitions_count(store_held(site->store)), partitions_count(self->in_sync));
    } else {
        inspect_balance(site, map, finding);
    }
}

uint64_t member_inspect(struct site *site, struct finding *finding)
{
    const struct map *map = sim_registry_map(member_registry(site));

    if (site_plan(site)->is_spare && (member_entry(site) != NULL || map->id == 0)) {
        member_order(site, CLUSTER_REMOVE_LOSING_DATA);
    }
    if (site_plan(site)->is_spare && member_entry(site) != NULL) {
        finding_set(finding, VIOLATION_STUCK, "%s is still a member", site_name(site->number));
    }
    if (site->cluster == NULL) {
        return 0;
    }

    inspect_standing(site, finding);
    for (int number = 0; number < site->number; number++) {
        const struct site *other = &site->world->sites[number];
        if (is_fellow(site, other) && other->store != NULL) {
            inspect_counts(site, other, finding);
        }
    }

    /* A node whose clock went back with its data folds the starts in between only at its next. */
    const struct plan *plan = &site->world->plan;
    if (!plan_has(plan, FEATURE_RESTORES) && !plan_has(plan, FEATURE_WIPES) &&
        !plan_has(plan, FEATURE_DAMAGE)) {
        inspect_marks(site, finding);
    }
    return map->version;
}
