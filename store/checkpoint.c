#include "store/internal.h"
#include "store/rules.h"

#include <stdlib.h>

#define ANCESTORS_MAX 1024

void history_free(struct history *history)
{
    free(history->ancestors.items);
    marks_free(&history->marks);
    marks_free(&history->durable_marks);
    buffer_free(&history->annex);
}

static bool is_known_origin(const struct history *history, uint64_t origin)
{
    for (struct mark_walk walk = {0}; marks_next(&history->marks, &walk);) {
        if (mark_row_get(walk.row, origin, MARK_SEEN) != 0) {
            return true;
        }
    }
    return false;
}

void history_begin(struct store *store)
{
    struct history *history = &store->history;
    do {
        uint32_t start = (uint32_t)store->env->random(store->env);
        history->origin = floor_origin(store->site) | MAX(start, 1);
    } while (is_known_origin(history, history->origin));

    if (!RULE_HOLDS(RULE_ORIGIN_PER_START)) {
        history->origin = floor_origin(store->site) | 1;
    }
    history->born = hybrid_clock_tick_trusted(&store->clock);
    history->state_changed = true;

    /* A commit frame carries its own origin's mark, so the last origin's must now be saved. */
    history->marks_changed = true;
}

void history_mark_own(struct history *history, uint64_t origin, uint64_t clock)
{
    struct mark mark = {.origin = origin};
    for (int kind = MARK_SEEN; kind <= MARK_HELD; kind++) {
        mark.stamps[kind] = clock;
    }
    marks_raise_all(&history->marks, &(struct key_filter){.blocked = history->dropped}, &mark);
}

void history_withdraw(struct store *store)
{
    struct history *history = &store->history;
    if (history->origin != 0) {
        history_mark_own(history, history->origin, store->clock.last);
    }
    marks_withdraw(&history->marks);
    marks_withdraw(&history->durable_marks);
    marks_withdraw(&store->journal.marks_in_flight);
    history->ancestors.count = 0;
    history->state_changed = true;
    history->marks_changed = true;
}

/* An ancestor that the marks have folded away is of no more use for finding where a stream is. */
static void drop_folded_ancestors(struct history *history)
{
    size_t kept = 0;
    for (size_t i = 0; i < history->ancestors.count; i++) {
        struct ancestor ancestor = history->ancestors.items[i];
        if (history->ancestors.count - i <= ANCESTORS_MAX &&
            is_known_origin(history, ancestor.origin)) {
            history->ancestors.items[kept++] = ancestor;
        }
    }
    history->ancestors.count = kept;
}

static void encode_manifest(const struct store *store, struct buffer *into)
{
    struct manifest manifest = {.doomed_id = store->rewrite.doomed_id};
    for (size_t i = 0; i < store->segments.by_id.count; i++) {
        uint32_t id = store->segments.by_id.items[i]->id;
        if (id != manifest.doomed_id) {
            manifest.count++;
            manifest.id_sum += id;
        }
    }
    buffer_put_varint(into, manifest.count);
    buffer_put_varint(into, manifest.id_sum);
    buffer_put_varint(into, manifest.doomed_id);
}

void checkpoint_encode(struct store *store, struct buffer *into)
{
    struct history *history = &store->history;
    encode_manifest(store, into);
    buffer_put_varint(into, history->reaped_through);
    buffer_put_varint(into, history->reaped_stamp);
    buffer_put_varint(into, history->late_write_at);
    buffer_put_varint(into, store->defrag.unerased_since);
    partitions_encode(history->dropped, into);

    drop_folded_ancestors(history);
    buffer_put_varint(into, history->ancestors.count);
    for (size_t i = 0; i < history->ancestors.count; i++) {
        buffer_put_u64(into, history->ancestors.items[i].origin);
        buffer_put_varint(into, history->ancestors.items[i].until);
    }

    if (store->listener.save != NULL) {
        history->annex.size = 0;
        store->listener.save(store->listener.context, &history->annex);
    }
    buffer_put_sized(into, buffer_slice(&history->annex));
}

bool checkpoint_decode(struct store *store, struct slice bytes, struct manifest *manifest)
{
    struct history *history = &store->history;
    struct reader reader = reader_of(bytes);
    manifest->count = reader_varint(&reader);
    manifest->id_sum = reader_varint(&reader);
    manifest->doomed_id = (uint32_t)reader_count(&reader, UINT32_MAX);
    history->reaped_through = reader_varint(&reader);
    history->reaped_stamp = reader_varint(&reader);
    history->late_write_at = reader_varint(&reader);
    store->defrag.unerased_since = reader_varint(&reader);
    history->dropped = partitions_decode(&reader);

    for (uint64_t left = reader_count(&reader, ANCESTORS_MAX); left > 0; left--) {
        struct ancestor ancestor = {.origin = reader_u64(&reader)};
        ancestor.until = reader_varint(&reader);
        LIST_PUSH(history->ancestors, ancestor);
    }
    buffer_put_slice(&history->annex, reader_sized(&reader));
    return reader_finished(&reader);
}
