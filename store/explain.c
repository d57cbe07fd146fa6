#include "store/explain.h"

#include "store/internal.h"

#include <stdlib.h>

struct holds {
    LIST(struct hold) list;
};

/* The search for the segments that hold an older copy. It reads summaries only, and only those of
 * segments with garbage. */
struct explaining {
    struct store *store;
    struct digest digest;
    LIST(struct segment *) candidates; /* held */
    size_t searched;                   /* the first of them, whose summaries were in memory */
    LIST(const char *) blocking;
    void (*done)(void *context, const struct tombstone_report *report);
    void *context;
    struct job job;
};

static bool collect_hold(void *context, const struct hold *hold)
{
    struct holds *holds = context;
    LIST_PUSH(holds->list, *hold);
    return true;
}

void explain_entry(struct store *store, uint32_t number, struct slice key,
                   const char *const *segments, size_t segment_count,
                   void (*done)(void *context, const struct tombstone_report *report),
                   void *context)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    struct holds holds = {0};
    raider_check(store, number, collect_hold, &holds);

    struct tombstone_report report = {
        .record = {.kind = entry_kind(entry), .key = key, .generation = entry->generation},
        .applied = entry->time,
        .holds = holds.list.items,
        .hold_count = holds.list.count,
        .segments = segments,
        .segment_count = entry->copies > 0 ? segment_count : 0,
    };
    report.record.version = ledger_version(&store->ledger, entry);
    done(context, &report);
    free(holds.list.items);
}

static void search(struct explaining *explaining, const struct segment *segment,
                   struct slice summary)
{
    struct summary_reader reader = summary_read(summary);
    for (const struct summary_line *line; (line = summary_next(&reader)) != NULL;) {
        if (record_is_live(line->kind) && digest_equal(&line->digest, &explaining->digest)) {
            LIST_PUSH(explaining->blocking, segment->name);
            return;
        }
    }
}

static void search_work(void *context)
{
    struct explaining *explaining = context;
    struct store *store = explaining->store;
    struct buffer summary = {0};
    for (size_t i = explaining->searched; i < explaining->candidates.count; i++) {
        const struct segment *segment = explaining->candidates.items[i];
        struct error error;
        if (segment_load_summary(segment, store->disk, store->folder, &summary, &error)) {
            search(explaining, segment, buffer_slice(&summary));
        }
    }
    buffer_free(&summary);
}

static uint32_t find_tombstone(struct store *store, const struct digest *digest)
{
    uint32_t number = index_find(&store->ledger.index, digest);
    return number != 0 && entry_is_tombstone(index_at(&store->ledger.index, number)) ? number : 0;
}

static void search_done(void *context)
{
    struct explaining *explaining = context;
    struct store *store = explaining->store;
    store_job_ended(store);

    uint32_t number = find_tombstone(store, &explaining->digest);
    if (number == 0) {
        explaining->done(explaining->context, NULL);
    } else {
        explain_entry(store, number, (struct slice){0}, explaining->blocking.items,
                      explaining->blocking.count, explaining->done, explaining->context);
    }

    for (size_t i = 0; i < explaining->candidates.count; i++) {
        segment_release(explaining->candidates.items[i], store->disk);
    }
    free(explaining->candidates.items);
    free(explaining->blocking.items);
    free(explaining);
}

static void add_candidates(struct explaining *explaining, bool in_memory)
{
    const struct segments *segments = &explaining->store->segments;
    for (size_t i = 0; i < segments->by_id.count; i++) {
        struct segment *segment = segments->by_id.items[i];
        if (segment_has_garbage(segment) && (segment->summary.bytes.size > 0) == in_memory) {
            LIST_PUSH(explaining->candidates, segment_hold(segment));
            search(explaining, segment, buffer_slice(&segment->summary.bytes));
        }
    }
}

void store_explain(struct store *store, const struct digest *digest,
                   void (*done)(void *context, const struct tombstone_report *report),
                   void *context)
{
    struct explaining *explaining = memory_new(1, sizeof *explaining);
    *explaining = (struct explaining){store, *digest, .done = done, .context = context};
    uint32_t number = index_find(&store->ledger.index, digest);
    if (number != 0) {
        sweep_entry(store, number);
    }

    number = find_tombstone(store, digest);
    if (number != 0 && index_at(&store->ledger.index, number)->copies > 0) {
        add_candidates(explaining, true);
        explaining->searched = explaining->candidates.count;
        add_candidates(explaining, false);
    }
    explaining->job = (struct job){.work = search_work, .done = search_done, .context = explaining};
    store_submit(store, LANE_BACKGROUND, &explaining->job);
}
