#include "digestlog/chain.h"

#include <stdlib.h>

/* A full log loses one block at a time, so a block is a small part of it. */
#define BLOCKS_MIN 8

/* Reached only when the disk falls far behind. It has room for a whole replay. */
#define UNWRITTEN_SIZE_MAX (64 * MIB)

static struct block *block_new(uint64_t follows)
{
    struct block *block = memory_new(1, sizeof *block);
    block->header.follows = follows;
    block->header.reaches = follows;
    return block;
}

void block_free(struct block *block)
{
    buffer_free(&block->items);
    free(block);
}

void chain_init(struct digestlog *log)
{
    log->filling = block_new(0);
    log->oldest = log->filling;
    log->unwritten = log->filling;
}

void chain_free(struct digestlog *log)
{
    while (log->oldest != NULL) {
        struct block *block = log->oldest;
        log->oldest = block->newer;
        block_free(block);
    }
}

static void begin_next_block(struct digestlog *log)
{
    struct block *full = log->filling;
    log->full_bytes += block_size(full);

    log->filling = block_new(full->header.reaches);
    log->filling->older = full;
    full->newer = log->filling;
}

void chain_adopt(struct digestlog *log, uint64_t file, const struct block_header *header)
{
    log->filling->header = *header;
    log->filling->file = file;
    begin_next_block(log);
    log->unwritten = log->filling;
}

static size_t block_size_max(const struct digestlog *log)
{
    return MIN(BLOCK_SIZE_MAX, log->size_max / BLOCKS_MIN);
}

static void seal(struct digestlog *log)
{
    struct block *full = log->filling;
    full->full_since = log->env->steady_ns(log->env);
    log->unwritten_bytes += block_size(full);
    begin_next_block(log);

    /* The newest stays even if one large cut takes it past the limit: else nothing would ship. */
    while (log->oldest != full && (log->full_bytes + block_size_max(log) > log->size_max ||
                                   log->unwritten_bytes > UNWRITTEN_SIZE_MAX)) {
        chain_drop_oldest(log);
    }
}

bool chain_append(struct digestlog *log, const struct digestlog_entry *entry)
{
    struct newest_cut *cut = &log->cut;
    size_t needed = BLOCK_ITEM_SIZE + (cut->serial == 0 ? 0 : BLOCK_ITEM_SIZE + cut->marks.size);
    size_t used = block_size(log->filling);

    /* Replayed entries can share a time, and a block must have all of the time that it reaches. */
    bool is_full = used > 0 && used + needed > block_size_max(log) &&
                   entry->applied > log->filling->header.reaches;
    if (is_full) {
        seal(log);
    }

    struct block *block = log->filling;
    if (block->items.size == 0) {
        buffer_reserve(&block->items, block_size_max(log));
        block->header.first = entry->applied;
    }
    if (cut->serial != 0) {
        block_put_cut(&block->items, cut->time, cut->serial, buffer_slice(&cut->marks));
        cut->serial = 0;
    }

    block_put_entry(&block->items, entry);
    block->header.reaches = entry->applied;
    block->header.items_size = block->items.size;
    return is_full;
}

static bool has_more_to_read(const struct digestlog_cursor *cursor)
{
    const struct block_header *header = &cursor->block->header;
    return cursor->offset < header->items_size && cursor->after < header->reaches;
}

bool chain_is_being_read(const struct digestlog *log, const struct block *block)
{
    for (const struct digestlog_cursor *cursor = log->cursors; cursor; cursor = cursor->next) {
        if (cursor->block == block && has_more_to_read(cursor)) {
            return true;
        }
    }
    return false;
}

static void move_cursors(struct digestlog *log, const struct block *from, struct block *to)
{
    for (struct digestlog_cursor *cursor = log->cursors; cursor; cursor = cursor->next) {
        if (cursor->block == from) {
            cursor->block = has_more_to_read(cursor) ? NULL : to;
            cursor->offset = 0;
            cursor->shown_size = 0;
        }
    }
}

static void drop_full_block(struct digestlog *log, struct block *block)
{
    log->oldest = block->newer;
    log->oldest->older = NULL;
    log->full_bytes -= block_size(block);

    if (block->file == 0) {
        log->unwritten = block->newer;
        log->unwritten_bytes -= block_size(block);
    } else {
        LIST_PUSH(log->unwanted.list, block->file);
    }

    if (block->is_busy) {
        block->is_dropped = true;
    } else {
        block_free(block);
    }
}

void chain_drop_oldest(struct digestlog *log)
{
    struct block *block = log->oldest;
    if (block->header.reaches > log->trimmed) {
        log->overflows++;
    }

    if (block != log->filling) {
        move_cursors(log, block, block->newer);
        drop_full_block(log, block);
        return;
    }

    move_cursors(log, block, block);
    block->items.size = 0;
    block->header.items_size = 0;
    block->header.follows = block->header.reaches;
}

void chain_reset(struct digestlog *log, uint64_t time)
{
    for (struct digestlog_cursor *cursor = log->cursors; cursor; cursor = cursor->next) {
        cursor->block = NULL;
    }
    while (log->oldest != log->filling) {
        drop_full_block(log, log->oldest);
    }

    log->filling->items.size = 0;
    log->filling->header = (struct block_header){.follows = time, .reaches = time};
    log->cut.serial = 0;
    log->reset_at = time;
    log->trimmed = 0;
}

struct block *chain_find(const struct digestlog *log, uint64_t time)
{
    /* A destination is nearly always at one end: the furthest behind, or up to date. */
    if (log->oldest->header.reaches > time) {
        return log->oldest;
    }

    struct block *block = log->filling;
    while (block->header.follows > time) {
        block = block->older;
    }
    return block;
}

void chain_release(const struct digestlog *log, struct block *block)
{
    if (block->file == 0 || block->is_busy) {
        return;
    }
    for (const struct digestlog_cursor *cursor = log->cursors; cursor; cursor = cursor->next) {
        if (cursor->block == block) {
            return;
        }
    }
    buffer_free(&block->items);
}
