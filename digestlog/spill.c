#include "digestlog/spill.h"

#include "base/format.h"
#include "base/log.h"

#include <stdlib.h>

/* A healthy destination acknowledges a block within both of these, so it is never written. */
#define UNWRITTEN_SIZE_TARGET (4 * MIB)
#define WRITE_DELAY (3 * SECOND)

/* In one job. */
#define READS_MAX 8
#define TRANSFERS_MAX 32

struct transfer {
    struct block *block;
    bool is_write;
    struct buffer items; /* that were read */
    bool succeeded;
    struct error error;
};

struct spill {
    struct digestlog *log;
    struct timer *timer;
    bool is_closing;
    bool writes_are_failing;

    bool is_running;
    struct job job;
    struct file_numbers removals;
    struct transfer transfers[TRANSFERS_MAX];
    size_t transfer_count;
};

void spill_remove_files(const struct digestlog *log, struct file_numbers *files)
{
    struct error error;
    size_t failures = 0;
    for (size_t i = 0; i < files->list.count; i++) {
        failures += !block_remove(&log->folder, files->list.items[i], &error);
    }

    if (failures > 0) {
        log_warning(log->env->log, "digest log: %s; the next start removes the %zu files left",
                    error.message, failures);
    }
    free(files->list.items);
    *files = (struct file_numbers){0};
}

static void work(void *context)
{
    struct spill *spill = context;
    const struct block_folder *folder = &spill->log->folder;
    spill_remove_files(spill->log, &spill->removals);

    for (size_t i = 0; i < spill->transfer_count; i++) {
        struct transfer *transfer = &spill->transfers[i];
        const struct block *block = transfer->block;
        if (transfer->is_write) {
            transfer->succeeded = block_write(folder, block->file, &block->header,
                                              buffer_slice(&block->items), &transfer->error);
        } else {
            transfer->succeeded = block_read_items(folder, block->file, &block->header,
                                                   &transfer->items, &transfer->error);
        }
    }
}

/* The log answers for an unbroken stretch of time, so all before a lost block goes with it. */
static void give_up_block(struct spill *spill, const struct transfer *transfer)
{
    struct digestlog *log = spill->log;
    while (!transfer->block->is_dropped) {
        chain_drop_oldest(log);
    }

    if (!transfer->is_write || !spill->writes_are_failing) {
        log_warning(log->env->log,
                    "digest log: %s; a destination that lacks changes up to %s gets them by a scan",
                    transfer->error.message, format_time(digestlog_start(log)).text);
    }
}

static void finish_transfer(struct spill *spill, struct transfer *transfer)
{
    struct block *block = transfer->block;
    if (!transfer->succeeded && !block->is_dropped) {
        give_up_block(spill, transfer);
    }
    if (transfer->is_write) {
        spill->writes_are_failing = !transfer->succeeded;
    }

    block->is_busy = false;
    if (block->is_dropped) {
        buffer_free(&transfer->items);
        block_free(block);
        return;
    }

    if (!transfer->is_write) {
        block->items = transfer->items;
    }
    chain_release(spill->log, block);
}

static struct digestlog_cursor *find_cursor_to_wake(const struct digestlog *log)
{
    for (struct digestlog_cursor *cursor = log->cursors; cursor; cursor = cursor->next) {
        if (cursor->is_waiting && (cursor->block == NULL || block_is_in_memory(cursor->block))) {
            return cursor;
        }
    }
    return NULL;
}

static void done(void *context)
{
    struct spill *spill = context;
    for (size_t i = 0; i < spill->transfer_count; i++) {
        finish_transfer(spill, &spill->transfers[i]);
    }
    spill->transfer_count = 0;
    spill->is_running = false;

    /* A callback may open and close any cursor, so each search starts anew. */
    struct digestlog_cursor *cursor;
    while ((cursor = find_cursor_to_wake(spill->log)) != NULL) {
        cursor->is_waiting = false;
        cursor->loaded(cursor->context);
    }
    spill_schedule(spill->log);
}

static void add_transfer(struct spill *spill, struct block *block, bool is_write)
{
    block->is_busy = true;
    spill->transfers[spill->transfer_count++] =
        (struct transfer){.block = block, .is_write = is_write};
}

static void plan_reads(struct spill *spill)
{
    for (struct digestlog_cursor *cursor = spill->log->cursors;
         cursor != NULL && spill->transfer_count < READS_MAX; cursor = cursor->next) {
        struct block *block = cursor->block;
        if (cursor->is_waiting && block != NULL && !block->is_busy && !block_is_in_memory(block)) {
            add_transfer(spill, block, false);
        }
    }
}

static void plan_writes(struct spill *spill)
{
    struct digestlog *log = spill->log;
    struct env *env = log->env;

    while (log->unwritten != log->filling && spill->transfer_count < TRANSFERS_MAX) {
        struct block *block = log->unwritten;
        uint64_t waited = env->steady_ns(env) - block->full_since;
        if (waited < WRITE_DELAY && log->unwritten_bytes <= UNWRITTEN_SIZE_TARGET) {
            env->timer_start(spill->timer, WRITE_DELAY - waited);
            return;
        }

        block->file = ++log->last_file;
        block->header.id = env->random(env) | 1;
        block->header.previous_id = block->older == NULL ? 0 : block->older->header.id;
        block->header.origin = log->origin;
        log->unwritten = block->newer;
        log->unwritten_bytes -= block_size(block);
        add_transfer(spill, block, true);
    }
}

static void on_timer(void *context)
{
    spill_schedule(context);
}

static struct spill *spill_new(struct digestlog *log)
{
    struct spill *spill = memory_new(1, sizeof *spill);
    spill->log = log;
    spill->timer = log->env->timer_new(log->env, on_timer, log);
    return spill;
}

void spill_schedule(struct digestlog *log)
{
    if (log->spill == NULL) {
        log->spill = spill_new(log);
    }
    struct spill *spill = log->spill;
    if (spill->is_running) {
        return;
    }

    plan_reads(spill);
    if (log->origin != 0 && !spill->is_closing) {
        plan_writes(spill);
    }
    if (spill->transfer_count == 0 && log->unwanted.list.count == 0) {
        return;
    }

    spill->removals = log->unwanted;
    log->unwanted = (struct file_numbers){0};
    spill->is_running = true;
    spill->job = (struct job){.work = work, .done = done, .context = spill};
    log->env->submit(log->env, LANE_BACKGROUND, &spill->job);
}

void spill_close(struct digestlog *log)
{
    struct spill *spill = log->spill;
    if (spill == NULL) {
        return;
    }

    spill->is_closing = true;
    while (spill->is_running && log->env->finish_job(log->env)) {
    }

    log->env->timer_free(spill->timer);
    free(spill);
    log->spill = NULL;
}
