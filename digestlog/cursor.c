#include "digestlog/spill.h"

#include <stdlib.h>

struct digestlog_cursor *digestlog_cursor_open(struct digestlog *log, uint64_t time,
                                               callback_fn loaded, void *context)
{
    struct digestlog_cursor *cursor = memory_new(1, sizeof *cursor);
    *cursor = (struct digestlog_cursor){
        .log = log,
        .next = log->cursors,
        .after = time,
        .block = time < digestlog_start(log) ? NULL : chain_find(log, time),
        .passed_cut = log->cut.time <= time ? log->cut.serial : 0,
        .loaded = loaded,
        .context = context,
    };

    log->cursors = cursor;
    return cursor;
}

void digestlog_cursor_close(struct digestlog_cursor *cursor)
{
    struct digestlog_cursor **link = &cursor->log->cursors;
    while (*link != cursor) {
        link = &(*link)->next;
    }
    *link = cursor->next;

    if (cursor->block != NULL) {
        chain_release(cursor->log, cursor->block);
    }
    free(cursor);
}

static enum digestlog_step peek_newest_cut(struct digestlog_cursor *cursor,
                                           struct digestlog_item *item)
{
    const struct newest_cut *cut = &cursor->log->cut;
    if (cut->serial == 0 || cut->serial == cursor->passed_cut || cut->time < cursor->after) {
        return DIGESTLOG_END;
    }

    *item = (struct digestlog_item){.entry.applied = cut->time, .marks = buffer_slice(&cut->marks)};
    cursor->shown_cut = cut->serial;
    return DIGESTLOG_CUT;
}

/* Gives DIGESTLOG_END at the end of the block. */
static enum digestlog_step peek_in_block(struct digestlog_cursor *cursor,
                                         struct digestlog_item *item)
{
    const struct buffer *items = &cursor->block->items;
    struct block_item found;

    for (; cursor->offset < items->size; cursor->offset += found.size) {
        block_get_item(items, cursor->offset, &found);
        bool is_cut = found.cut_serial != 0;
        bool was_passed = is_cut && found.cut_serial == cursor->passed_cut;

        if (found.shown.entry.applied > cursor->after && !was_passed) {
            *item = found.shown;
            cursor->shown_size = found.size;
            return is_cut ? DIGESTLOG_CUT : DIGESTLOG_ENTRY;
        }
    }
    return DIGESTLOG_END;
}

enum digestlog_step digestlog_peek(struct digestlog_cursor *cursor, struct digestlog_item *item)
{
    cursor->shown_size = 0;
    cursor->shown_cut = cursor->passed_cut;

    for (struct block *block = cursor->block; block != NULL; block = cursor->block) {
        if (!block_is_in_memory(block)) {
            cursor->is_waiting = true;
            spill_schedule(cursor->log);
            return DIGESTLOG_LOADING;
        }

        enum digestlog_step step = peek_in_block(cursor, item);
        if (step != DIGESTLOG_END) {
            return step;
        }
        if (block->newer == NULL) {
            return peek_newest_cut(cursor, item);
        }

        cursor->block = block->newer;
        cursor->offset = 0;
        chain_release(cursor->log, block);
    }
    return DIGESTLOG_LOST;
}

/* How far the cursor's block can be read without the disk. */
static size_t end_in_memory(const struct digestlog_cursor *cursor)
{
    const struct block *block = cursor->block;
    return block != NULL && block_is_in_memory(block) ? block->items.size : 0;
}

size_t digestlog_look_ahead(const struct digestlog_cursor *cursor, struct digestlog_entry *entries,
                            size_t count_max)
{
    size_t end = end_in_memory(cursor);
    size_t count = 0;
    struct block_item found;
    for (size_t at = cursor->offset; at < end && count < count_max; at += found.size) {
        block_get_item(&cursor->block->items, at, &found);
        if (found.cut_serial == 0) {
            entries[count++] = found.shown.entry;
        }
    }
    return count;
}

void digestlog_advance(struct digestlog_cursor *cursor)
{
    cursor->offset += cursor->shown_size;
    cursor->shown_size = 0;
    cursor->passed_cut = cursor->shown_cut;
}

size_t digestlog_skip(struct digestlog_cursor *cursor, uint64_t origin, uint64_t end,
                      size_t count_max, uint64_t *last)
{
    size_t size = end_in_memory(cursor);
    size_t count = 0;
    for (; cursor->offset < size && count < count_max; count++) {
        struct block_item found;
        block_get_item(&cursor->block->items, cursor->offset, &found);
        const struct digestlog_entry *entry = &found.shown.entry;
        if (found.cut_serial != 0 || entry->origin != origin || entry->applied > end) {
            break;
        }
        *last = entry->applied;
        cursor->offset += found.size;
    }
    return count;
}
