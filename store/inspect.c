/* Checks a folder that no node is using, byte by byte. */
#include "store/explain.h"
#include "store/internal.h"
#include "store/segment_scan.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* An older copy that holds a tombstone. */
struct blocker {
    uint32_t number;
    const char *segment;
};

struct inspecting {
    struct store *store;
    const struct store_inspector *inspector;
    LIST(struct blocker) blockers;
    struct buffer bytes;
    uint64_t damaged;
};

__attribute__((format(printf, 3, 4))) static void
report(struct inspecting *inspecting, const struct slice *key, const char *format, ...)
{
    char message[2 * ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    inspecting->damaged++;
    if (inspecting->inspector->damage != NULL) {
        inspecting->inspector->damage(inspecting->inspector->context, message, key);
    }
}

static void note_blockers(struct inspecting *inspecting, const struct segment *segment,
                          struct slice summary)
{
    const struct index *index = &inspecting->store->ledger.index;
    struct summary_reader reader = summary_read(summary);
    for (const struct summary_line *line; (line = summary_next(&reader)) != NULL;) {
        uint32_t number = index_find(index, &line->digest);
        if (number != 0 && record_is_live(line->kind) &&
            entry_is_tombstone(index_at(index, number))) {
            LIST_PUSH(inspecting->blockers, (struct blocker){number, segment->name});
        }
    }
}

/* A key counts as lost only if the damaged copy is its current one. */
static void report_fault(struct inspecting *inspecting, const struct segment *segment,
                         const struct segment_fault *fault)
{
    const struct index *index = &inspecting->store->ledger.index;
    struct digest digest = digest_of(fault->key);
    uint32_t number = fault->in_record ? index_find(index, &digest) : 0;
    const struct entry *entry = number == 0 ? NULL : index_at(index, number);
    bool is_lost = fault->check != FRAME_REPAIRED && entry != NULL && entry_is_live(entry) &&
                   entry->segment == segment->slot && entry->offset == fault->offset;
    bool is_garbage = fault->check != FRAME_REPAIRED && fault->in_record && !is_lost;
    report(inspecting, is_lost ? &fault->key : NULL, "%s: %s%s", segment->name,
           segment_fault_describe(fault).text, is_garbage ? ", in a copy that is not needed" : "");
}

static void inspect_segment(struct inspecting *inspecting, const struct segment *segment,
                            bool is_newest)
{
    struct store *store = inspecting->store;
    struct buffer *bytes = &inspecting->bytes;
    struct error error;
    if (!segment_read_all(segment, store->disk, bytes, &error)) {
        report(inspecting, NULL, "%s", error.message);
        return;
    }

    struct segment_scan scan;
    segment_scan(bytes->data, bytes->size, segment_seed(segment), is_newest, &scan);
    for (size_t i = 0; i < scan.faults.count; i++) {
        report_fault(inspecting, segment, &scan.faults.items[i]);
    }
    if (scan.unclosed) {
        report(inspecting, NULL, "%s: its end is missing", segment->name);
    }
    note_blockers(inspecting, segment, buffer_slice(&scan.summary.bytes));
    segment_scan_free(&scan);

    const struct store_inspector *inspector = inspecting->inspector;
    if (inspector->segment != NULL) {
        struct segment_report found = {segment->name, segment_disk_bytes(segment),
                                       segment->needed_bytes, segment->record_count};
        inspector->segment(inspector->context, &found);
    }
}

static int compare_blockers(const void *left, const void *right)
{
    const struct blocker *a = left;
    const struct blocker *b = right;
    if (a->number != b->number) {
        return a->number < b->number ? -1 : 1;
    }
    return strcmp(a->segment, b->segment);
}

static bool read_key(struct store *store, uint32_t number, struct slice *key)
{
    struct store_access access = {.may_block = true};
    struct frame frame;
    if (load_frame(store, number, &access, &frame) != STORE_OK ||
        (frame.flags & FRAME_KEYLESS) != 0 || frame.record.kind == RECORD_TRUNCATION) {
        return false;
    }
    *key = frame.record.key;
    return true;
}

static void inspect_entries(struct inspecting *inspecting)
{
    struct store *store = inspecting->store;
    const struct store_inspector *inspector = inspecting->inspector;
    LIST(const char *) names = {0};
    size_t next = 0;

    for (uint32_t number = 1; number < store->ledger.index.end; number++) {
        names.count = 0;
        for (;
             next < inspecting->blockers.count && inspecting->blockers.items[next].number == number;
             next++) {
            const char *name = inspecting->blockers.items[next].segment;
            if (names.count == 0 || names.items[names.count - 1] != name) {
                LIST_PUSH(names, name);
            }
        }

        const struct entry *entry = index_at(&store->ledger.index, number);
        struct slice key = {0};
        if (entry->state == ENTRY_LOST) {
            report(inspecting, read_key(store, number, &key) ? &key : NULL,
                   "a record was lost to damage earlier, and has not been written since");
        } else if (entry_is_tombstone(entry) && inspector->tombstone != NULL) {
            read_key(store, number, &key);
            explain_entry(store, number, key, names.items, names.count, inspector->tombstone,
                          inspector->context);
        }
    }
    free(names.items);
}

uint64_t store_inspect(struct store *store, const struct store_inspector *inspector)
{
    struct inspecting inspecting = {.store = store, .inspector = inspector};
    for (size_t i = 0; i < store->damage.beyond_frames.count; i++) {
        report(&inspecting, NULL, "%s", store->damage.beyond_frames.items[i]);
    }
    for (size_t i = 0; i < store->segments.by_id.count; i++) {
        inspect_segment(&inspecting, store->segments.by_id.items[i],
                        i + 1 == store->segments.by_id.count);
    }

    if (inspecting.blockers.count > 1) {
        qsort(inspecting.blockers.items, inspecting.blockers.count, sizeof(struct blocker),
              compare_blockers);
    }
    inspect_entries(&inspecting);
    free(inspecting.blockers.items);
    buffer_free(&inspecting.bytes);
    return inspecting.damaged;
}
