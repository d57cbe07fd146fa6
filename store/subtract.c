/* Removes records on another site's word, each only once a copy of it is in the quarantine. */
#include "store/internal.h"

#include <stdio.h>
#include <stdlib.h>

/* How much one file, and so one fetch, takes on before the next is begun. */
#define ROUND_BYTES (4 * MIB)
#define ROUND_RECORDS 4096

struct subtracting {
    struct store *store;
    struct subtraction *subtractions;
    size_t count;
    size_t round_start;
    size_t round_end;
    char by_site[NAME_SIZE];
    void (*done)(void *context, const struct error *error);
    void *context;

    uint64_t time;
    struct buffer file;
    struct job job;
    struct error error;
};

/* The entry of a record that is still live at this version, or 0. */
static uint32_t find_live(struct store *store, const struct digest *digest, struct version version)
{
    uint32_t number = index_find(&store->ledger.index, digest);
    const struct entry *entry = number == 0 ? NULL : index_at(&store->ledger.index, number);
    bool is_same = entry != NULL && entry_is_live(entry) &&
                   version_compare(ledger_version(&store->ledger, entry), version) == 0;
    return is_same ? number : 0;
}

static void leave_tombstone(void *context, struct frame *frame)
{
    struct subtracting *subtracting = context;
    struct store *store = subtracting->store;
    struct digest digest = frame_digest(frame);
    uint32_t number = find_live(store, &digest, frame->record.version);
    if (number == 0 || !journal_can_append(store, 0, &subtracting->error)) {
        return;
    }

    frame->record.kind = RECORD_SUBTRACTED;
    frame->record.body = (struct slice){0};
    frame->record.expires_at_ms = 0;
    if ((frame->flags & FRAME_LOST) != 0) {
        /* The sender may lack it only because it was lost here. Without a key the tombstone cannot
         * ship, and so cannot remove a good copy elsewhere. */
        frame->flags = FRAME_KEYLESS;
        frame->record.key = slice_of(digest.bytes, DIGEST_SIZE);
        frame->record.body = ledger_set(&store->ledger, index_at(&store->ledger.index, number));
    }
    frame->applied = hybrid_clock_tick(&store->clock);
    journal_append(store, number, &digest, frame, APPEND_REPLACEMENT);
    store->stats.subtracted++;
}

static void next_round(struct subtracting *subtracting);

static void write_work(void *context)
{
    struct subtracting *subtracting = context;
    quarantine_write_file(subtracting->store, subtracting->time, buffer_slice(&subtracting->file),
                          &subtracting->error);
}

static void write_done(void *context)
{
    struct subtracting *subtracting = context;
    struct store *store = subtracting->store;
    store_job_ended(store);

    /* Also after an error, since the file may be there all the same. */
    LIST_PUSH(store->quarantine.times, subtracting->time);
    if (subtracting->error.code == ERROR_NONE) {
        quarantine_visit_frames(&subtracting->file, leave_tombstone, subtracting);
    }
    next_round(subtracting);
}

static void copy_fetched(void *context)
{
    struct subtracting *subtracting = context;
    struct store *store = subtracting->store;
    struct buffer *file = &subtracting->file;
    quarantine_begin_file(file, subtracting->by_site);
    size_t empty_size = file->size;

    for (; subtracting->round_start < subtracting->round_end; subtracting->round_start++) {
        const struct subtraction *wanted = &subtracting->subtractions[subtracting->round_start];
        uint32_t number = find_live(store, &wanted->digest, wanted->version);
        struct store_access access = {.may_block = true};
        struct frame frame;
        if (number != 0 && load_frame(store, number, &access, &frame) != STORE_OK) {
            subtracting->error = access.error;
        } else if (number != 0) {
            size_t size = frame_size(&frame);
            frame_encode(&frame, file->size, buffer_reserve(file, size));
            file->size += size;
        }
    }

    if (file->size == empty_size || subtracting->error.code != ERROR_NONE) {
        next_round(subtracting);
        return;
    }
    subtracting->time = hybrid_clock_tick_trusted(&store->clock);
    subtracting->job = (struct job){.work = write_work, .done = write_done, .context = subtracting};
    store_submit(store, LANE_BACKGROUND, &subtracting->job);
}

static void fetch_round(struct subtracting *subtracting)
{
    struct store *store = subtracting->store;
    LIST(struct digest) digests = {0};
    size_t bytes = 0;
    while (subtracting->round_end < subtracting->count && bytes < ROUND_BYTES &&
           digests.count < ROUND_RECORDS) {
        const struct subtraction *wanted = &subtracting->subtractions[subtracting->round_end++];
        uint32_t number = find_live(store, &wanted->digest, wanted->version);
        bytes += number == 0 ? 0 : index_at(&store->ledger.index, number)->size;
        LIST_PUSH(digests, wanted->digest);
    }
    store_fetch(store, digests.items, digests.count, copy_fetched, subtracting);
    free(digests.items);
}

static void next_round(struct subtracting *subtracting)
{
    struct error *error = &subtracting->error;
    if (error->code == ERROR_NONE && subtracting->round_end < subtracting->count) {
        fetch_round(subtracting);
        return;
    }

    subtracting->done(subtracting->context, error->code == ERROR_NONE ? NULL : error);
    buffer_free(&subtracting->file);
    free(subtracting->subtractions);
    free(subtracting);
}

void store_subtract(struct store *store, const struct subtraction *subtractions, size_t count,
                    const char *by_site, void (*done)(void *context, const struct error *error),
                    void *context)
{
    struct subtracting *subtracting = memory_new(1, sizeof *subtracting);
    subtracting->store = store;
    subtracting->subtractions = memory_copy(subtractions, count * sizeof *subtractions);
    subtracting->count = count;
    subtracting->done = done;
    subtracting->context = context;
    (void)snprintf(subtracting->by_site, NAME_SIZE, "%s", by_site);
    fetch_round(subtracting);
}
