/* A block of the digest log, and its file. `block.c` describes the bytes. */
#pragma once

#include "base/memory.h"
#include "base/reader.h"
#include "digestlog/digestlog.h"

#define BLOCK_HEADER_SIZE 80
#define BLOCK_ITEM_SIZE 32 /* of an entry, and of a cut without its marks */
#define BLOCK_SIZE_MAX (256 * KIB)
#define CUT_MARKS_SIZE_MAX MIB

struct block_header {
    uint64_t id;
    uint64_t previous_id;
    uint64_t origin;
    uint64_t follows;
    uint64_t first;
    uint64_t reaches;
    uint64_t items_size;
};

/* An entry or a cut, as it lies in a block. */
struct block_item {
    struct digestlog_item shown;
    uint64_t cut_serial; /* 0 for an entry */
    size_t size;
};

static inline void block_put_entry(struct buffer *items, const struct digestlog_entry *entry)
{
    buffer_put_u64(items, entry->applied);
    buffer_put_u64(items, entry->origin);
    buffer_put(items, entry->digest.bytes, DIGEST_SIZE);
}

static inline void block_put_cut(struct buffer *items, uint64_t time, uint64_t serial,
                                 struct slice marks)
{
    buffer_put_u64(items, 0);
    buffer_put_u64(items, time);
    buffer_put_u64(items, serial);
    buffer_put_u64(items, marks.size);
    buffer_put_slice(items, marks);
}

/* Decodes the item at `offset`, which is below the size of `items`. False if it is malformed. */
static inline bool block_get_item(const struct buffer *items, size_t offset,
                                  struct block_item *item)
{
    struct reader reader = reader_of(slice_of(items->data + offset, items->size - offset));
    struct digestlog_entry *entry = &item->shown.entry;
    *item = (struct block_item){.size = BLOCK_ITEM_SIZE};

    entry->applied = reader_u64(&reader);
    if (entry->applied != 0) {
        entry->origin = reader_u64(&reader);
        reader_copy(&reader, entry->digest.bytes, DIGEST_SIZE);
        return !reader.failed;
    }

    entry->applied = reader_u64(&reader);
    item->cut_serial = reader_u64(&reader);
    item->shown.marks = reader_take(&reader, reader_u64(&reader));
    item->size += item->shown.marks.size;
    return !reader.failed && item->cut_serial != 0;
}

/* ---- Files, which are numbered from 1 in the order of their writing. These block. ---- */

struct block_folder {
    struct disk *disk;
    char *path;
};

/* The number of the file with this name; 0 if it is not the name of a block. */
uint64_t block_file_number(const char *name);

bool block_write(const struct block_folder *folder, uint64_t number,
                 const struct block_header *header, struct slice items, struct error *error);

bool block_read_header(const struct block_folder *folder, uint64_t number,
                       struct block_header *header, struct error *error);

/* Fills an empty buffer with the items of the block that `header` describes, all well formed. */
bool block_read_items(const struct block_folder *folder, uint64_t number,
                      const struct block_header *header, struct buffer *items, struct error *error);

bool block_remove(const struct block_folder *folder, uint64_t number, struct error *error);
