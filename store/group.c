/* Groups of writes. A group lies at the end of the filling commit, in one segment, so one commit
 * frame makes all of it count. Until it ends it is only in memory, and can be cut off again. */
#include "base/format.h"
#include "store/internal.h"

#include <assert.h>

#define GROUP_SIZE_MAX (256 * MIB)
#define GROUP_RECORDS_MIN 4

/* Room for the control frames that end a commit. */
#define CONTROL_SIZE_MAX (16 * MIB)

#define CONDENSE_SIZE_MIN MIB

static uint64_t group_size(const struct journal *journal)
{
    return journal->filling.bytes - journal->group.bytes;
}

static void note_start(struct store *store)
{
    const struct commit *commit = &store->journal.filling;
    const struct segment *segment = segments_newest(&store->segments);
    struct group *group = &store->journal.group;
    *group = (struct group){
        .now_ms = store_now_ms(store),
        .bytes = commit->bytes,
        .undo_count = commit->undos.count,
        .change_count = commit->changes.count,
        .adds_data = commit->adds_data,
        .segment_size = FILE_HEADER_SIZE,
    };

    if (segment != NULL) {
        group->segment_size = segment->size;
        group->record_count = segment->record_count;
        group->summary = segment->summary;
    }
}

void store_begin(struct store *store)
{
    struct journal *journal = &store->journal;
    if (journal->group.depth == 0) {
        if (store->running && !journal->broken) {
            journal_roll_if_full(store, 0);
        }
        note_start(store);
    }
    journal->group.depth++;
}

void store_end(struct store *store)
{
    assert(store->journal.group.depth > 0);
    store->journal.group.depth--;
}

bool journal_group_admits(struct store *store, size_t size, struct error *error)
{
    const struct group *group = &store->journal.group;
    uint64_t limit = MAX(GROUP_SIZE_MAX, GROUP_RECORDS_MIN * store->config->max_record_size);
    uint64_t file_limit = SEGMENT_FILE_SIZE_MAX - CONTROL_SIZE_MAX;
    limit = MIN(limit, file_limit - MIN(file_limit, group->segment_size));

    return group_size(&store->journal) + size <= limit ||
           error_set(error, ERROR_TOO_LARGE, "writes that belong together may have %s at most",
                     format_size(limit).text);
}

bool store_has_written(const struct store *store)
{
    assert(store->journal.group.depth > 0);
    return group_size(&store->journal) > 0;
}

void store_undo(struct store *store)
{
    if (!store_has_written(store)) {
        return;
    }

    const struct group *group = &store->journal.group;
    struct commit *commit = &store->journal.filling;
    while (commit->undos.count > group->undo_count) {
        const struct undo *undo = &commit->undos.items[--commit->undos.count];
        ledger_restore(store, undo->number, &undo->before, undo->placed_a_copy);
    }
    commit->changes.count = group->change_count;
    commit->bytes = group->bytes;
    commit->adds_data = group->adds_data;

    struct segment *segment = segments_newest(&store->segments);
    struct buffer lines = segment->summary.bytes;
    lines.size = group->summary.bytes.size;
    segment->summary = group->summary;
    segment->summary.bytes = lines;
    segments_resize(&store->segments, segment, group->segment_size, group->record_count);
}

/* Copies the group's frames that are still current. False if it holds a truncation, which cannot
 * simply be appended again. */
static bool copy_current_frames(struct store *store, struct buffer *frames)
{
    const struct journal *journal = &store->journal;
    const struct segment *segment = segments_newest(&store->segments);
    uint32_t offset = journal->group.segment_size;

    for (size_t i = journal->group.undo_count; i < journal->filling.undos.count; i++) {
        struct frame frame;
        frame_decode_trusted(slice_of(segment->bytes + offset, segment->size - offset), &frame);
        if (frame.record.kind == RECORD_TRUNCATION) {
            return false;
        }

        uint32_t number = journal->filling.undos.items[i].number;
        if (index_at(&store->ledger.index, number)->offset == offset) {
            buffer_put(frames, segment->bytes + offset, frame.size);
        }
        offset += frame.size;
    }
    return true;
}

static bool has_overwritten(const struct store *store)
{
    const struct journal *journal = &store->journal;
    const struct segment *segment = segments_newest(&store->segments);
    for (size_t i = journal->group.undo_count; i < journal->filling.undos.count; i++) {
        const struct entry *before = &journal->filling.undos.items[i].before;
        if (ledger_segment(store, before) == segment &&
            before->offset >= journal->group.segment_size) {
            return true;
        }
    }
    return false;
}

static void append_frames(struct store *store, struct slice frames)
{
    while (frames.size > 0) {
        struct frame frame;
        frame_decode_trusted(frames, &frame);
        struct digest digest = frame_digest(&frame);
        uint32_t number = index_find(&store->ledger.index, &digest);
        journal_append(store, number, &digest, &frame, APPEND_CHANGE);
        frames = slice_of(frames.data + frame.size, frames.size - frame.size);
    }
}

void store_condense(struct store *store)
{
    struct journal *journal = &store->journal;
    assert(journal->group.depth > 0);

    /* Waiting for it to double keeps the copying linear. */
    if (group_size(journal) < MAX(CONDENSE_SIZE_MIN, 2 * journal->group.condensed_size)) {
        return;
    }

    struct buffer frames = {0};
    if (has_overwritten(store) && copy_current_frames(store, &frames)) {
        store_undo(store);
        append_frames(store, buffer_slice(&frames));
    }
    journal->group.condensed_size = group_size(journal);
    buffer_free(&frames);
}
