#include "tests/sim/sites/registry.h"

#include "tests/sim/sites/plan.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/queue.h>

#define LATENCY_MAX_NS (3 * MILLISECOND)
#define FLAKY_LATENCY_MAX_NS (100 * MILLISECOND)
#define STRAGGLER_MAX_NS (3 * LEASE_NS)
#define TIMEOUT_NS (LEASE_NS / 3)

struct record_of_node {
    enum contact contact;
    uint64_t lease;
    uint64_t holder; /* the number of a connection */
    uint64_t expires_at;
    struct buffer report;
    uint64_t report_revision;
};

struct connection {
    struct registry interface;
    struct sim_registry *registry;
    int node;
    uint64_t number;
    struct env *env;
    const bool *is_crashing;
    struct timer *timer;
    struct registry_call *call;
    struct trip *trip; /* NULL once the call has its answer */
};

/* A call on its way. It has a copy of what was asked, since it may outlive its caller. */
struct trip {
    TAILQ_ENTRY(trip) in_registry;
    struct sim_registry *registry;
    struct connection *caller; /* NULL: nobody waits, and the present step is the last */
    int node;
    uint64_t connection_number;
    size_t step;
    struct registry_call asked;
    struct sim_event arrival;
};

struct snapshot {
    struct record_of_node nodes[SITES_MAX];
    struct buffer map;
    uint64_t map_revision;
    uint64_t revision;
};

struct sim_registry {
    struct story *story;
    struct sim_random random;
    uint64_t serial; /* for leases and connections */
    uint64_t revision;
    bool is_out;
    struct record_of_node nodes[SITES_MAX];
    struct buffer map;
    struct map decoded_map;
    uint64_t map_revision;
    uint64_t highest_version;
    struct snapshot snapshot;
    TAILQ_HEAD(, trip) trips;
};

static uint64_t lease_of(struct sim_registry *registry, int node)
{
    struct record_of_node *record = &registry->nodes[node];
    if (record->expires_at <= story_now(registry->story)) {
        record->lease = 0;
    }
    return record->lease;
}

static bool has_its_lease(const struct trip *trip)
{
    return trip->asked.held_lease != 0 &&
           trip->asked.held_lease == lease_of(trip->registry, trip->node);
}

static void renew(struct trip *trip)
{
    struct sim_registry *registry = trip->registry;
    struct record_of_node *record = &registry->nodes[trip->node];

    if (trip->asked.renews && lease_of(registry, trip->node) == 0) {
        record->lease = ++registry->serial;
        record->holder = trip->connection_number;
    }
    if (trip->asked.renews && record->holder == trip->connection_number) {
        record->expires_at = story_now(registry->story) + LEASE_NS;
        trip->asked.lease = record->lease;
    }
}

static void replace(struct buffer *buffer, struct slice bytes)
{
    buffer->size = 0;
    buffer_put_slice(buffer, bytes);
}

static void put_report(struct sim_registry *registry, int node, struct slice report)
{
    replace(&registry->nodes[node].report, report);
    registry->nodes[node].report_revision = ++registry->revision;
}

static void store_report(struct trip *trip)
{
    if (trip->asked.report.size > 0 && has_its_lease(trip)) {
        put_report(trip->registry, trip->node, buffer_slice(&trip->asked.report));
        trip->asked.has_reported = true;
    }
}

static void tell_map(const struct sim_registry *registry, int author)
{
    const struct map *map = &registry->decoded_map;
    struct buffer words = {0};

    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *member = &map->members.items[i];
        buffer_printf(&words, " %s%s %u/%u/%u", member->name,
                      member->down_since != 0 ? " down" : "", partitions_count(member->held),
                      partitions_count(member->in_sync), partitions_count(member->mastered));
    }
    story_tell(registry->story, "    %s changes the map (held/in sync/master):%s",
               site_name(author), (const char *)words.data);
    buffer_free(&words);
}

static void swap_map(struct trip *trip)
{
    struct sim_registry *registry = trip->registry;
    const struct registry_call *asked = &trip->asked;
    struct error error;

    if (asked->new_map.size == 0 || !has_its_lease(trip) ||
        asked->base_revision != registry->map_revision) {
        return;
    }
    replace(&registry->map, buffer_slice(&asked->new_map));
    registry->map_revision = ++registry->revision;
    for (int node = 0; node < SITES_MAX; node++) {
        if (strcmp(asked->forgotten, site_name(node)) == 0) {
            registry->nodes[node].report.size = 0;
            registry->nodes[node].report_revision = 0;
        }
    }

    if (slice_equal(buffer_slice(&registry->map), slice_of_text(MAP_VOID))) {
        story_tell(registry->story, "    %s voids the map", site_name(trip->node));
        map_free(&registry->decoded_map);
    } else if (!map_decode(&registry->decoded_map, buffer_slice(&registry->map), &error)) {
        finding_set(&registry->story->outcome.finding, VIOLATION_STUCK, "the map of %s: %s",
                    site_name(trip->node), error.message);
    } else if (registry->story->is_told) {
        tell_map(registry, trip->node);
    }
    if (registry->decoded_map.version <= registry->highest_version) {
        map_free(&registry->decoded_map);
    }
    registry->highest_version = MAX(registry->highest_version, registry->decoded_map.version);
}

static void read_all(struct trip *trip)
{
    struct sim_registry *registry = trip->registry;
    struct connection *caller = trip->caller;
    if (caller == NULL) {
        return;
    }

    struct registry_call *call = caller->call;
    call->lease = trip->asked.lease;
    call->has_reported = trip->asked.has_reported;
    call->map_revision = registry->map_revision;
    replace(&call->map, buffer_slice(&registry->map));
    for (int node = 0; node < SITES_MAX; node++) {
        struct registry_entry entry = {.lease = lease_of(registry, node),
                                       .revision = registry->nodes[node].report_revision};
        if (entry.lease != 0 || registry->nodes[node].report.size > 0) {
            snprintf(entry.name, sizeof entry.name, "%s", site_name(node));
            replace(&entry.report, buffer_slice(&registry->nodes[node].report));
            LIST_PUSH(call->entries, entry);
        }
    }
}

static void (*const steps[])(struct trip *trip) = {renew, store_report, swap_map, read_all};

static uint64_t draw_latency(struct sim_registry *registry, int node)
{
    uint64_t most = LATENCY_MAX_NS;
    if (registry->nodes[node].contact == CONTACT_FLAKY) {
        most = sim_random_chance(&registry->random, 8) ? STRAGGLER_MAX_NS : FLAKY_LATENCY_MAX_NS;
    }
    return sim_random_between(&registry->random, MICROSECOND, most);
}

static void end_trip(struct trip *trip)
{
    if (trip->caller != NULL) {
        trip->caller->trip = NULL;
    }
    scheduler_cancel(trip->registry->story->scheduler, &trip->arrival);
    TAILQ_REMOVE(&trip->registry->trips, trip, in_registry);
    registry_call_clear(&trip->asked);
    free(trip);
}

static bool is_reachable(const struct sim_registry *registry, int node)
{
    return !registry->is_out && registry->nodes[node].contact != CONTACT_NONE;
}

static void arrive(void *context)
{
    struct trip *trip = context;
    struct sim_registry *registry = trip->registry;
    struct connection *caller = trip->caller;
    if (!is_reachable(registry, trip->node)) {
        end_trip(trip);
        return;
    }

    steps[trip->step++](trip);
    uint64_t latency = draw_latency(registry, trip->node);
    bool loses_answer = registry->nodes[trip->node].contact == CONTACT_FLAKY &&
                        sim_random_chance(&registry->random, 5);
    if (caller == NULL || loses_answer) {
        end_trip(trip);
    } else if (trip->step < COUNT_OF(steps)) {
        scheduler_add(registry->story->scheduler, &trip->arrival, latency);
    } else {
        caller->call->error.code = ERROR_NONE;
        caller->env->timer_start(caller->timer, MIN(latency, TIMEOUT_NS));
        end_trip(trip);
    }
}

static void abandon_trip(struct connection *connection)
{
    if (connection->trip != NULL) {
        connection->trip->caller = NULL;
        connection->trip = NULL;
    }
}

static void end_call(void *context)
{
    struct connection *connection = context;
    abandon_trip(connection);
    connection->call->done(connection->call->context);
}

static void begin_call(struct registry *interface, struct registry_call *call)
{
    struct connection *connection = (struct connection *)interface;
    struct sim_registry *registry = connection->registry;
    struct trip *trip = memory_new(1, sizeof *trip);

    *trip = (struct trip){
        .registry = registry,
        .caller = connection,
        .node = connection->node,
        .connection_number = connection->number,
        .asked = {.renews = call->renews,
                  .held_lease = call->held_lease,
                  .base_revision = call->base_revision},
        .arrival = {.fire = arrive, .context = trip},
    };
    replace(&trip->asked.report, buffer_slice(&call->report));
    replace(&trip->asked.new_map, buffer_slice(&call->new_map));
    memcpy(trip->asked.forgotten, call->forgotten, NAME_SIZE);
    TAILQ_INSERT_TAIL(&registry->trips, trip, in_registry);
    scheduler_add(registry->story->scheduler, &trip->arrival, draw_latency(registry, trip->node));

    connection->call = call;
    connection->trip = trip;
    error_set(&call->error, ERROR_UNREACHABLE, "etcd does not answer");
    connection->env->timer_start(connection->timer, TIMEOUT_NS);
}

static void close_connection(struct registry *interface, struct slice last_report)
{
    struct connection *connection = (struct connection *)interface;
    struct sim_registry *registry = connection->registry;
    struct record_of_node *record = &registry->nodes[connection->node];

    if (!*connection->is_crashing && is_reachable(registry, connection->node) &&
        lease_of(registry, connection->node) != 0 && record->holder == connection->number) {
        if (last_report.size > 0) {
            put_report(registry, connection->node, last_report);
        }
        record->lease = 0;
    }
    abandon_trip(connection);
    connection->env->timer_free(connection->timer);
    free(connection);
}

struct registry *sim_registry_connect(struct sim_registry *registry, int node, struct env *env,
                                      const bool *is_crashing)
{
    struct connection *connection = memory_new(1, sizeof *connection);
    *connection = (struct connection){
        .interface = {.call = begin_call, .close = close_connection},
        .registry = registry,
        .node = node,
        .number = ++registry->serial,
        .env = env,
        .is_crashing = is_crashing,
        .timer = env->timer_new(env, end_call, connection),
    };
    return &connection->interface;
}

struct sim_registry *sim_registry_new(struct story *story)
{
    struct sim_registry *registry = memory_new(1, sizeof *registry);
    registry->story = story;
    registry->random.state = sim_random_next(scheduler_random(story->scheduler));
    TAILQ_INIT(&registry->trips);
    return registry;
}

void sim_registry_take_snapshot(struct sim_registry *registry)
{
    struct snapshot *snapshot = &registry->snapshot;
    for (int node = 0; node < SITES_MAX; node++) {
        snapshot->nodes[node].lease = lease_of(registry, node);
        snapshot->nodes[node].holder = registry->nodes[node].holder;
        snapshot->nodes[node].report_revision = registry->nodes[node].report_revision;
        replace(&snapshot->nodes[node].report, buffer_slice(&registry->nodes[node].report));
    }
    replace(&snapshot->map, buffer_slice(&registry->map));
    snapshot->map_revision = registry->map_revision;
    snapshot->revision = registry->revision;
}

bool sim_registry_has_snapshot(const struct sim_registry *registry)
{
    return registry->snapshot.map_revision != 0;
}

void sim_registry_lose_data(struct sim_registry *registry)
{
    for (int node = 0; node < SITES_MAX; node++) {
        struct record_of_node kept = registry->snapshot.nodes[node];
        kept.contact = registry->nodes[node].contact;
        kept.expires_at = story_now(registry->story) + LEASE_NS;
        buffer_free(&registry->nodes[node].report);
        registry->nodes[node] = kept;
    }
    buffer_free(&registry->map);
    map_free(&registry->decoded_map);
    registry->map = registry->snapshot.map;
    registry->map_revision = registry->snapshot.map_revision;
    registry->revision = registry->snapshot.revision;
    registry->snapshot = (struct snapshot){0};

    struct error ignored;
    map_decode(&registry->decoded_map, buffer_slice(&registry->map), &ignored);
    if (registry->decoded_map.version < registry->highest_version) {
        map_free(&registry->decoded_map);
    }
}

void sim_registry_free(struct sim_registry *registry)
{
    for (struct trip *trip = TAILQ_FIRST(&registry->trips); trip != NULL;) {
        struct trip *next = TAILQ_NEXT(trip, in_registry);
        end_trip(trip);
        trip = next;
    }

    /* The first time leaves the snapshot's. */
    sim_registry_lose_data(registry);
    sim_registry_lose_data(registry);
    free(registry);
}

void sim_registry_set_contact(struct sim_registry *registry, int node, enum contact contact)
{
    static const char *const words[] = {"good", "flaky", "no"};

    if (registry->nodes[node].contact != contact) {
        story_tell(registry->story, "%s has %s contact with etcd", site_name(node), words[contact]);
    }
    registry->nodes[node].contact = contact;
}

void sim_registry_set_outage(struct sim_registry *registry, bool is_out)
{
    for (int node = 0; is_out != registry->is_out && node < SITES_MAX; node++) {
        if (!is_out || lease_of(registry, node) != 0) {
            registry->nodes[node].expires_at = story_now(registry->story) + LEASE_NS;
        }
    }
    registry->is_out = is_out;
}

const struct map *sim_registry_map(const struct sim_registry *registry)
{
    return &registry->decoded_map;
}
