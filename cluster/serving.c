/* From the map to this node's duty, and from its stores to its report. */
#include "cluster/internal.h"
#include "shipper/kafka/bulletin.h"
#include "store/replica.h"

#include <stdlib.h>

uint64_t serving_last_stamp(const struct cluster *cluster)
{
    uint64_t last = 0;
    for (size_t i = 0; i < cluster->config->namespace_count; i++) {
        last = MAX(last, store_last_stamp(shipper_store(cluster->shipper, i)));
    }
    return last;
}

uint64_t serving_stamp_ahead(const struct cluster *cluster)
{
    uint64_t next = 0;
    for (size_t i = 0; i < cluster->config->namespace_count; i++) {
        next = MAX(next, store_next_stamp(shipper_store(cluster->shipper, i)));
    }
    return next + cluster->config->cluster.lease_ns;
}

void serving_report(const struct cluster *cluster, struct report *report)
{
    report->map_version = cluster->map.version;
    report->is_ready = shipper_is_ready(cluster->shipper);
    for (size_t i = 0; i < cluster->config->namespace_count; i++) {
        const struct namespace_config *config = &cluster->config->namespaces[i];
        const struct store *store = shipper_store(cluster->shipper, i);
        struct partition_counts all = store_count_partitions(store, store_held(store));
        struct partition_counts mastered = store_count_partitions(store, cluster->mastered);
        report->records += all.records;
        report->tombstones += all.tombstones;
        report->mastered_records += mastered.records;
        report->mastered_tombstones += mastered.tombstones;

        struct ancestor reached = store_durable_point(store);
        if (config->storage == STORAGE_DEVICE && reached.origin != 0) {
            LIST_PUSH(report->progress.list,
                      (struct progress){site_id(config->name), reached.origin, reached.until});
        }
    }
    bulletin_write(cluster->shipper, &report->feeds);
}

bool serving_has_data(const struct cluster *cluster)
{
    struct report report = {0};
    serving_report(cluster, &report);
    bool has_any = report_has_data(&report);
    report_free(&report);
    return has_any;
}

/* A successor that knows of its part holds clients back, rather than send them here again. */
static struct partitions handed_over(const struct cluster *cluster, const struct member *self)
{
    struct partitions frozen = {0};
    for (size_t i = 0; i < cluster->map.members.count; i++) {
        const struct member *heir = &cluster->map.members.items[i];
        const struct report *report = presence_report(roll_find(&cluster->roll, heir->name));
        bool knows = report->map_version >= cluster->map.succession_version;
        frozen = partitions_either(
            frozen, knows ? heir->succeeding : partitions_both(heir->succeeding, cluster->frozen));
    }
    return partitions_both(frozen, self->mastered);
}

static void list_awaited(const struct cluster *cluster, const struct member *self,
                         struct duty *duty)
{
    for (size_t i = 0; i < cluster->map.members.count; i++) {
        const struct member *member = &cluster->map.members.items[i];
        struct awaited_copy copy = {
            .partitions = partitions_both(partitions_either(member->in_sync, member->joining),
                                          self->mastered),
        };
        memcpy(copy.name, map_wire_name(cluster->config->site, member).text, NAME_SIZE);
        if (member != self && !partitions_are_none(copy.partitions)) {
            LIST_PUSH(duty->awaited, copy);
        }
    }
}

/* A reply that still waits was promised copies, or a master, that are no longer there. */
static void disown_if_due(struct cluster *cluster, const struct member *self,
                          struct partitions enough_copies)
{
    struct partitions short_of_copies = partitions_without(cluster->enough_copies, enough_copies);
    struct partitions taken =
        partitions_without(partitions_without(cluster->mastered, self->mastered), cluster->frozen);
    struct error error;
    if (!cluster_has_lease(cluster) || !partitions_are_none(taken)) {
        error_set(&error, ERROR_BUSY, "this node has lost its lease; a write may yet take effect");
        shipper_disown(cluster->shipper, &error);
    } else if (partitions_meet(short_of_copies, self->mastered)) {
        error_set(&error, ERROR_BUSY, "too few copies are in sync; a write may yet take effect");
        shipper_disown(cluster->shipper, &error);
    }
}

static bool is_migrating(const struct cluster *cluster, const struct member *self)
{
    struct partitions moving = partitions_either(map_leaving(&cluster->map),
                                                 partitions_without(self->held, self->in_sync));
    return partitions_meet(moving, self->held);
}

static void serve_feeds(const struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->map.members.count; i++) {
        const struct member *member = &cluster->map.members.items[i];
        const struct report *report = presence_report(roll_find(&cluster->roll, member->name));
        bulletin_read(cluster->shipper, map_wire_name(cluster->config->site, member).text,
                      buffer_slice(&report->feeds));
    }
    bulletin_serve(cluster->shipper, cluster->served);
}

void serving_update(struct cluster *cluster)
{
    const struct member *self = cluster_self_in(cluster, &cluster->map);
    if (!cluster->was_joined || self == NULL) {
        return;
    }

    bool has_lease = cluster_has_lease(cluster);
    struct partitions enough_copies =
        map_with_copies(&cluster->map, (unsigned)cluster->config->cluster.min_copies);
    disown_if_due(cluster, self, enough_copies);
    cluster->enough_copies = enough_copies;
    cluster->mastered = self->mastered;
    cluster->frozen = handed_over(cluster, self);
    cluster->served = partitions_both(partitions_without(self->mastered, cluster->frozen),
                                      has_lease ? shipper_held(cluster->shipper) : PARTITIONS_NONE);

    struct duty duty = {
        .decrees = cluster->map.decrees,
        .mastered = self->mastered,
        .service = {.counted = self->mastered,
                    .writable = partitions_both(cluster->served, enough_copies),
                    .doubtful = map_lagging(&cluster->map),
                    .stamp_ceiling = cluster->stamp_ceiling},
        .lease_until = cluster->lease_until,
        .stamp_floor = cluster->map.stamp_floor,
        .is_migrating = is_migrating(cluster, self),
    };
    map_layout(&cluster->map, cluster->config->site, &duty.layout);
    list_awaited(cluster, self, &duty);
    shipper_take_duty(cluster->shipper, &duty);
    serve_feeds(cluster);
    layout_free(&duty.layout);
    free(duty.awaited.items);

    if (has_lease) {
        cluster->env->timer_start(cluster->lapse_timer,
                                  cluster->lease_until -
                                      MIN(cluster->lease_until, cluster_steady(cluster)));
    }
}

static void note_member(struct cluster *cluster, const struct member *member,
                        const struct member *before)
{
    if (before == NULL) {
        cluster_log(cluster, LOG_INFO, "%s has joined", member->name);
    } else if (before->down_since == 0 && member->down_since != 0) {
        cluster_log(cluster, LOG_WARNING, "%s is down", member->name);
    } else if (before->lease != member->lease) {
        cluster_log(cluster, LOG_INFO, "%s is back", member->name);
    }
}

void serving_note_changes(struct cluster *cluster, const struct map *next)
{
    for (size_t i = 0; cluster->was_joined && i < next->members.count; i++) {
        const struct member *member = &next->members.items[i];
        note_member(cluster, member, map_find(&cluster->map, member->name));
    }

    const struct member none = {0};
    const struct member *self = cluster_self_in(cluster, next);
    const struct member *before = cluster_self_in(cluster, &cluster->map);
    before = before == NULL ? &none : before;
    struct partitions expected = partitions_either(before->mastered, before->succeeding);
    if (cluster->was_joined && !partitions_contain(expected, self->mastered)) {
        cluster->failovers++;
    }
    if (!partitions_are_equal(self->held, before->held) ||
        !partitions_are_equal(self->in_sync, before->in_sync) ||
        !partitions_are_equal(self->mastered, before->mastered)) {
        cluster_log(cluster, LOG_INFO, "this node holds %u partitions: %u in sync, %u as master",
                    partitions_count(self->held), partitions_count(self->in_sync),
                    partitions_count(self->mastered));
    }
}
