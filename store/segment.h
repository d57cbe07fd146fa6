/* A segment as the running store knows it, and the table of them all. */
#pragma once

#include "base/disk.h"
#include "base/memory.h"
#include "store/summary.h"

#define SEGMENT_SUFFIX ".segment"
#define SUMMARY_SUFFIX ".summary"
#define TEMPORARY_SUFFIX ".tmp" /* of a file that disk_replace_file has not finished */
#define SEGMENT_NAME_SIZE 32
#define SEGMENT_FILE_SIZE_MAX GIB

struct segment {
    /* These never change, so workers may read them. `file` is set by the first commit. */
    uint32_t id;
    uint32_t salt;
    char name[SEGMENT_NAME_SIZE];
    struct file *file;

    uint32_t slot;    /* what index entries call it */
    uint32_t holders; /* the table, and each job and snapshot that uses the file */

    uint32_t size;         /* all that was appended */
    uint32_t closed_size;  /* the part that is in a commit on its way to the disk, or there */
    uint32_t durable_size; /* the part that is there */
    uint8_t *bytes;        /* a copy of it all, for the newest segments only */
    size_t capacity;

    struct summary_writer summary; /* in memory until it has been written */

    uint32_t record_count;
    uint32_t needed_count; /* records that index entries point at */
    uint64_t needed_bytes;
    uint64_t stained_at; /* when it first held bytes of a deleted record; 0: it holds none */
    uint64_t retry_at;   /* steady time before which no rewrite is tried again */
    bool damaged;
    bool urgent; /* an erasing raid, a partition or a notice waits for its rewrite */
};

struct segments {
    LIST(struct segment *) by_id;
    LIST(struct segment *) by_slot;
    uint64_t disk_bytes; /* with the summaries */
    uint64_t needed_bytes;
};

static inline uint64_t segment_seed(const struct segment *segment)
{
    return (uint64_t)(segment->salt ^ segment->id) << 32;
}

static inline uint64_t segment_disk_bytes(const struct segment *segment)
{
    return segment->size + (uint64_t)segment->record_count * SUMMARY_LINE_SIZE;
}

static inline bool segment_has_garbage(const struct segment *segment)
{
    return segment->record_count > segment->needed_count || segment->stained_at != 0;
}

/* The newest, which takes the appends; NULL if there is none. */
static inline struct segment *segments_newest(const struct segments *segments)
{
    return segments->by_id.count == 0 ? NULL : segments->by_id.items[segments->by_id.count - 1];
}

/* Whether a file name is that of a segment or a summary, as `suffix` says. */
bool segment_parse_name(const char *name, const char *suffix, uint32_t *id, uint32_t *salt);

struct segment_name {
    char text[SEGMENT_NAME_SIZE];
};
struct segment_name segment_summary_name(const struct segment *segment);

/* How many of the oldest are full. A segment is full once the next one is on disk. */
size_t segments_full_count(const struct segments *segments);

/* Adds an empty segment, whose id is above all the others. */
struct segment *segments_add(struct segments *segments, uint32_t id, uint32_t salt);

/* Takes a segment out of the table. It leaves the files alone. */
void segments_remove(struct segments *segments, struct disk *disk, struct segment *segment);

void segments_free(struct segments *segments, struct disk *disk);

/* Sets the size and the number of records, and keeps the table's total in step. */
void segments_resize(struct segments *segments, struct segment *segment, uint32_t size,
                     uint32_t record_count);

struct segment *segment_hold(struct segment *segment);
void segment_release(struct segment *segment, struct disk *disk);

/* ---- These block ---- */

/* Reads all that the file has, which after damage can be less than the segment's size. */
bool segment_read_all(const struct segment *segment, struct disk *disk, struct buffer *into,
                      struct error *error);

/* Reads and checks the summary's file. */
bool segment_read_summary(const struct segment *segment, struct disk *disk, const char *folder,
                          struct buffer *into, uint64_t *segment_size, struct error *error);

/* Gets the summary of a full segment from its file, or else by scanning the segment. */
bool segment_load_summary(const struct segment *segment, struct disk *disk, const char *folder,
                          struct buffer *into, struct error *error);

/* Removes the segment and its summary, durably. */
bool segment_remove_files(const struct segment *segment, struct disk *disk, const char *folder,
                          struct error *error);
