#include "digestlog/digestlog.h"

#include "digestlog/spill.h"

#include <assert.h>
#include <stdlib.h>

void digestlog_close(struct digestlog *log)
{
    assert(log->cursors == NULL);
    spill_close(log);
    chain_free(log);

    buffer_free(&log->cut.marks);
    free(log->unwanted.list.items);
    free(log->replayed.items);
    free(log->folder.path);
    free(log);
}

void digestlog_set_origin(struct digestlog *log, uint64_t origin)
{
    log->origin = origin;
    spill_schedule(log);
}

void digestlog_append(struct digestlog *log, const struct digestlog_entry *entry)
{
    /* A change that was still being committed at a reset is before the start. */
    if (entry->applied <= log->reset_at) {
        return;
    }
    assert(entry->applied > log->filling->header.reaches);
    assert(log->cut.serial == 0 || entry->applied > log->cut.time);

    if (chain_append(log, entry)) {
        spill_schedule(log);
    }
}

void digestlog_cut(struct digestlog *log, uint64_t time, struct slice marks)
{
    if (time < log->reset_at) {
        return;
    }
    assert(time >= log->filling->header.reaches);
    assert(marks.size <= CUT_MARKS_SIZE_MAX);

    log->cut.serial = ++log->last_cut_serial;
    log->cut.time = time;
    log->cut.marks.size = 0;
    buffer_put_slice(&log->cut.marks, marks);
}

static bool may_trim_oldest(const struct digestlog *log)
{
    const struct block *block = log->oldest;
    return block_size(block) > 0 && block->header.reaches <= log->trimmed &&
           !chain_is_being_read(log, block);
}

void digestlog_trim(struct digestlog *log, uint64_t time)
{
    log->trimmed = time;
    while (may_trim_oldest(log)) {
        chain_drop_oldest(log);
    }

    if (log->unwanted.list.count > 0) {
        spill_schedule(log);
    }
}

void digestlog_reset(struct digestlog *log, uint64_t time)
{
    chain_reset(log, time);
    spill_schedule(log);
}

uint64_t digestlog_start(const struct digestlog *log)
{
    return log->oldest->header.follows;
}

uint64_t digestlog_end(const struct digestlog *log)
{
    const struct block *newest_on_disk = log->unwritten->older;
    return newest_on_disk == NULL ? 0 : newest_on_disk->header.reaches;
}

uint64_t digestlog_first_after(const struct digestlog *log, uint64_t time)
{
    if (time < digestlog_start(log)) {
        return time;
    }
    if (time >= log->filling->header.reaches) {
        return 0;
    }

    const struct block *block = chain_find(log, time);
    struct block_item item = {0};
    for (size_t offset = 0; offset < block->items.size; offset += item.size) {
        block_get_item(&block->items, offset, &item);
        if (item.cut_serial == 0 && item.shown.entry.applied > time) {
            return item.shown.entry.applied;
        }
    }
    return MAX(block->header.first, time + 1);
}

uint64_t digestlog_count_after(const struct digestlog *log, uint64_t time)
{
    if (time >= log->filling->header.reaches) {
        return 0;
    }

    const struct block *first = chain_find(log, time);
    uint64_t count = block_is_in_memory(first) ? 0 : first->header.items_size / BLOCK_ITEM_SIZE;
    struct block_item item = {0};
    for (size_t offset = 0; offset < first->items.size; offset += item.size) {
        block_get_item(&first->items, offset, &item);
        count += item.cut_serial == 0 && item.shown.entry.applied > time ? 1 : 0;
    }

    for (const struct block *block = first->newer; block != NULL; block = block->newer) {
        count += block->header.items_size / BLOCK_ITEM_SIZE;
    }
    return count;
}

struct digestlog_stats digestlog_get_stats(const struct digestlog *log)
{
    return (struct digestlog_stats){
        .bytes = log->full_bytes + block_size(log->filling),
        .overflows = log->overflows,
    };
}
