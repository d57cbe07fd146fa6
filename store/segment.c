#include "store/segment.h"

#include "store/segment_scan.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static struct segment_name name_of(uint32_t id, uint32_t salt, const char *suffix)
{
    struct segment_name name;
    (void)snprintf(name.text, sizeof name.text, "%010" PRIu32 "-%08" PRIx32 "%s", id, salt, suffix);
    return name;
}

bool segment_parse_name(const char *name, const char *suffix, uint32_t *id, uint32_t *salt)
{
    char *rest;
    *id = (uint32_t)strtoul(name, &rest, 10);
    if (*rest != '-') {
        return false;
    }
    *salt = (uint32_t)strtoul(rest + 1, NULL, 16);
    return *id != 0 && strcmp(name, name_of(*id, *salt, suffix).text) == 0;
}

struct segment_name segment_summary_name(const struct segment *segment)
{
    return name_of(segment->id, segment->salt, SUMMARY_SUFFIX);
}

static uint32_t free_slot(struct segments *segments)
{
    /* Slot 0 is never used, so there is a free one only if the table has more than one spare. */
    for (size_t slot = 1; segments->by_slot.count > segments->by_id.count + 1; slot++) {
        if (segments->by_slot.items[slot] == NULL) {
            return (uint32_t)slot;
        }
    }
    do {
        LIST_PUSH(segments->by_slot, NULL);
    } while (segments->by_slot.count < 2);
    return (uint32_t)segments->by_slot.count - 1;
}

struct segment *segments_add(struct segments *segments, uint32_t id, uint32_t salt)
{
    struct segment *segment = memory_new(1, sizeof *segment);
    *segment = (struct segment){.id = id, .salt = salt, .slot = free_slot(segments), .holders = 1};
    memcpy(segment->name, name_of(id, salt, SEGMENT_SUFFIX).text, sizeof segment->name);

    segments->by_slot.items[segment->slot] = segment;
    LIST_PUSH(segments->by_id, segment);
    return segment;
}

void segments_remove(struct segments *segments, struct disk *disk, struct segment *segment)
{
    struct segment **all = segments->by_id.items;
    size_t place = segments->by_id.count - 1;
    while (all[place] != segment) {
        assert(place > 0);
        place--;
    }
    segments->by_id.count--;
    for (; place < segments->by_id.count; place++) {
        all[place] = all[place + 1];
    }

    segments->by_slot.items[segment->slot] = NULL;
    segments->disk_bytes -= segment_disk_bytes(segment);
    segment_release(segment, disk);
}

void segments_free(struct segments *segments, struct disk *disk)
{
    while (segments->by_id.count > 0) {
        segments_remove(segments, disk, segments_newest(segments));
    }
    free(segments->by_id.items);
    free(segments->by_slot.items);
}

void segments_resize(struct segments *segments, struct segment *segment, uint32_t size,
                     uint32_t record_count)
{
    segments->disk_bytes -= segment_disk_bytes(segment);
    segment->size = size;
    segment->record_count = record_count;
    segments->disk_bytes += segment_disk_bytes(segment);
}

size_t segments_full_count(const struct segments *segments)
{
    size_t durable = segments->by_id.count;
    while (durable > 0 && segments->by_id.items[durable - 1]->durable_size == 0) {
        durable--;
    }
    return durable == 0 ? 0 : durable - 1;
}

struct segment *segment_hold(struct segment *segment)
{
    segment->holders++;
    return segment;
}

void segment_release(struct segment *segment, struct disk *disk)
{
    if (--segment->holders > 0) {
        return;
    }
    if (segment->file != NULL) {
        disk->close(segment->file);
    }
    buffer_free(&segment->summary.bytes);
    free(segment->bytes);
    free(segment);
}

bool segment_read_all(const struct segment *segment, struct disk *disk, struct buffer *into,
                      struct error *error)
{
    uint64_t size;
    if (!disk->size(segment->file, &size, error)) {
        return false;
    }
    size = MIN(size, SEGMENT_FILE_SIZE_MAX);

    into->size = 0;
    if (!disk->read(segment->file, 0, buffer_reserve(into, size), size, error)) {
        return false;
    }
    into->size = size;
    return true;
}

bool segment_read_summary(const struct segment *segment, struct disk *disk, const char *folder,
                          struct buffer *into, uint64_t *segment_size, struct error *error)
{
    struct path path = path_join(folder, segment_summary_name(segment).text);
    if (!disk_read_file(disk, path.text, SEGMENT_FILE_SIZE_MAX, into, error)) {
        return false;
    }
    if (!summary_check(buffer_slice(into), segment_seed(segment), segment_size, error)) {
        return error_wrap(error, "%s", path.text);
    }
    return true;
}

bool segment_load_summary(const struct segment *segment, struct disk *disk, const char *folder,
                          struct buffer *into, struct error *error)
{
    uint64_t segment_size;
    if (segment_read_summary(segment, disk, folder, into, &segment_size, error)) {
        return true;
    }
    if (!segment_read_all(segment, disk, into, error)) {
        return false;
    }

    struct segment_scan scan;
    segment_scan(into->data, into->size, segment_seed(segment), false, &scan);
    into->size = 0;
    buffer_put_slice(into, buffer_slice(&scan.summary.bytes));
    segment_scan_free(&scan);
    return true;
}

bool segment_remove_files(const struct segment *segment, struct disk *disk, const char *folder,
                          struct error *error)
{
    return disk->remove(disk, path_join(folder, segment_summary_name(segment).text).text, error) &&
           disk->remove(disk, path_join(folder, segment->name).text, error) &&
           disk->sync_folder(disk, folder, error);
}
