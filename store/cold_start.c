#include "store/cold_start.h"

#include "store/internal.h"
#include "store/survey.h"

#include <stdlib.h>

static void report_faults(struct starting *starting, struct segment *segment,
                          const struct segment_scan *scan)
{
    struct store *store = starting->store;
    for (size_t i = 0; i < scan->faults.count; i++) {
        const struct segment_fault *fault = &scan->faults.items[i];

        /* A torn write can lack a single bit, and the last commit is written again anyway. */
        if (scan == &starting->newest && fault->check == FRAME_REPAIRED &&
            fault->offset >= scan->commit_start) {
            store_log(store, LOG_WARNING, "%s: %s", segment->name,
                      segment_fault_describe(fault).text);
        } else {
            damage_report(store, "%s: %s", segment->name, segment_fault_describe(fault).text);
            segment->damaged = true;
        }
    }
    if (scan->unclosed) {
        damage_report(store, "%s: its end is missing", segment->name);
        segment->damaged = true;
    }

    if (segment_scan_lost_unknown(scan)) {
        starting->lost_unknown = true;
    }
}

static void load_lines(struct starting *starting, struct segment *segment, struct slice summary,
                       uint32_t size)
{
    struct store *store = starting->store;
    const struct store_options *options = starting->options;
    uint32_t count = 0;
    struct lookahead lines;
    lookahead_begin(&lines, summary);
    for (const struct summary_line *line;
         (line = lookahead_next(&lines, &store->ledger.index)) != NULL; count++) {
        uint32_t number = index_find(&store->ledger.index, &line->digest);
        number = ledger_place(store, number, segment, line);
        hybrid_clock_observe(&store->clock, MAX(line->applied, line->version.stamp));

        /* It counts from its deadline, so that restarts do not keep it young. */
        if (line->expires_at_ms != 0 && line->expires_at_ms <= starting->now_ms) {
            sweep_expire(store, number, MAX(line->expires_at_ms * MILLISECOND, line->applied));
        }
        if (line->applied > starting->replay_after) {
            uint64_t origin = line->kind == RECORD_SUBTRACTED ? 0 : line->version.origin;
            options->replay(options->context, &line->digest, line->applied, origin);
        }
    }

    segments_resize(&store->segments, segment, size, count);
    segment->closed_size = size;
    segment->durable_size = size;
}

/* The segment keeps the summary that the scan made. */
static void load_scanned(struct starting *starting, struct segment *segment,
                         struct segment_scan *scan)
{
    report_faults(starting, segment, scan);
    segment->summary = scan->summary;
    scan->summary = (struct summary_writer){0};
    load_lines(starting, segment, buffer_slice(&segment->summary.bytes), scan->size);
}

static bool load_full_segment(struct starting *starting, struct segment *segment)
{
    struct store *store = starting->store;
    struct buffer *bytes = &starting->bytes;
    struct error *error = starting->error;
    uint64_t size;
    uint64_t file_size;
    if (!store->disk->size(segment->file, &file_size, error)) {
        return false;
    }

    if (segment_read_summary(segment, store->disk, store->folder, bytes, &size, error)) {
        if (file_size < size) {
            damage_report(store, "%s: its end is missing", segment->name);
            segment->damaged = true;
        }
        load_lines(starting, segment, buffer_slice(bytes), (uint32_t)size);
        return true;
    }
    if (error->code == ERROR_DAMAGED) {
        damage_report(store, "%s; it is made again, and nothing is lost", error->message);
        damage_keep_for_inspection(store);
    } else if (error->code != ERROR_NOT_FOUND) {
        return false;
    }

    if (!segment_read_all(segment, store->disk, bytes, error)) {
        return false;
    }
    struct segment_scan scan;
    segment_scan(bytes->data, bytes->size, segment_seed(segment), false, &scan);
    load_scanned(starting, segment, &scan);
    segment_scan_free(&scan);
    return true;
}

/* About how many lines there are to load. Only the speed of the start depends on it. */
static uint64_t estimate_lines(const struct starting *starting)
{
    const struct store *store = starting->store;
    struct disk *disk = store->disk;
    uint64_t bytes = starting->newest.summary.bytes.size;
    for (size_t i = 0; i + 1 < store->segments.by_id.count; i++) {
        struct segment_name name = segment_summary_name(store->segments.by_id.items[i]);
        struct error ignored;
        struct file *file =
            disk->open(disk, path_join(store->folder, name.text).text, OPEN_READ, &ignored);
        if (file != NULL) {
            uint64_t size = 0;
            bytes += disk->size(file, &size, &ignored) ? MIN(size, SEGMENT_FILE_SIZE_MAX) : 0;
            disk->close(file);
        }
    }
    return bytes / SUMMARY_LINE_SIZE;
}

static bool load_segments(struct starting *starting)
{
    struct store *store = starting->store;
    const struct store_options *options = starting->options;
    size_t count = store->segments.by_id.count;
    starting->replay_after = options->replay == NULL
                                 ? UINT64_MAX
                                 : options->replay_after(options->context, store_annex(store));

    index_reserve(&store->ledger.index, estimate_lines(starting));
    for (size_t i = 0; i < count; i++) {
        struct segment *segment = store->segments.by_id.items[i];
        if (segment->damaged) {
            damage_report(store, "%s: its header is damaged", segment->name);
            damage_keep_for_inspection(store);
        }

        if (i + 1 == count) {
            load_scanned(starting, segment, &starting->newest);
            journal_give_bytes(store, segment,
                               slice_of(starting->newest_bytes.data, segment->size));
            store->journal.chunk_start = segment->size;
        } else if (!load_full_segment(starting, segment)) {
            return false;
        }

        if (!survey_may_go_on(starting, i + 1, count)) {
            return false;
        }
    }
    index_fit(&store->ledger.index);
    return true;
}

static bool load_truncation(struct starting *starting, uint32_t number)
{
    struct store *store = starting->store;
    size_t segment_count = store->segments.by_id.count;
    if (!survey_may_go_on(starting, segment_count, segment_count)) {
        return false;
    }

    struct store_access access = {.may_block = true};
    struct frame frame;
    struct truncation truncation;
    enum store_result result = load_frame(store, number, &access, &frame);
    if (result != STORE_OK && access.error.code != ERROR_DAMAGED) {
        *starting->error = access.error;
        return false;
    }

    if (result == STORE_OK && frame.flags == 0 &&
        truncation_decode(&truncation, frame.record.key)) {
        sweep_add_truncation(store, number, &truncation, 0);
    } else {
        damage_report(store, "a truncation is lost, and records that it removed may be back");
        damage_keep_for_inspection(store);
        starting->lost_unknown = true;
    }
    return true;
}

static bool load_truncations(struct starting *starting)
{
    const struct index *index = &starting->store->ledger.index;
    for (size_t page = 0; page < index->pages.count; page++) {
        uint32_t first = (uint32_t)page * INDEX_PAGE_ENTRIES;
        for (uint32_t i = 0; index->pages.items[page]->dead_count > 0 && i < INDEX_PAGE_ENTRIES;
             i++) {
            if (index_at(index, first + i)->state == RECORD_TRUNCATION &&
                !load_truncation(starting, first + i)) {
                return false;
            }
        }
    }
    return true;
}

static bool remove_leftovers(struct starting *starting)
{
    struct store *store = starting->store;
    struct disk *disk = store->disk;
    for (size_t i = 0; i < starting->leftovers.count; i++) {
        struct path path = path_join(store->folder, starting->leftovers.items[i]);
        if (!disk->remove(disk, path.text, starting->error)) {
            return false;
        }
    }

    /* With no segment, nothing else has made the removals of the last process durable. */
    bool is_synced = starting->leftovers.count == 0 && store->segments.by_id.count > 0;
    return is_synced || disk->sync_folder(disk, store->folder, starting->error);
}

/* The last commit may be only in the system's cache, even after a sync of it failed. It is written
 * again before anything is built on it. If that fails, the store serves reads and keeps trying. */
static void settle_newest(struct starting *starting)
{
    struct store *store = starting->store;
    struct segment *segment = segments_newest(&store->segments);
    struct flush *flush = &store->journal.flush;
    if (segment == NULL) {
        return;
    }

    uint32_t start = starting->newest.commit_start;
    start = start <= FILE_HEADER_SIZE ? 0 : start;
    flush->base = segment_hold(segment);
    flush->base_size = segment->size;
    buffer_put(&flush->base_tail, segment->bytes + start, segment->size - start);
    flush_repair(flush);

    store->journal.lacks_witness = segment->summary.last_end > start;
    journal_note_repair(store);
    if (flush->needs_repair) {
        store_log(store, LOG_ERROR, "writes are refused: %s", flush->repair_error.message);
    } else {
        flush_clear(flush);
    }
}

static void conclude(struct starting *starting, uint64_t unerased_since)
{
    struct store *store = starting->store;
    struct history *history = &store->history;
    if (starting->lost_unknown) {
        store_log(store, LOG_ERROR,
                  "writes or deletes are lost to damage, so older values may be back; another "
                  "site that ships here will repair this one, or else restore a backup");
        history_withdraw(store);
        unerased_since = starting->now_ms * MILLISECOND;
    }
    if (unerased_since != 0) {
        defrag_stain_garbage(store, unerased_since);
    }

    portion_drop_now(store);
    sweep_now(store);
    store->defrag.started_at = hybrid_clock_trusted(&store->clock);
    store->rewrite.doomed_id = 0;
    history->durable_clock = store->clock.last;
    marks_copy(&history->durable_marks, &history->marks);
}

static bool run(struct starting *starting)
{
    if (!survey_folder(starting)) {
        return false;
    }

    uint64_t unerased_since = starting->store->defrag.unerased_since;
    if (!load_segments(starting) || !load_truncations(starting)) {
        return false;
    }
    conclude(starting, unerased_since);
    if (starting->options->read_only) {
        return true;
    }

    /* A segment may go only once the checkpoint that says so is surely on the disk. */
    settle_newest(starting);
    if (starting->store->journal.broken && starting->leftovers.count > 0) {
        *starting->error = starting->store->journal.flush.repair_error;
        return false;
    }
    return remove_leftovers(starting);
}

bool cold_start(struct store *store, const struct store_options *options, struct error *error)
{
    struct starting starting = {.store = store, .options = options, .error = error};
    bool ok = run(&starting);

    for (size_t i = 0; i < starting.leftovers.count; i++) {
        free(starting.leftovers.items[i]);
    }
    free(starting.leftovers.items);
    free(starting.segments.items);
    free(starting.summaries.items);
    buffer_free(&starting.bytes);
    buffer_free(&starting.newest_bytes);
    segment_scan_free(&starting.newest);
    return ok;
}
