/* The file of a block, "<number in 16 hex digits>.block". It is written once and never synced, so
 * after a crash any part of it may be missing. Integers are little-endian.
 *
 *    0  4  "TSDL"
 *    4  4  format version: 1
 *    8  8  id: random, never 0
 *   16  8  id of the block before it; 0 if the log had none
 *   24  8  the origin that wrote it
 *   32  8  the time that it follows: it has every entry after this time ...
 *   40  8  the time of its first entry
 *   48  8  ... and up to this one, which is that of its last entry
 *   56  8  size of the items
 *   64  8  XXH3 of the items, with the id as the seed
 *   72  8  XXH3 of bytes 0 to 71
 *   80     items, in the order of their times. The last is an entry
 *
 * An entry:  8 applied time (never 0), 8 origin, 16 digest
 * A cut:     8 zero, 8 time, 8 serial number (never 0), 8 size of the marks, the marks
 *
 * A block continues another only if it names that one's id and follows the time that it reaches.
 * So a file that outlived its removal never joins blocks that were written without it. */
#include "digestlog/block.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define MAGIC "TSDL"
#define FORMAT_VERSION 1
#define NAME_SUFFIX ".block"
#define NAME_DIGITS 16
#define HEXADECIMAL 16
#define ITEMS_SIZE_MAX (BLOCK_SIZE_MAX + CUT_MARKS_SIZE_MAX)

static struct path block_path(const struct block_folder *folder, uint64_t number)
{
    char name[NAME_DIGITS + sizeof NAME_SUFFIX];
    (void)snprintf(name, sizeof name, "%0*" PRIx64 NAME_SUFFIX, NAME_DIGITS, number);
    return path_join(folder->path, name);
}

uint64_t block_file_number(const char *name)
{
    if (strspn(name, "0123456789abcdef") != NAME_DIGITS ||
        strcmp(name + NAME_DIGITS, NAME_SUFFIX) != 0) {
        return 0;
    }
    return strtoull(name, NULL, HEXADECIMAL);
}

static void encode_header(struct buffer *into, const struct block_header *header,
                          struct slice items)
{
    buffer_put_slice(into, slice_of_text(MAGIC));
    buffer_put_u32(into, FORMAT_VERSION);
    buffer_put_u64(into, header->id);
    buffer_put_u64(into, header->previous_id);
    buffer_put_u64(into, header->origin);
    buffer_put_u64(into, header->follows);
    buffer_put_u64(into, header->first);
    buffer_put_u64(into, header->reaches);
    buffer_put_u64(into, header->items_size);
    buffer_put_u64(into, checksum(items, header->id));
    buffer_put_u64(into, checksum(buffer_slice(into), 0));
}

bool block_write(const struct block_folder *folder, uint64_t number,
                 const struct block_header *header, struct slice items, struct error *error)
{
    struct disk *disk = folder->disk;
    struct path path = block_path(folder, number);

    struct file *file = disk->open(disk, path.text, OPEN_CREATE, error);
    if (file == NULL && error->code == ERROR_NOT_FOUND &&
        disk->make_folder(disk, folder->path, error)) {
        file = disk->open(disk, path.text, OPEN_CREATE, error);
    }
    if (file == NULL) {
        return false;
    }

    struct buffer encoded = {0};
    encode_header(&encoded, header, items);
    bool written = disk->write(file, 0, buffer_slice(&encoded), error) &&
                   disk->write(file, BLOCK_HEADER_SIZE, items, error);

    buffer_free(&encoded);
    disk->close(file);
    return written;
}

static bool decode_header(struct slice bytes, struct block_header *header, uint64_t *items_checksum)
{
    struct reader reader = reader_of(bytes);
    struct slice magic = reader_take(&reader, strlen(MAGIC));
    uint32_t version = reader_u32(&reader);
    header->id = reader_u64(&reader);
    header->previous_id = reader_u64(&reader);
    header->origin = reader_u64(&reader);
    header->follows = reader_u64(&reader);
    header->first = reader_u64(&reader);
    header->reaches = reader_u64(&reader);
    header->items_size = reader_u64(&reader);
    *items_checksum = reader_u64(&reader);

    uint64_t expected = checksum(slice_of(bytes.data, bytes.size - reader.rest.size), 0);
    return reader_u64(&reader) == expected && slice_equal(magic, slice_of_text(MAGIC)) &&
           version == FORMAT_VERSION && header->follows < header->first &&
           header->first <= header->reaches && header->items_size <= ITEMS_SIZE_MAX;
}

/* Returns the open file if its header is valid and its size is what the header says. */
static struct file *open_block(struct disk *disk, const char *path, struct block_header *header,
                               uint64_t *items_checksum, struct error *error)
{
    struct file *file = disk->open(disk, path, OPEN_READ, error);
    if (file == NULL) {
        return NULL;
    }

    uint8_t bytes[BLOCK_HEADER_SIZE];
    uint64_t size = 0;
    if (disk->size(file, &size, error) && disk->read(file, 0, bytes, sizeof bytes, error)) {
        if (decode_header(slice_of(bytes, sizeof bytes), header, items_checksum) &&
            size == BLOCK_HEADER_SIZE + header->items_size) {
            return file;
        }
        error_set(error, ERROR_DAMAGED, "%s is not a whole block of format %d", path,
                  FORMAT_VERSION);
    }

    disk->close(file);
    return NULL;
}

bool block_read_header(const struct block_folder *folder, uint64_t number,
                       struct block_header *header, struct error *error)
{
    uint64_t items_checksum = 0;
    struct path path = block_path(folder, number);
    struct file *file = open_block(folder->disk, path.text, header, &items_checksum, error);
    if (file == NULL) {
        return false;
    }

    folder->disk->close(file);
    return true;
}

static bool items_are_well_formed(const struct buffer *items, const struct block_header *header)
{
    uint64_t time = header->follows;
    struct block_item item = {0};
    for (size_t offset = 0; offset < items->size; offset += item.size) {
        if (!block_get_item(items, offset, &item) || item.shown.entry.applied < time) {
            return false;
        }
        time = item.shown.entry.applied;
    }
    return time == header->reaches && item.cut_serial == 0;
}

bool block_read_items(const struct block_folder *folder, uint64_t number,
                      const struct block_header *header, struct buffer *items, struct error *error)
{
    struct disk *disk = folder->disk;
    struct path path = block_path(folder, number);
    struct block_header found = {0};
    uint64_t items_checksum = 0;
    struct file *file = open_block(disk, path.text, &found, &items_checksum, error);
    if (file == NULL) {
        return false;
    }

    size_t size = header->items_size;
    bool was_read = disk->read(file, BLOCK_HEADER_SIZE, buffer_reserve(items, size), size, error);
    disk->close(file);
    if (!was_read) {
        return false;
    }

    /* With our id as the seed, another block under this name fails the checksum too. */
    items->size = size;
    if (checksum(buffer_slice(items), header->id) != items_checksum ||
        !items_are_well_formed(items, header)) {
        return error_set(error, ERROR_DAMAGED, "%s fails its checksum", path.text);
    }
    return true;
}

bool block_remove(const struct block_folder *folder, uint64_t number, struct error *error)
{
    return folder->disk->remove(folder->disk, block_path(folder, number).text, error);
}
