#include "store/internal.h"

#define RETRY_DELAY SECOND
#define LINES_PER_SLICE 2048
#define BYTES_PER_SLICE MIB

static void run_step(void *context)
{
    struct store *store = context;
    store->rewrite.step(store);
}

void rewrite_start(struct store *store)
{
    store->rewrite.timer = store->env->timer_new(store->env, run_step, store);
}

void rewrite_free(struct rewrite *rewrite)
{
    buffer_free(&rewrite->summary);
    buffer_free(&rewrite->records);
}

static void schedule(struct store *store, callback_fn step, uint64_t delay_ns)
{
    store->rewrite.step = step;
    store_schedule(store, store->rewrite.timer, delay_ns);
}

static uint64_t pause_of(const struct store *store)
{
    bool hurries = store->rewrite.segment->urgent || pace_urgency(store) > 0;
    return hurries ? 0 : store->config->defrag_sleep_ns;
}

static size_t slices_at_once(const struct store *store)
{
    unsigned urgency = pace_urgency(store);
    return MAX(urgency, 1);
}

static void end(struct store *store)
{
    struct rewrite *rewrite = &store->rewrite;
    rewrite->under_way = false;
    rewrite->segment = NULL;
    rewrite->doomed_id = 0;
    rewrite_free(rewrite);
    defrag_upkeep(store);
    raider_poke(store);

    /* Replies may have been waiting for it. */
    store_schedule(store, store->journal.timer, 0);
}

static void note_failure(struct store *store)
{
    struct rewrite *rewrite = &store->rewrite;
    struct segment *segment = rewrite->segment;
    error_wrap(&rewrite->error, "cannot rewrite %s", segment->name);
    if (segment->retry_at == 0 && store->running) {
        store_log(store, LOG_WARNING, "%s; it will be tried again", rewrite->error.message);
    }
    segment->retry_at = store_steady(store) + RETRY_DELAY;
    rewrite->failures++;
    rewrite->last_failure = rewrite->error;
}

static void give_up(struct store *store)
{
    note_failure(store);
    end(store);
}

static void close_work(void *context)
{
    struct store *store = context;
    if (store->rewrite.closing != NULL) {
        store->disk->close(store->rewrite.closing);
    }
}

static void close_done(void *context)
{
    store_job_ended(context);
    end(context);
}

static void retire_segment(struct store *store)
{
    struct rewrite *rewrite = &store->rewrite;
    struct segment *segment = rewrite->segment;
    store->stats.segments_rewritten++;
    store->raider.report.segments_erased += segment->urgent ? 1 : 0;

    rewrite->closing = NULL;
    if (segment->holders == 1) {
        rewrite->closing = segment->file;
        segment->file = NULL;
    }
    segments_remove(&store->segments, store->disk, segment);
    rewrite->segment = NULL;

    rewrite->job = (struct job){.work = close_work, .done = close_done, .context = store};
    store_submit(store, LANE_BACKGROUND, &rewrite->job);
}

static void count_out_copies(void *context)
{
    struct store *store = context;
    for (size_t i = 0, count = LINES_PER_SLICE * slices_at_once(store); i < count; i++) {
        const struct summary_line *line =
            lookahead_next(&store->rewrite.lines, &store->ledger.index);
        if (line == NULL) {
            retire_segment(store);
            return;
        }

        uint32_t number = index_find(&store->ledger.index, &line->digest);
        if (number != 0 && record_is_live(line->kind)) {
            ledger_drop_copy(store, number);
        }
    }
    schedule(store, count_out_copies, 0);
}

static void remove_files(void *context);

static void remove_work(void *context)
{
    struct store *store = context;
    struct rewrite *rewrite = &store->rewrite;
    rewrite->succeeded =
        segment_remove_files(rewrite->segment, store->disk, store->folder, &rewrite->error);
}

/* The checkpoint can name only one segment as going, so a removal is tried until it works. */
static void remove_done(void *context)
{
    struct store *store = context;
    struct rewrite *rewrite = &store->rewrite;
    store_job_ended(store);
    if (!rewrite->succeeded) {
        note_failure(store);
        raider_poke(store);
        schedule(store, remove_files, RETRY_DELAY);
        return;
    }
    lookahead_begin(&rewrite->lines, buffer_slice(&rewrite->summary));
    schedule(store, count_out_copies, 0);
}

static void remove_files(void *context)
{
    struct store *store = context;
    store->rewrite.job = (struct job){.work = remove_work, .done = remove_done, .context = store};
    store_submit(store, LANE_BACKGROUND, &store->rewrite.job);
}

static void doom_committed(void *context, const struct error *error)
{
    struct store *store = context;
    if (error != NULL) {
        store->rewrite.error = *error;
        give_up(store);
        return;
    }
    remove_files(store);
}

/* Where damage has taken a record's head and the summary too, only the index still knows of it. */
static void lose_unlisted_records(struct store *store)
{
    const struct index *index = &store->ledger.index;
    const struct segment *segment = store->rewrite.segment;
    for (uint32_t number = 1; number < index->end && segment->needed_count > 0; number++) {
        if (index_at(index, number)->segment == segment->slot) {
            damage_lose_record(store, number, NULL);
        }
    }
}

static void doom(struct store *store)
{
    struct rewrite *rewrite = &store->rewrite;
    lose_unlisted_records(store);
    buffer_free(&rewrite->records);
    if (rewrite->segment->needed_count > 0) {
        error_set(&rewrite->error, ERROR_IO, "its records could not be moved");
        give_up(store);
        return;
    }

    rewrite->doomed_id = rewrite->segment->id;
    store->history.state_changed = true;
    rewrite->waiter = (struct store_waiter){.done = doom_committed, .context = store};
    store_await(store, &rewrite->waiter, journal_want_commit(store));
}

static void move_record(struct store *store, uint32_t number)
{
    /* Bytes that are due for erasure must not be carried into a clean segment. */
    sweep_entry(store, number);
    const struct entry *entry = index_at(&store->ledger.index, number);
    if (entry->state == ENTRY_TRUNCATED_AWAY) {
        return;
    }

    struct buffer *records = &store->rewrite.records;
    size_t offset = MIN((size_t)entry->offset, records->size);
    size_t size = MIN((size_t)entry->size, records->size - offset);

    struct frame frame;
    struct error damage;
    if (!load_decode(store, number, records->data + offset, size, &frame, &damage)) {
        return;
    }
    load_as_entry(entry, &frame);
    if (store->has_feeds && entry_lacks_notice(entry)) {
        notice_write(store, number, &frame);
        return;
    }

    unsigned state = entry->state;
    struct digest digest = entry->digest;
    journal_append(store, number, &digest, &frame, APPEND_MOVE);
    if (state == ENTRY_EXPUNGED_HIDDEN) {
        ledger_set_state(store, number, state, entry->time);
    }
}

/* A failed commit puts entries back into the segment, behind the lines that were read. */
static bool may_go_on(struct store *store)
{
    struct rewrite *rewrite = &store->rewrite;
    if (store->stats.commit_failures != rewrite->failures_before) {
        rewrite->error = store->journal.failure;
        return false;
    }
    return journal_can_append(store, 0, &rewrite->error);
}

static void move_records(void *context)
{
    struct store *store = context;
    struct rewrite *rewrite = &store->rewrite;
    if (!may_go_on(store)) {
        give_up(store);
        return;
    }

    size_t slices = slices_at_once(store);
    size_t moved = 0;
    for (size_t i = 0; i < slices * LINES_PER_SLICE && moved < slices * BYTES_PER_SLICE; i++) {
        const struct summary_line *line =
            lookahead_next(&store->rewrite.lines, &store->ledger.index);
        if (line == NULL || rewrite->segment->needed_count == 0) {
            doom(store);
            return;
        }

        uint32_t number = index_find(&store->ledger.index, &line->digest);
        const struct entry *entry = number == 0 ? NULL : index_at(&store->ledger.index, number);
        if (entry != NULL && entry->segment == rewrite->segment->slot &&
            entry->offset == line->offset) {
            move_record(store, number);
            moved += line->size;
        }
    }
    schedule(store, move_records, pause_of(store));
}

static void read_work(void *context)
{
    struct store *store = context;
    struct rewrite *rewrite = &store->rewrite;
    const struct segment *segment = rewrite->segment;
    bool has_summary = rewrite->summary.size > 0 || segment->record_count == 0 ||
                       segment_load_summary(segment, store->disk, store->folder, &rewrite->summary,
                                            &rewrite->error);
    rewrite->succeeded =
        has_summary && (!rewrite->needs_records ||
                        segment_read_all(segment, store->disk, &rewrite->records, &rewrite->error));
}

static void read_done(void *context)
{
    struct store *store = context;
    struct rewrite *rewrite = &store->rewrite;
    store_job_ended(store);
    if (!rewrite->succeeded) {
        give_up(store);
        return;
    }
    lookahead_begin(&rewrite->lines, buffer_slice(&rewrite->summary));
    schedule(store, move_records, pause_of(store));
}

void rewrite_begin(struct store *store, struct segment *segment)
{
    struct rewrite *rewrite = &store->rewrite;
    rewrite->under_way = true;
    rewrite->segment = segment;
    rewrite->needs_records = segment->needed_count > 0;
    rewrite->failures_before = store->stats.commit_failures;
    store->stats.segments_read += rewrite->needs_records ? 1 : 0;
    buffer_put_slice(&rewrite->summary, buffer_slice(&segment->summary.bytes));

    rewrite->job = (struct job){.work = read_work, .done = read_done, .context = store};
    store_submit(store, LANE_BACKGROUND, &rewrite->job);
}
