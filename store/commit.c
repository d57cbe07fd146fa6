#include "store/internal.h"
#include "store/segment_scan.h"

#include <assert.h>
#include <stdlib.h>

/* A fault in the very last commit looks like a torn write, so an empty one soon follows it. */
#define WITNESS_DELAY (200 * MILLISECOND)

uint64_t journal_want_commit(struct store *store)
{
    struct journal *journal = &store->journal;
    if (journal->filling.began == 0) {
        journal->filling.began = store_steady(store);
        store_schedule(store, journal->timer, 0);
    }
    return journal->filling.number;
}

static void empty_commit(struct commit *commit)
{
    commit->began = 0;
    commit->bytes = 0;
    commit->adds_data = false;
    commit->undos.count = 0;
    commit->changes.count = 0;
}

static void undo_commit(struct store *store, struct commit *commit)
{
    for (size_t i = commit->undos.count; i-- > 0;) {
        const struct undo *undo = &commit->undos.items[i];
        ledger_restore(store, undo->number, &undo->before, undo->placed_a_copy);
    }
    empty_commit(commit);
}

static void cut_back_newest(struct store *store, struct segment *segment)
{
    struct segment_scan scan;
    segment_scan(segment->bytes, segment->durable_size, segment_seed(segment), false, &scan);
    struct summary_writer longer = segment->summary;
    segment->summary = scan.summary;
    scan.summary = longer;
    segment_scan_free(&scan);

    uint32_t record_count = 0;
    struct summary_reader reader = summary_read(buffer_slice(&segment->summary.bytes));
    while (summary_next(&reader) != NULL) {
        record_count++;
    }
    segments_resize(&store->segments, segment, segment->durable_size, record_count);
    segment->closed_size = segment->durable_size;
    store->journal.chunk_start = segment->durable_size;
}

/* Makes memory what it was at the last durable commit. */
static void undo_pending(struct store *store)
{
    struct journal *journal = &store->journal;

    /* One failure can follow another before the waiters of the first have been called. */
    if (!journal_has_failed(journal, journal->settled)) {
        journal->failed_from = journal->settled + 1;
    }
    journal->failed_through = journal->filling.number++;
    journal->settled = journal->failed_through;
    journal->is_failing = true;
    undo_commit(store, &journal->filling);
    undo_commit(store, &journal->flushing);

    struct segment *newest;
    while ((newest = segments_newest(&store->segments)) != NULL && newest->durable_size == 0) {
        segments_remove(&store->segments, store->disk, newest);
    }
    if (newest != NULL && newest->size > newest->durable_size) {
        cut_back_newest(store, newest);
    }

    struct history *history = &store->history;
    marks_withdraw(&history->marks);
    marks_merge(&history->marks, &history->durable_marks);
    history->state_changed = true;
    history->marks_changed = true;
    sweep_again(store);
    if (store->listener.disturbed != NULL) {
        store->listener.disturbed(store->listener.context);
    }
}

static void commit_failed(struct store *store)
{
    struct journal *journal = &store->journal;
    if (!journal->is_failing) {
        store_log(store, LOG_ERROR, "a commit failed, and its writes are undone: %s",
                  journal->flush.error.message);
    }
    journal->failure = journal->flush.error;
    store->stats.commit_failures++;
    undo_pending(store);
}

static void commit_succeeded(struct store *store)
{
    struct journal *journal = &store->journal;
    struct commit *commit = &journal->flushing;
    for (size_t i = 0; i < journal->flush.chunks.count; i++) {
        struct segment *segment = journal->flush.chunks.items[i].segment;
        segment->durable_size = segment->closed_size;
    }
    if (journal->is_failing && !store->space.disk_is_full) {
        store_log(store, LOG_INFO, "commits succeed again");
    }
    journal->is_failing = false;
    journal->settled = commit->number;
    journal->last_durable = commit->number;
    store->portion.durable_own = commit->last_own;
    journal->lacks_witness = commit->undos.count > 0;
    if (commit->undos.count > 0) {
        journal->last_record_at = store_steady(store);
    }
    store->stats.commits++;
    histogram_add(&store->stats.sync_times, store_steady(store) - journal->submitted_at);

    store->history.durable_clock = commit->clock;
    marks_copy(&store->history.durable_marks, &journal->marks_in_flight);
    if (store->listener.committed != NULL) {
        store->listener.committed(store->listener.context, commit->changes.items,
                                  commit->changes.count);
    }
    empty_commit(commit);
}

void journal_note_repair(struct store *store)
{
    struct journal *journal = &store->journal;
    journal->broken = journal->flush.needs_repair;
    if (journal->broken) {
        journal->breakage = journal->flush.repair_error;
    }
}

static void start_commit(struct store *store);

static void write_work(void *context)
{
    struct store *store = context;
    flush_write(&store->journal.flush);
}

static void write_done(void *context)
{
    struct store *store = context;
    struct journal *journal = &store->journal;
    bool rolled = journal->flush.chunks.count > 1;
    store_job_ended(store);
    journal_note_repair(store);
    if (journal->flush.met_full_disk) {
        space_disk_is_full(store);
    }
    if (journal->flush.error.code == ERROR_NONE) {
        commit_succeeded(store);
    } else {
        commit_failed(store);
    }

    if (!journal->broken) {
        flush_clear(&journal->flush);
    }
    journal_drop_copies(store);
    journal->busy = false;

    /* The disk gets its next commit before the replies to this one are written. */
    start_commit(store);
    if (rolled) {
        defrag_upkeep(store);
    }
    journal_call_waiters(store);
}

static void gather_chunks(struct store *store)
{
    struct flush *flush = &store->journal.flush;
    struct segment **all = store->segments.by_id.items;
    size_t first = store->segments.by_id.count - 1;
    while (first > 0 && all[first]->durable_size == 0) {
        first--;
    }
    if (all[first]->durable_size > 0) {
        flush->base = segment_hold(all[first]);
        flush->base_size = all[first]->durable_size;
    }

    for (size_t i = first; i < store->segments.by_id.count; i++) {
        struct segment *segment = all[i];
        uint32_t offset = segment->durable_size;
        struct slice bytes = {segment->bytes + offset, segment->size - offset};
        LIST_PUSH(flush->chunks, (struct chunk){segment_hold(segment), offset, bytes});
        segment->closed_size = segment->size;
    }
}

static bool expects_more(struct store *store)
{
    const struct journal *journal = &store->journal;
    return store->config->storage == STORAGE_DEVICE && journal->filling.adds_data &&
           store_steady(store) - journal->last_record_at < WITNESS_DELAY;
}

static void start_commit(struct store *store)
{
    struct journal *journal = &store->journal;
    assert(journal->group.depth == 0);
    if (!journal->busy && journal->after_pause != NULL) {
        store_submit(store, LANE_COMMIT, journal->after_pause);
        journal->after_pause = NULL;
    }
    if (journal->busy || journal->paused || journal->filling.began == 0) {
        return;
    }
    if (journal->broken) {
        journal->failure = journal->breakage;
        undo_pending(store);
        return;
    }

    history_mark_own(&store->history, store->history.origin, store->clock.last);
    journal_close_commit(store);
    gather_chunks(store);
    journal->flush.may_use_reserve = !journal->filling.adds_data;
    journal->flush.expects_more = expects_more(store);
    marks_copy(&journal->marks_in_flight, &store->history.marks);

    struct commit emptied = journal->flushing;
    journal->flushing = journal->filling;
    journal->flushing.clock = store->clock.last;
    journal->flushing.last_own = store->portion.last_own;
    journal->filling = emptied;
    journal->filling.number = journal->flushing.number + 1;

    journal->busy = true;
    journal->submitted_at = store_steady(store);
    journal->job = (struct job){.work = write_work, .done = write_done, .context = store};
    store_submit(store, LANE_COMMIT, &journal->job);
}

static void timer_fired(void *context)
{
    start_commit(context);
    journal_call_waiters(context);
}

static void repair_work(void *context)
{
    struct store *store = context;
    flush_repair(&store->journal.flush);
}

static void repair_done(void *context)
{
    struct store *store = context;
    struct journal *journal = &store->journal;
    store_job_ended(store);
    journal->busy = false;
    journal_note_repair(store);
    if (!journal->broken) {
        flush_clear(&journal->flush);
    }
    timer_fired(store);
}

static void start_repair(struct store *store)
{
    struct journal *journal = &store->journal;
    journal->busy = true;
    journal->job = (struct job){.work = repair_work, .done = repair_done, .context = store};
    store_submit(store, LANE_COMMIT, &journal->job);
}

void journal_upkeep(struct store *store)
{
    struct journal *journal = &store->journal;
    if (journal->broken && !journal->busy) {
        start_repair(store);
    }

    bool needs_witness =
        journal->lacks_witness && store_steady(store) - journal->last_record_at >= WITNESS_DELAY;
    if (!journal->broken && (needs_witness || journal->is_failing)) {
        journal_want_commit(store);
    }
    journal_call_waiters(store);
}

void journal_start(struct store *store)
{
    store->journal.filling.number = 1;
    store->journal.timer = store->env->timer_new(store->env, timer_fired, store);
}

void journal_pause(struct store *store, struct job *job)
{
    store->journal.paused = true;
    store->journal.after_pause = job;
    start_commit(store);
}

void journal_resume(struct store *store)
{
    store->journal.paused = false;
    timer_fired(store);
}

static void finish_jobs(struct store *store)
{
    do {
        timer_fired(store);
    } while ((store->jobs > 0 && store->env->finish_job(store->env)) ||
             store->journal.waiters != NULL);
}

bool journal_finish(struct store *store)
{
    struct journal *journal = &store->journal;
    uint64_t last_change = journal_last_change(store);
    finish_jobs(store);
    bool has_lost_changes = journal_has_failed(journal, last_change);
    if (journal->broken) {
        start_repair(store);
        finish_jobs(store);
    }

    /* The first saves the state, and the second is its witness. */
    bool has_tried = store->stats.commits > 0 || journal->is_failing;
    for (int i = 0; i < 2 && has_tried && !journal->broken; i++) {
        store->history.state_changed = store->history.state_changed || i == 0;
        journal_want_commit(store);
        finish_jobs(store);
    }
    return !has_lost_changes && !journal->broken &&
           (!journal->is_failing || journal->failure.code == ERROR_FULL);
}

void journal_free(struct store *store)
{
    struct journal *journal = &store->journal;
    journal_drop_copies(store);
    journal_free_watches(store);
    flush_free(&journal->flush);
    marks_free(&journal->marks_in_flight);
    buffer_free(&journal->scratch);
    free(journal->filling.undos.items);
    free(journal->filling.changes.items);
    free(journal->flushing.undos.items);
    free(journal->flushing.changes.items);
    free(journal->spare_bytes);
    free(journal->outgrown.items);
}
