#include "store/survey.h"

#include "store/internal.h"

#include <inttypes.h>
#include <stdlib.h>

bool survey_may_go_on(struct starting *starting, size_t segments_done, size_t segment_count)
{
    const struct store_options *options = starting->options;
    return options->progress == NULL ||
           options->progress(options->context, segments_done, segment_count) ||
           error_set(starting->error, ERROR_BUSY, "the start was cancelled");
}

static void add_leftover(struct starting *starting, const char *name)
{
    LIST_PUSH(starting->leftovers, memory_copy_text(name));
}

static void list_file(void *context, const char *name)
{
    struct starting *starting = context;
    struct listed file;
    uint64_t time;
    const char *suffix = strrchr(name, '.');
    if (segment_parse_name(name, SEGMENT_SUFFIX, &file.id, &file.salt)) {
        LIST_PUSH(starting->segments, file);
    } else if (segment_parse_name(name, SUMMARY_SUFFIX, &file.id, &file.salt)) {
        LIST_PUSH(starting->summaries, file);
    } else if (quarantine_parse_name(name, &time)) {
        LIST_PUSH(starting->store->quarantine.times, time);
    } else if (suffix != NULL && strcmp(suffix, TEMPORARY_SUFFIX) == 0) {
        add_leftover(starting, name);
    }
}

static int compare_ids(const void *left, const void *right)
{
    const struct listed *a = left;
    const struct listed *b = right;
    return (a->id > b->id) - (a->id < b->id);
}

/* A damaged header is noted here and reported later: the first commit may just be torn. */
static bool open_segment(struct starting *starting, struct listed listed)
{
    struct store *store = starting->store;
    struct disk *disk = store->disk;
    const struct segment *previous = segments_newest(&store->segments);
    if (previous != NULL && previous->id == listed.id) {
        return error_set(starting->error, ERROR_DAMAGED,
                         "%s has two segments numbered %" PRIu32
                         ", so two folders were mixed; restore a backup into an empty folder",
                         store->folder, listed.id);
    }

    struct segment *segment = segments_add(&store->segments, listed.id, listed.salt);
    struct path path = path_join(store->folder, segment->name);
    enum open_mode mode = starting->options->read_only ? OPEN_READ : OPEN_WRITE;
    segment->file = disk->open(disk, path.text, mode, starting->error);
    if (segment->file == NULL) {
        return false;
    }

    uint8_t header[FILE_HEADER_SIZE];
    struct error error;
    if (disk->read(segment->file, 0, header, sizeof header, &error) &&
        file_header_check(slice_of(header, sizeof header), SEGMENT_MAGIC, &error)) {
        return true;
    }
    segment->damaged = true;
    *starting->error = error;
    return error.code == ERROR_DAMAGED || error_wrap(starting->error, "%s", path.text);
}

static bool open_segments(struct starting *starting)
{
    struct store *store = starting->store;
    struct disk *disk = store->disk;
    if ((!starting->options->read_only &&
         !disk->make_folder(disk, store->folder, starting->error)) ||
        !disk->list(disk, store->folder, list_file, starting, starting->error)) {
        return false;
    }

    if (starting->segments.count > 1) {
        qsort(starting->segments.items, starting->segments.count, sizeof(struct listed),
              compare_ids);
    }
    store->journal.next_segment_id = 1;
    for (size_t i = 0; i < starting->segments.count; i++) {
        store->journal.next_segment_id = starting->segments.items[i].id + 1;
        if (!survey_may_go_on(starting, 0, starting->segments.count) ||
            !open_segment(starting, starting->segments.items[i])) {
            return false;
        }
    }
    return true;
}

static void discard_segment(struct starting *starting, struct segment *segment)
{
    add_leftover(starting, segment->name);
    segments_remove(&starting->store->segments, starting->store->disk, segment);
}

/* A segment without a whole commit was being made when the node stopped. */
static bool scan_newest(struct starting *starting)
{
    struct store *store = starting->store;
    struct buffer *bytes = &starting->newest_bytes;
    struct segment *segment;
    while ((segment = segments_newest(&store->segments)) != NULL) {
        if (!segment_read_all(segment, store->disk, bytes, starting->error)) {
            return false;
        }
        segment_scan_free(&starting->newest);
        segment_scan(bytes->data, bytes->size, segment_seed(segment), true, &starting->newest);
        if (starting->newest.torn) {
            store_log(store, LOG_WARNING,
                      "%s ends in an incomplete commit at offset %" PRIu32
                      ", which is dropped: a write that was cut off, or damage at the very end",
                      segment->name, starting->newest.size);
        }
        if (starting->newest.commit_start != 0) {
            return true;
        }
        discard_segment(starting, segment);
    }
    return true;
}

static void check_manifest(struct starting *starting, const struct manifest *manifest)
{
    struct store *store = starting->store;
    struct manifest found = {0};
    for (size_t i = store->segments.by_id.count; i-- > 0;) {
        struct segment *segment = store->segments.by_id.items[i];
        if (segment->id == manifest->doomed_id) {
            discard_segment(starting, segment);
        } else {
            found.count++;
            found.id_sum += segment->id;
        }
    }

    if (found.count + 1 == manifest->count) {
        damage_report(store, "segment number %" PRIu64 " is missing",
                      manifest->id_sum - found.id_sum);
        damage_keep_for_inspection(store);
        starting->lost_unknown = true;
    } else if (found.count != manifest->count || found.id_sum != manifest->id_sum) {
        damage_report(store, "there should be %" PRIu64 " segments, and these %" PRIu64 " differ",
                      manifest->count, found.count);
        damage_keep_for_inspection(store);
        starting->lost_unknown = true;
    }
}

/* A summary is written only once the next segment is on disk. */
static void check_summaries(struct starting *starting)
{
    struct store *store = starting->store;
    const struct segment *newest = segments_newest(&store->segments);
    bool lacks_newest = false;
    for (size_t i = 0; i < starting->summaries.count; i++) {
        struct listed listed = starting->summaries.items[i];
        const struct listed *owner =
            starting->segments.count == 0
                ? NULL
                : bsearch(&listed, starting->segments.items, starting->segments.count,
                          sizeof listed, compare_ids);
        bool is_too_new = newest == NULL || listed.id >= newest->id;
        if (is_too_new || owner == NULL || owner->salt != listed.salt ||
            listed.id == store->rewrite.doomed_id) {
            struct segment named = {.id = listed.id, .salt = listed.salt};
            add_leftover(starting, segment_summary_name(&named).text);
        }
        lacks_newest = lacks_newest || is_too_new;
    }

    if (lacks_newest) {
        damage_report(store, "the newest segment is missing or destroyed");
        damage_keep_for_inspection(store);
        starting->lost_unknown = true;
    }
}

static void restore_history(struct starting *starting)
{
    struct store *store = starting->store;
    struct history *history = &store->history;
    const struct segment_scan *scan = &starting->newest;
    struct version last = scan->commit.record.version;
    hybrid_clock_observe(&store->clock, last.stamp);
    hybrid_clock_resume(&store->clock, scan->commit.applied);

    /* What had expired by the last commit stays so, even if the clock has been set back. */
    uint64_t now = hybrid_clock_trusted(&store->clock);
    starting->now_ms = MAX(now, scan->commit.applied) / MILLISECOND;
    if (store->segments.by_id.count == 0) {
        return;
    }

    struct manifest manifest = {0};
    if (checkpoint_decode(store, scan->state, &manifest) &&
        marks_decode(&history->marks, scan->marks)) {
        store->rewrite.doomed_id = manifest.doomed_id;
        check_manifest(starting, &manifest);
    } else {
        damage_report(store, "%s has lost its checkpoint", segments_newest(&store->segments)->name);
        damage_keep_for_inspection(store);
        marks_free(&history->marks);
        history->reaped_through = last.stamp;
        starting->lost_unknown = true;
    }
    history_mark_own(history, last.origin, last.stamp);
    LIST_PUSH(history->ancestors, (struct ancestor){last.origin, last.stamp});
}

bool survey_folder(struct starting *starting)
{
    if (!open_segments(starting) || !scan_newest(starting)) {
        return false;
    }
    restore_history(starting);
    check_summaries(starting);
    return true;
}
