#include "store/flush.h"

#include "store/space.h"

#include <stdlib.h>

/* A sync that need not grow its file takes a third of the time, so small commits overwrite zeros
 * that an earlier one has laid. For large ones, writing twice would cost more than it saves. */
#define ZEROS_SIZE_MAX (256 * KIB)
#define ZEROS_PER_SEGMENT 16
#define COMMITS_PER_ZEROS_MIN 8

static bool lay_zeros(struct flush *flush, struct file *file, uint32_t end)
{
    size_t size = MIN(ZEROS_SIZE_MAX, flush->segment_size / ZEROS_PER_SEGMENT);
    void *zeros = memory_new(size, 1);
    bool is_laid = flush->disk->write(file, end, slice_of(zeros, size), &flush->error);
    free(zeros);

    if (is_laid) {
        flush->zeros_end = end + (uint32_t)size;
    } else if (flush->error.code == ERROR_FULL) {
        flush->error.code = ERROR_NONE;
        return flush->disk->truncate(file, end, &flush->error);
    }
    return is_laid;
}

/* Only the newest segment has zeros at its end. */
static bool shape_end(struct flush *flush, const struct chunk *chunk)
{
    struct file *file = chunk->segment->file;
    uint32_t end = chunk->offset + (uint32_t)chunk->bytes.size;
    bool has_zeros = flush->zeros_end > end;
    if (chunk != &flush->chunks.items[flush->chunks.count - 1]) {
        flush->zeros_end = 0;
        return !has_zeros || flush->disk->truncate(file, end, &flush->error);
    }

    bool is_small = chunk->bytes.size <= ZEROS_SIZE_MAX / COMMITS_PER_ZEROS_MIN;
    return has_zeros || !is_small || !flush->expects_more || lay_zeros(flush, file, end);
}

static bool write_chunk(struct flush *flush, const struct chunk *chunk)
{
    struct disk *disk = flush->disk;
    struct segment *segment = chunk->segment;
    struct error *error = &flush->error;
    if (chunk->offset == 0) {
        struct path path = path_join(flush->folder, segment->name);
        segment->file = disk->open(disk, path.text, OPEN_CREATE, error);
        if (segment->file == NULL) {
            return false;
        }
    }

    return disk->write(segment->file, chunk->offset, chunk->bytes, error) &&
           shape_end(flush, chunk) && disk->sync(segment->file, error) &&
           (chunk->offset != 0 || disk->sync_folder(disk, flush->folder, error));
}

static bool write_chunks(struct flush *flush)
{
    flush->error.code = ERROR_NONE;
    for (size_t i = 0; i < flush->chunks.count; i++) {
        if (!write_chunk(flush, &flush->chunks.items[i])) {
            return false;
        }
    }
    return true;
}

void flush_write(struct flush *flush)
{
    flush->met_full_disk = false;
    if (write_chunks(flush)) {
        return;
    }

    flush->met_full_disk = flush->error.code == ERROR_FULL;
    if (flush->met_full_disk) {
        space_release_reserve(flush->disk, flush->folder);
    }
    flush_repair(flush);

    /* The repair has taken every byte away, so this owes nothing to the first attempt. */
    if (flush->met_full_disk && flush->may_use_reserve && !flush->needs_repair &&
        !write_chunks(flush)) {
        flush_repair(flush);
    }
}

/* The newest goes first, each durably, so that a crash never leaves a gap between segments. */
static bool remove_new_segments(struct flush *flush, struct error *error)
{
    struct disk *disk = flush->disk;
    for (size_t i = flush->chunks.count; i-- > 0;) {
        struct segment *segment = flush->chunks.items[i].segment;
        if (segment == flush->base) {
            continue;
        }
        /* An open file would keep its space. */
        if (segment->file != NULL) {
            disk->close(segment->file);
            segment->file = NULL;
        }
        if (!segment_remove_files(segment, disk, flush->folder, error)) {
            return false;
        }
    }
    return true;
}

static bool cut_back_to_base(struct flush *flush, struct error *error)
{
    struct disk *disk = flush->disk;
    struct file *file = flush->base->file;
    struct slice tail = buffer_slice(&flush->base_tail);
    return (tail.size == 0 || disk->write(file, flush->base_size - tail.size, tail, error)) &&
           disk->truncate(file, flush->base_size, error) && disk->sync(file, error) &&
           disk->sync_folder(disk, flush->folder, error);
}

void flush_repair(struct flush *flush)
{
    struct error *error = &flush->repair_error;
    flush->zeros_end = 0;
    flush->needs_repair = !remove_new_segments(flush, error) ||
                          (flush->base != NULL && !cut_back_to_base(flush, error));
}

void flush_clear(struct flush *flush)
{
    for (size_t i = 0; i < flush->chunks.count; i++) {
        segment_release(flush->chunks.items[i].segment, flush->disk);
    }
    flush->chunks.count = 0;

    if (flush->base != NULL) {
        segment_release(flush->base, flush->disk);
        flush->base = NULL;
    }
    buffer_free(&flush->base_tail);
}

void flush_free(struct flush *flush)
{
    flush_clear(flush);
    free(flush->chunks.items);
}
