#include "store/internal.h"

#include <assert.h>
#include <stdlib.h>

/* Segments whose size is mostly control frames would make defrag chase its own tail. */
#define CONTROL_SHARE_MAX 8

static size_t usual_capacity(const struct store *store)
{
    size_t size = store->config->segment_size;
    return size + size / 8;
}

static size_t size_to_roll_at(const struct store *store)
{
    return MAX(store->config->segment_size, CONTROL_SHARE_MAX * store->journal.control_size);
}

void journal_give_bytes(struct store *store, struct segment *segment, struct slice content)
{
    struct journal *journal = &store->journal;
    segment->capacity = MAX(usual_capacity(store), content.size);
    if (journal->spare_bytes != NULL && segment->capacity == usual_capacity(store)) {
        segment->bytes = journal->spare_bytes;
        journal->spare_bytes = NULL;
    } else {
        segment->bytes = memory_resize(NULL, segment->capacity, 1);
    }
    memcpy(segment->bytes, content.data, content.size);
}

static void drop_copy(struct store *store, struct segment *segment)
{
    struct journal *journal = &store->journal;
    if (journal->spare_bytes == NULL && segment->capacity == usual_capacity(store)) {
        journal->spare_bytes = segment->bytes;
    } else {
        free(segment->bytes);
    }
    segment->bytes = NULL;
}

void journal_drop_copies(struct store *store)
{
    struct journal *journal = &store->journal;
    while (journal->outgrown.count > 0) {
        free(journal->outgrown.items[--journal->outgrown.count]);
    }

    /* The segment before the newest stays a while, since the shipper reads just behind. */
    struct segments *segments = &store->segments;
    for (size_t age = 1; age < segments->by_id.count; age++) {
        struct segment *segment = segments->by_id.items[segments->by_id.count - 1 - age];
        const struct segment *next = segments->by_id.items[segments->by_id.count - age];
        if (segment->bytes == NULL) {
            break;
        }
        bool is_fresh = age == 1 && next->size < store->config->segment_size / 2;
        if (next->durable_size > 0 && !is_fresh) {
            drop_copy(store, segment);
        }
    }
}

static void open_segment(struct store *store)
{
    struct journal *journal = &store->journal;
    uint32_t salt = (uint32_t)store->env->random(store->env);
    struct segment *segment = segments_add(&store->segments, journal->next_segment_id++, salt);

    uint8_t header[FILE_HEADER_SIZE];
    file_header_put(header, SEGMENT_MAGIC);
    journal_give_bytes(store, segment, slice_of(header, sizeof header));
    segments_resize(&store->segments, segment, sizeof header, 0);

    journal->chunk_start = segment->size;
    store->history.state_changed = true;
    store->history.marks_changed = true;
}

static struct segment *newest_segment(struct store *store)
{
    if (segments_newest(&store->segments) == NULL) {
        open_segment(store);
    }
    return segments_newest(&store->segments);
}

/* A group of writes stays in one segment, so a segment can outgrow its size. */
static void make_room(struct store *store, struct segment *segment, size_t size)
{
    if (segment->size + size <= segment->capacity) {
        return;
    }
    segment->capacity = MAX(segment->size + size, segment->capacity + segment->capacity / 2);
    uint8_t *bytes = memory_resize(NULL, segment->capacity, 1);
    memcpy(bytes, segment->bytes, segment->size);
    LIST_PUSH(store->journal.outgrown, segment->bytes);
    segment->bytes = bytes;
}

static uint32_t put_frame(struct store *store, const struct frame *frame, size_t size)
{
    struct segment *segment = newest_segment(store);
    uint32_t offset = segment->size;
    make_room(store, segment, size);
    frame_encode(frame, segment_seed(segment) + offset, segment->bytes + offset);

    uint32_t record_count = segment->record_count + (frame_is_record(frame) ? 1 : 0);
    segments_resize(&store->segments, segment, offset + (uint32_t)size, record_count);
    store->journal.filling.bytes += size;
    return offset;
}

static size_t put_scratch(struct store *store, enum frame_kind kind)
{
    struct frame frame = {.record.body = buffer_slice(&store->journal.scratch)};
    frame.record.kind = (enum record_kind)kind;
    put_frame(store, &frame, frame_size(&frame));
    store->journal.scratch.size = 0;
    return frame.record.body.size;
}

static void end_chunk(struct store *store, enum frame_kind kind)
{
    struct journal *journal = &store->journal;
    struct history *history = &store->history;
    const struct segment *segment = newest_segment(store);
    bool has_both = history->state_changed && history->marks_changed;
    size_t control_size = 0;

    if (history->state_changed) {
        checkpoint_encode(store, &journal->scratch);
        control_size += put_scratch(store, FRAME_STATE);
    }
    if (history->marks_changed) {
        marks_encode(&history->marks, &journal->scratch);
        control_size += put_scratch(store, FRAME_MARKS);
    }
    history->state_changed = false;
    history->marks_changed = false;
    journal->control_size = has_both ? control_size : MAX(control_size, journal->control_size);

    struct frame commit = {.applied = hybrid_clock_to_save(&store->clock)};
    commit.record.kind = (enum record_kind)kind;
    commit.record.version = (struct version){store->clock.last, history->origin};
    commit.record.generation = journal->chunk_start;
    put_frame(store, &commit, frame_size(&commit));
    journal->chunk_start = segment->size;
}

void journal_roll(struct store *store)
{
    assert(!store->journal.broken);
    end_chunk(store, FRAME_LAST_COMMIT);
    open_segment(store);
    journal_want_commit(store);
}

void journal_close_commit(struct store *store)
{
    if (newest_segment(store)->size > size_to_roll_at(store)) {
        journal_roll(store);
    }
    end_chunk(store, FRAME_COMMIT);
}

bool journal_can_append(struct store *store, size_t size, struct error *error)
{
    struct journal *journal = &store->journal;
    if (!store->running) {
        return error_set(error, ERROR_BUSY, "the node is stopping");
    }
    if (journal->broken) {
        *error = journal->breakage;
        return error_wrap(error, "writes are refused until the disk works again");
    }
    return journal->group.depth == 0 || journal_group_admits(store, size, error);
}

void journal_roll_if_full(struct store *store, size_t size)
{
    const struct segment *segment = segments_newest(&store->segments);
    if (store->journal.group.depth == 0 && segment != NULL && segment->record_count > 0 &&
        segment->size + size > size_to_roll_at(store)) {
        journal_roll(store);
    }
}

uint32_t journal_append(struct store *store, uint32_t number, const struct digest *digest,
                        const struct frame *frame, enum append_mode mode)
{
    assert(mode == APPEND_CHANGE || store->journal.group.depth == 0);
    struct commit *commit = &store->journal.filling;
    size_t size = frame_size(frame);
    journal_roll_if_full(store, size);
    uint32_t offset = put_frame(store, frame, size);

    struct segment *segment = segments_newest(&store->segments);
    struct summary_line line = summary_line_of(frame, digest, offset, (uint32_t)size);
    summary_add(&segment->summary, &line);

    struct undo undo = {.placed_a_copy = record_is_live(line.kind)};
    if (number != 0) {
        undo.before = *index_at(&store->ledger.index, number);
    }
    undo.number = ledger_place(store, number, segment, &line);
    LIST_PUSH(commit->undos, undo);

    if (mode != APPEND_MOVE) {
        uint64_t origin = mode == APPEND_CHANGE ? line.version.origin : 0;
        LIST_PUSH(commit->changes, (struct store_change){line.digest, line.applied, origin});
        commit->adds_data = commit->adds_data || undo.placed_a_copy;
        store->pace.changes++;
    }
    if (mode != APPEND_MOVE && store->journal.watched != NULL) {
        journal_tell_watches(store, digest);
    }
    if (number != 0 && mode != APPEND_MOVE &&
        !(entry_is_live(&undo.before) && undo.placed_a_copy)) {
        defrag_stain(store, &undo.before, hybrid_clock_trusted(&store->clock));
    }
    journal_want_commit(store);
    return undo.number;
}
