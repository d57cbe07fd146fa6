#include "store/internal.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

void damage_report(struct store *store, const char *format, ...)
{
    char *message = store->damage.latest;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, ERROR_MESSAGE_SIZE, format, arguments);
    va_end(arguments);

    store_log(store, LOG_ERROR, "damage: %s", message);
    store->stats.damaged++;
    if (store->damage.alarm[0] == '\0') {
        memcpy(store->damage.alarm, message, ERROR_MESSAGE_SIZE);
    }
}

void damage_keep_for_inspection(struct store *store)
{
    LIST_PUSH(store->damage.beyond_frames, memory_copy_text(store->damage.latest));
}

void damage_free(struct damage *damage)
{
    for (size_t i = 0; i < damage->beyond_frames.count; i++) {
        free(damage->beyond_frames.items[i]);
    }
    free(damage->beyond_frames.items);
}

/* The stand-in for an entry whose key is not known. It points into the ledger. */
static struct frame damage_keyless_frame(struct store *store, const struct entry *entry)
{
    bool is_live = entry_is_live(entry);
    return (struct frame){
        .record =
            {
                .kind = entry_kind(entry),
                .key = slice_of(entry->digest.bytes, DIGEST_SIZE),
                .body = ledger_set(&store->ledger, entry),
                .version = ledger_version(&store->ledger, entry),
                .generation = entry->generation,
                .expires_at_ms = is_live ? entry->time : 0,
            },
        .applied = is_live ? entry->stamp : entry->time,
        .flags = FRAME_KEYLESS | (is_live ? FRAME_LOST : 0),
    };
}

/* A truncation is all in memory, so nothing of it is lost. */
static bool write_truncation_again(struct store *store, uint32_t number,
                                   const struct truncation *truncation)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    struct buffer key = {0};
    truncation_encode(truncation, &key);
    struct frame frame = damage_keyless_frame(store, entry);
    frame.record.key = buffer_slice(&key);
    frame.flags = 0;

    struct error error;
    bool can_append = journal_can_append(store, frame_size(&frame), &error);
    if (can_append) {
        damage_report(store, "%s at offset %u: a truncation is written again; nothing is lost",
                      ledger_segment(store, entry)->name, (unsigned)entry->offset);
        struct digest digest = entry->digest;
        journal_append(store, number, &digest, &frame, APPEND_MOVE);
    }
    buffer_free(&key);
    return can_append;
}

bool damage_lose_record(struct store *store, uint32_t number, const struct slice *key)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    struct segment *segment = ledger_segment(store, entry);
    segment->damaged = true;

    const struct known_truncation *known = sweep_find_truncation(store, number);
    if (known != NULL) {
        return write_truncation_again(store, number, &known->truncation);
    }

    struct frame frame = damage_keyless_frame(store, entry);
    if (key != NULL) {
        frame.record.key = *key;
        frame.record.body = (struct slice){0};
        frame.flags &= ~FRAME_KEYLESS;
    }

    struct error error;
    if (!journal_can_append(store, frame_size(&frame), &error)) {
        return false;
    }
    damage_report(
        store, "%s at offset %u: the %s of %s%s%s is lost", segment->name, (unsigned)entry->offset,
        entry_is_live(entry) ? "record" : "tombstone", key != NULL ? "'" : "",
        key != NULL ? slice_printable(*key).text : "an unknown key", key != NULL ? "'" : "");

    struct version version = frame.record.version;
    bool claimed = version.origin == store->history.origin ||
                   marks_cover(&store->history.marks, ledger_group(&store->ledger, entry),
                               RECORD_BINS, version);
    struct digest digest = entry->digest;
    journal_append(store, number, &digest, &frame, APPEND_MOVE);

    if (claimed) {
        store_withdraw_marks(store);
    } else if (store->listener.disturbed != NULL) {
        store->listener.disturbed(store->listener.context);
    }
    return true;
}
