#include "tests/sim/sites/script.h"

#include "store/replica.h"

#include <stdlib.h>

#define STEP_NS (500 * MICROSECOND)

static void check_findings(const struct world *world)
{
    const struct finding *finding = &world->story.outcome.finding;

    if (story_has_failed(&world->story)) {
        ck_abort_msg("%s: %s", violation_name(finding->violation), finding->message);
    }
}

struct world *script_begin(int seed, struct plan plan)
{
    enum telling telling = getenv("TOMBSHIP_TELL") == NULL ? TELL_NOTHING : TELL_LOGS;
    struct world *world = world_new((uint64_t)seed, &plan, telling);

    world_run(world, 4 * SECOND);
    if (plan.has_clusters) {
        world_await_order(world);
    }
    check_findings(world);
    return world;
}

void script_settle(struct world *world)
{
    world_settle(world);
    check_findings(world);
}

struct outcome script_end(struct world *world)
{
    script_settle(world);
    return world_finish(world);
}

void script_step(struct world *world, uint64_t deadline, const char *awaited)
{
    world_run(world, STEP_NS);
    check_findings(world);
    if (story_now(&world->story) > deadline) {
        ck_abort_msg("it never came true that %s", awaited);
    }
}

static int await_acknowledgement(struct world *world, int write)
{
    ck_assert_int_ne(write, NO_WRITE);
    AWAIT(world, world->ledger->writes[write].is_acknowledged);
    return write;
}

int script_put(struct world *world, int site, int key, uint64_t ttl_ns)
{
    AWAIT(world, site_is_ready(&world->sites[site]));
    return await_acknowledgement(world, client_put(&world->sites[site], key, ttl_ns));
}

int script_delete(struct world *world, int site, int key)
{
    AWAIT(world, site_is_ready(&world->sites[site]));
    return await_acknowledgement(world, client_delete(&world->sites[site], key, RECORD_DELETED));
}

void script_isolate(struct world *world, int site, enum weather weather)
{
    for (int other = 0; other < world->plan.site_count; other++) {
        if (other != site) {
            network_set_weather(world->network, site, other, weather);
            network_set_weather(world->network, other, site, weather);
        }
    }
}

int script_serving(struct world *world, int site, int key)
{
    world_watch(&world->sites[site]);
    return world->ledger->sites[site].serving[key];
}

bool script_all_serve(struct world *world, int key, int write)
{
    for (int site = 0; site < world->plan.site_count; site++) {
        if (script_serving(world, site, key) != write) {
            return false;
        }
    }
    return true;
}

bool script_covers(struct world *world, int site, int write)
{
    const struct write *put = &world->ledger->writes[write];
    return marks_cover(store_history(world->sites[site].store).durable_marks,
                       key_group_of(world->keys[put->key].text), RECORD_STRING, put->version);
}

struct store_stats script_store_stats(struct world *world, int site)
{
    struct store_stats stats;
    store_get_stats(world->sites[site].store, &stats);
    return stats;
}

bool script_has_reaped(struct world *world, int site)
{
    struct store_stats stats = script_store_stats(world, site);
    return stats.reaped > 0 && stats.tombstones == 0;
}

int script_put_ahead_of_cut(struct world *world, int from, int to)
{
    network_set_weather(world->network, from, to, WEATHER_REQUESTS_LOST);
    script_put(world, from, OTHER_KEY, 0);
    world_run(world, 20 * MILLISECOND);
    network_set_weather(world->network, from, to, WEATHER_REPLIES_LOST);

    int write = script_put(world, from, KEY, 0);
    AWAIT(world, script_serving(world, to, KEY) == write);
    ck_assert_int_eq(script_serving(world, to, OTHER_KEY), NO_WRITE);
    return write;
}

struct stream_stats script_stream_stats(struct world *world, int from, int to)
{
    struct stream_stats stats = {0};
    if (!world_stream_stats(world, from, to, &stats)) {
        ck_abort_msg("%s has no stream to %s", site_name(from), site_name(to));
    }
    return stats;
}
