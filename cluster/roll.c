#include "cluster/roll.h"

#include "cluster/sealing.h"

#include <stdlib.h>

static const struct presence NOBODY;

void progresses_encode(const struct progresses *progress, struct buffer *into)
{
    buffer_put_varint(into, progress->list.count);
    for (size_t i = 0; i < progress->list.count; i++) {
        buffer_put_u32(into, progress->list.items[i].namespace_id);
        buffer_put_u64(into, progress->list.items[i].origin);
        buffer_put_varint(into, progress->list.items[i].clock);
    }
}

void progresses_decode(struct progresses *progress, struct reader *reader)
{
    for (uint64_t left = reader_count(reader, NAMESPACES_MAX); left > 0; left--) {
        struct progress one = {.namespace_id = reader_u32(reader)};
        one.origin = reader_u64(reader);
        one.clock = reader_varint(reader);
        LIST_PUSH(progress->list, one);
    }
}

void report_free(struct report *report)
{
    free(report->progress.list.items);
    buffer_free(&report->witness);
    buffer_free(&report->offer);
    buffer_free(&report->feeds);
    *report = (struct report){0};
}

bool report_has_data(const struct report *report)
{
    return report->records > 0 || report->tombstones > 0;
}

void report_encode(const struct report *report, struct buffer *into)
{
    size_t start = sealing_begin(into);
    const uint64_t numbers[] = {
        report->lease,      report->stamp_ceiling,    report->map_version,        report->records,
        report->tombstones, report->mastered_records, report->mastered_tombstones};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        buffer_put_varint(into, numbers[i]);
    }
    buffer_put_u8(into, report->is_ready);
    buffer_put_u8(into, report->is_seeking);

    progresses_encode(&report->progress, into);
    buffer_put_sized(into, buffer_slice(&report->offer));
    buffer_put_sized(into, buffer_slice(&report->feeds));
    buffer_put_sized(into, buffer_slice(&report->witness));
    sealing_end(into, start);
}

static bool report_decode(struct report *report, struct slice bytes, struct error *error)
{
    struct reader reader;
    if (!sealing_open(bytes, &reader, error)) {
        return false;
    }

    uint64_t *numbers[] = {&report->lease,
                           &report->stamp_ceiling,
                           &report->map_version,
                           &report->records,
                           &report->tombstones,
                           &report->mastered_records,
                           &report->mastered_tombstones};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        *numbers[i] = reader_varint(&reader);
    }
    report->is_ready = reader_u8(&reader) != 0;
    report->is_seeking = reader_u8(&reader) != 0;

    progresses_decode(&report->progress, &reader);
    buffer_put_slice(&report->offer, reader_sized(&reader));
    buffer_put_slice(&report->feeds, reader_sized(&reader));
    buffer_put_slice(&report->witness, reader_sized(&reader));
    return reader_finished(&reader) || error_set(error, ERROR_DAMAGED, "it is malformed");
}

void roll_free(struct roll *roll)
{
    for (size_t i = 0; i < roll->nodes.count; i++) {
        report_free(&roll->nodes.items[i].report);
    }
    free(roll->nodes.items);
    *roll = (struct roll){0};
}

bool roll_read(struct roll *roll, const struct registry_call *call, struct error *error)
{
    roll_free(roll);
    for (size_t i = 0; i < call->entries.count; i++) {
        const struct registry_entry *entry = &call->entries.items[i];
        LIST_PUSH(roll->nodes,
                  (struct presence){.lease = entry->lease, .revision = entry->revision});
        struct presence *presence = &roll->nodes.items[i];
        memcpy(presence->name, entry->name, NAME_SIZE);
        if (entry->report.size > 0 &&
            !report_decode(&presence->report, buffer_slice(&entry->report), error)) {
            return error_wrap(error, "the report of %s in etcd", entry->name);
        }
    }
    return true;
}

uint64_t roll_revision(const struct roll *roll)
{
    uint64_t latest = 0;
    for (size_t i = 0; i < roll->nodes.count; i++) {
        latest = MAX(latest, roll->nodes.items[i].revision);
    }
    return latest;
}

const struct presence *roll_find(const struct roll *roll, const char *name)
{
    for (size_t i = 0; i < roll->nodes.count; i++) {
        if (strcmp(roll->nodes.items[i].name, name) == 0) {
            return &roll->nodes.items[i];
        }
    }
    return &NOBODY;
}

bool roll_is_up(const struct roll *roll, const struct member *member)
{
    return member->lease != 0 && roll_find(roll, member->name)->lease == member->lease;
}

const struct report *presence_report(const struct presence *presence)
{
    bool is_current = presence->lease != 0 && presence->report.lease == presence->lease;
    return is_current ? &presence->report : &NOBODY.report;
}
