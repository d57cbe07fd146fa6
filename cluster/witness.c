#include "cluster/witness.h"

#include "cluster/sealing.h"

#include <stdlib.h>

void witness_free(struct witness *witness)
{
    for (size_t i = 0; i < witness->members.count; i++) {
        free(witness->members.items[i].progress.list.items);
    }
    free(witness->members.items);
    *witness = (struct witness){0};
}

const struct progresses *witness_progress(const struct witness *witness, const char *name)
{
    static const struct progresses nowhere;
    for (size_t i = 0; i < witness->members.count; i++) {
        if (strcmp(witness->members.items[i].name, name) == 0) {
            return &witness->members.items[i].progress;
        }
    }
    return &nowhere;
}

void witness_see(struct witness *witness, const struct map *map, const struct roll *roll)
{
    struct witness next = {.map_id = map->id, .map_version = map->version};
    for (size_t i = 0; i < map->members.count; i++) {
        const struct member *member = &map->members.items[i];
        const struct presence *presence = roll_find(roll, member->name);
        const struct report *report = presence_report(presence);

        /* Any other report may be of a start that has lost data and not yet owned up to it. */
        bool is_joined = roll_is_up(roll, member) && report->lease != 0 && !report->is_seeking;
        struct testimony testimony = {.revision = presence->revision};
        memcpy(testimony.name, member->name, NAME_SIZE);
        const struct progresses *seen =
            is_joined ? &report->progress : witness_progress(witness, member->name);
        for (size_t n = 0; n < seen->list.count; n++) {
            LIST_PUSH(testimony.progress.list, seen->list.items[n]);
        }
        LIST_PUSH(next.members, testimony);
    }
    witness_free(witness);
    *witness = next;
}

bool witness_sees_rollback(const struct witness *witness, const struct map *map,
                           const struct roll *roll)
{
    /* Revisions begin anew when etcd is lost, and the map then gets another version. */
    if (map->id != witness->map_id || map->version != witness->map_version) {
        return false;
    }
    for (size_t i = 0; i < witness->members.count; i++) {
        const struct testimony *testimony = &witness->members.items[i];
        if (roll_find(roll, testimony->name)->revision < testimony->revision) {
            return true;
        }
    }
    return false;
}

void witness_encode(const struct witness *witness, struct buffer *into)
{
    size_t start = sealing_begin(into);
    buffer_put_varint(into, witness->map_id);
    buffer_put_varint(into, witness->map_version);
    buffer_put_varint(into, witness->members.count);
    for (size_t i = 0; i < witness->members.count; i++) {
        const struct testimony *testimony = &witness->members.items[i];
        buffer_put_sized(into, slice_of_text(testimony->name));
        buffer_put_varint(into, testimony->revision);
        progresses_encode(&testimony->progress, into);
    }
    sealing_end(into, start);
}

bool witness_decode(struct witness *witness, struct slice bytes, struct error *error)
{
    struct reader reader;
    witness_free(witness);
    if (!sealing_open(bytes, &reader, error)) {
        return false;
    }

    struct witness seen = {.map_id = reader_varint(&reader)};
    seen.map_version = reader_varint(&reader);
    for (uint64_t left = reader_count(&reader, CLUSTER_NODES_MAX); left > 0; left--) {
        struct testimony testimony = {0};
        node_name_read(&reader, testimony.name);
        testimony.revision = reader_varint(&reader);
        progresses_decode(&testimony.progress, &reader);
        LIST_PUSH(seen.members, testimony);
    }

    if (!reader_finished(&reader)) {
        witness_free(&seen);
        return error_set(error, ERROR_DAMAGED, "it is malformed");
    }
    *witness = seen;
    return true;
}
