#include "shipper/enforcement.h"
#include "shipper/internal.h"
#include "shipper/links.h"
#include "store/rules.h"

/* Clients wait for a copy once it joins, so it must have caught up this far. */
#define FLOWING_LAG_MAX SECOND

static struct partitions awaited_of(const struct duty *duty, const char *name)
{
    for (size_t i = 0; i < duty->awaited.count; i++) {
        if (strcmp(duty->awaited.items[i].name, name) == 0) {
            return duty->awaited.items[i].partitions;
        }
    }
    return PARTITIONS_NONE;
}

struct partitions duty_awaited_partitions(const struct stream *stream)
{
    const struct shipper *shipper = stream->keyspace->shipper;
    if (stream->destination == &shipper->home) {
        return awaited_of(&shipper->duty, stream->site->name);
    }
    return partitions_without(partitions_both(stream->partitions, shipper->duty.mastered),
                              stream->lazy);
}

void duty_confirm(struct keyspace *keyspace)
{
    const struct duty *duty = &keyspace->shipper->duty;
    if (!config_is_clustered(keyspace->shipper->config)) {
        return;
    }

    uint64_t confirmed = store_history(keyspace->store).durable_clock;
    for (size_t i = 0; i < duty->awaited.count && RULE_HOLDS(RULE_AWAIT_COPIES); i++) {
        const struct awaited_copy *copy = &duty->awaited.items[i];
        const struct stream *stream = keyspace_stream_to(keyspace, site_id(copy->name));
        bool carries = stream != NULL && partitions_contain(stream->partitions, copy->partitions);
        confirmed = MIN(confirmed, carries ? stream->delivered : 0);
    }

    /* While the lease lasts no other node is master, so the next one will have these writes. */
    if (shipper_steady(keyspace->shipper) < duty->lease_until) {
        store_confirm(keyspace->store, confirmed);
    }
}

static bool awaits_more(const struct duty *duty, const struct duty *before)
{
    for (size_t i = 0; i < duty->awaited.count; i++) {
        const struct awaited_copy *copy = &duty->awaited.items[i];
        if (!partitions_contain(awaited_of(before, copy->name), copy->partitions)) {
            return true;
        }
    }
    return false;
}

static void copy_duty(struct duty *into, const struct duty *from)
{
    struct duty kept = *into;
    *into = *from;
    into->layout = kept.layout;
    into->awaited = kept.awaited;
    into->decrees = kept.decrees;

    layout_copy(&into->layout, &from->layout);
    into->awaited.count = 0;
    for (size_t i = 0; i < from->awaited.count; i++) {
        LIST_PUSH(into->awaited, from->awaited.items[i]);
    }
}

void shipper_take_duty(struct shipper *shipper, const struct duty *duty)
{
    bool has_grown = awaits_more(duty, &shipper->duty);
    copy_duty(&shipper->duty, duty);

    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        struct keyspace *keyspace = &shipper->keyspaces[i];
        store_stamp_above(keyspace->store, RULE_HOLDS(RULE_STAMP_FLOOR) ? duty->stamp_floor : 0);
        store_serve(keyspace->store, &duty->service);
        store_hold(keyspace->store, layout_held_by(&duty->layout, keyspace->own->name));
        if (sites_set_layout(&keyspace->sites, &duty->layout) ||
            !partitions_are_equal(keyspace->held, store_held(keyspace->store))) {
            links_update(keyspace);
        }
        store_set_destinations(keyspace->store, keyspace->streams.count > 0,
                               keyspace->feeds.count > 0);
        if (has_grown) {
            keyspace->awaited_since = store_last_stamp(keyspace->store);
        }
        duty_confirm(keyspace);
    }

    enforcement_take(shipper, &duty->decrees);
    if (!shipper->is_on_duty) {
        shipper_go_on_duty(shipper);
    }
}

struct partitions shipper_held(const struct shipper *shipper)
{
    struct partitions held = PARTITIONS_ALL;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        held = partitions_both(held, store_held(shipper->keyspaces[i].store));
    }
    return held;
}

bool shipper_is_confirmed(const struct shipper *shipper)
{
    bool is_confirmed = true;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        is_confirmed = is_confirmed && store_is_confirmed(shipper->keyspaces[i].store);
    }
    return is_confirmed;
}

void shipper_disown(struct shipper *shipper, const struct error *error)
{
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        store_disown(shipper->keyspaces[i].store, error);
    }
}

/* It has all that was here when it came to be awaited, and its present start has been heard. */
static bool has_all(const struct stream *stream, struct partitions partitions)
{
    const struct keyspace *keyspace = stream->keyspace;
    const struct marks *marks = store_history(keyspace->store).durable_marks;
    struct key_filter filter = key_filter_of(partitions);
    return stream->standing.last_ship_time >= keyspace->awaited_since &&
           marks_least(marks, &filter, stream->peer.origin, MARK_HELD) >= stream->site->as_of;
}

struct copy_report shipper_report_copy(const struct shipper *shipper, const char *name,
                                       struct partitions partitions)
{
    struct copy_report report = {.is_flowing = true, .has_all = true};
    uint64_t now = shipper_steady(shipper);
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        const struct keyspace *keyspace = &shipper->keyspaces[i];
        const struct stream *stream = keyspace_stream_to(keyspace, site_id(name));
        if (stream == NULL || !partitions_contain(stream->partitions, partitions)) {
            return (struct copy_report){0};
        }

        uint64_t clock = store_history(keyspace->store).durable_clock;
        if (stream->delivered < clock) {
            report.stalled_ns = MAX(report.stalled_ns, now - stream->delivered_at);
        }
        report.is_flowing = report.is_flowing && stream->peer.ticket != 0 &&
                            stream->failures == 0 && stream->stuck.digests.count == 0 &&
                            !stream_has_gap(stream) && stream->standing.last_ship_time != 0 &&
                            stream->delivered + FLOWING_LAG_MAX >= clock;
        report.has_all = report.has_all && report.is_flowing && has_all(stream, partitions);
    }
    return report;
}

const struct layout *shipper_home_layout(const struct shipper *shipper)
{
    const struct layout *layout = NULL;
    for (size_t i = 0; layout == NULL && i < shipper->config->namespace_count; i++) {
        layout = sites_layout(&shipper->keyspaces[i].sites, shipper->config->site);
    }
    return layout;
}

struct store *shipper_store(const struct shipper *shipper, size_t namespace_index)
{
    return shipper->keyspaces[namespace_index].store;
}
