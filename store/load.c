#include "store/internal.h"

#include <stdlib.h>

/* A scratch buffer that one large record has grown is not kept. */
#define SCRATCH_SIZE_KEPT (2 * MIB)

/* The processor goes on by itself through a longer record. */
#define PREFETCH_SIZE_MAX ((size_t)4 * CACHE_LINE)

#define READ_AHEAD_SIZE (64 * KIB)
#define READ_AHEAD_GAP_MAX (2 * KIB)

struct fetched {
    struct segment *segment; /* held */
    uint32_t offset;
    uint32_t size;
    uint8_t *bytes;
    struct error *error; /* NULL if the read succeeded */
};

struct fetch {
    struct store *store;
    LIST(struct fetched) records; /* in the order of their places */
    callback_fn done;
    void *context;
    struct job job;
};

/* NULL unless this process has the record in its own memory, where it needs no check. */
static const uint8_t *find_in_memory(const struct store *store, const struct entry *entry)
{
    const struct segment *segment = ledger_segment(store, entry);
    if (segment->damaged) {
        return NULL;
    }
    return segment->bytes != NULL ? segment->bytes + entry->offset
                                  : cache_find(&store->loader.cache, ledger_place_of(store, entry));
}

static void prefetch_records(const struct store *store, const struct digest *digests, size_t count)
{
    const struct index *index = &store->ledger.index;
    const struct entry *entries[STORE_PREFETCH_COUNT];
    size_t found = 0;
    for (size_t i = 0; i < count; i++) {
        uint32_t number = index_find(index, &digests[i]);
        if (number != 0 && index_at(index, number)->segment != 0) {
            entries[found] = index_at(index, number);
            cache_prefetch(&store->loader.cache, ledger_place_of(store, entries[found++]));
        }
    }

    for (size_t i = 0; i < found; i++) {
        const uint8_t *bytes = find_in_memory(store, entries[i]);
        if (bytes != NULL) {
            memory_prefetch(bytes, MIN((size_t)entries[i]->size, PREFETCH_SIZE_MAX));
        }
    }
}

void store_prefetch(const struct store *store, const struct digest *digests, size_t count,
                    enum store_prefetch what)
{
    count = MIN(count, STORE_PREFETCH_COUNT);
    for (size_t i = 0; i < count; i++) {
        index_prefetch_buckets(&store->ledger.index, &digests[i]);
    }
    for (size_t i = 0; i < count; i++) {
        index_prefetch_entries(&store->ledger.index, &digests[i]);
    }
    if (what == STORE_PREFETCH_RECORDS) {
        prefetch_records(store, digests, count);
    }
}

static int compare_places(const void *left, const void *right)
{
    const struct fetched *a = left;
    const struct fetched *b = right;
    if (a->segment->id != b->segment->id) {
        return a->segment->id < b->segment->id ? -1 : 1;
    }
    return (a->offset > b->offset) - (a->offset < b->offset);
}

static void fetch_work(void *context)
{
    struct fetch *fetch = context;
    struct disk *disk = fetch->store->disk;
    for (size_t i = 0; i < fetch->records.count; i++) {
        struct fetched *record = &fetch->records.items[i];
        struct error error;
        record->bytes = memory_resize(NULL, record->size, 1);
        if (!disk->read(record->segment->file, record->offset, record->bytes, record->size,
                        &error)) {
            record->error = memory_copy(&error, sizeof error);
        }
    }
}

static void fetch_done(void *context)
{
    struct fetch *fetch = context;
    struct store *store = fetch->store;
    struct fetch *outer = store->loader.delivering;
    store_job_ended(store);
    store->loader.delivering = fetch;
    fetch->done(fetch->context);
    store->loader.delivering = outer;

    for (size_t i = 0; i < fetch->records.count; i++) {
        segment_release(fetch->records.items[i].segment, store->disk);
        free(fetch->records.items[i].bytes);
        free(fetch->records.items[i].error);
    }
    free(fetch->records.items);
    free(fetch);
}

void store_fetch(struct store *store, const struct digest *digests, size_t count, callback_fn done,
                 void *context)
{
    struct fetch *fetch = memory_new(1, sizeof *fetch);
    *fetch = (struct fetch){.store = store, .done = done, .context = context};
    for (size_t i = 0; i < count; i++) {
        uint32_t number = index_find(&store->ledger.index, &digests[i]);
        const struct entry *entry = number == 0 ? NULL : index_at(&store->ledger.index, number);
        struct segment *segment = entry == NULL ? NULL : ledger_segment(store, entry);
        if (segment != NULL && segment->bytes == NULL) {
            LIST_PUSH(fetch->records, (struct fetched){segment_hold(segment), entry->offset,
                                                       entry->size, NULL, NULL});
        }
    }

    if (fetch->records.count > 1) {
        qsort(fetch->records.items, fetch->records.count, sizeof(struct fetched), compare_places);
    }
    store->stats.cold_reads += fetch->records.count;
    fetch->job = (struct job){.work = fetch_work, .done = fetch_done, .context = fetch};
    store_submit(store, LANE_FOREGROUND, &fetch->job);
}

static const struct fetched *find_fetched(const struct store *store, struct segment *segment,
                                          uint32_t offset)
{
    const struct fetch *fetch = store->loader.delivering;
    if (fetch == NULL || fetch->records.count == 0) {
        return NULL;
    }
    struct fetched place = {.segment = segment, .offset = offset};
    return bsearch(&place, fetch->records.items, fetch->records.count, sizeof place,
                   compare_places);
}

/* A stand-in is no write of an open group, which would undo it or report it as a change. It is left
 * to defrag, which rewrites a damaged segment first of all. */
static void lose_record(struct store *store, uint32_t number, const struct slice *key)
{
    if (store->journal.group.depth > 0) {
        ledger_segment(store, index_at(&store->ledger.index, number))->damaged = true;
    } else {
        damage_lose_record(store, number, key);
    }
}

bool load_decode(struct store *store, uint32_t number, uint8_t *bytes, size_t size,
                 struct frame *frame, struct error *error)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    struct segment *segment = ledger_segment(store, entry);
    unsigned offset = entry->offset;
    enum frame_check check = frame_decode(bytes, size, segment_seed(segment) + offset, frame);
    if (check == FRAME_GOOD) {
        return true;
    }

    /* The bins of a record that has expired or was truncated are not missed. */
    bool has_key = check == FRAME_BODY_DAMAGED && (frame->flags & FRAME_KEYLESS) == 0;
    if (check == FRAME_REPAIRED || (has_key && !entry_is_live(entry))) {
        if (!segment->damaged) {
            damage_report(store,
                          "%s at offset %u: the record of '%s' is put right; nothing is lost",
                          segment->name, offset, slice_printable(frame->record.key).text);
        }
        segment->damaged = true;
        return true;
    }

    error_set(error, ERROR_DAMAGED,
              "the record is damaged on disk (%s at offset %u); write it again or delete it",
              segment->name, offset);
    lose_record(store, number, has_key ? &frame->record.key : NULL);
    return false;
}

static uint8_t *scratch_for(struct store *store, size_t size)
{
    struct buffer *scratch = &store->loader.scratch;
    if (scratch->capacity > SCRATCH_SIZE_KEPT && size < SCRATCH_SIZE_KEPT / 2) {
        buffer_free(scratch);
    }
    return buffer_reserve(scratch, size);
}

/* NULL unless the record follows closely on the last one, and the system has it cached. */
static uint8_t *read_ahead(struct store *store, const struct entry *entry)
{
    struct read_ahead *ahead = &store->loader.ahead;
    uint64_t place = ledger_place_of(store, entry);
    bool follows = place >= ahead->last_end && place - ahead->last_end <= READ_AHEAD_GAP_MAX;
    ahead->last_end = place + entry->size;
    if (place >= ahead->place && ahead->last_end <= ahead->place + ahead->bytes.size) {
        return ahead->bytes.data + (place - ahead->place);
    }

    const struct segment *segment = ledger_segment(store, entry);
    size_t size = MIN(READ_AHEAD_SIZE, segment->durable_size - entry->offset);
    if (!follows || entry->size > size / 2) {
        return NULL;
    }
    ahead->bytes.size = 0;
    uint8_t *bytes = buffer_reserve(&ahead->bytes, size);
    if (!store->disk->read_cached(segment->file, entry->offset, bytes, size)) {
        return NULL;
    }
    ahead->place = place;
    ahead->bytes.size = size;
    return bytes;
}

/* A file that ends too early has lost the record just as a flipped bit has. */
static enum store_result read_failed(struct store *store, uint32_t number, struct error *error)
{
    if (error->code == ERROR_DAMAGED) {
        lose_record(store, number, NULL);
    }
    return STORE_FAILED;
}

static enum store_result load(struct store *store, uint32_t number, struct store_access *access,
                              struct frame *frame, bool keeps_copy)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    size_t size = entry->size;
    const uint8_t *trusted = find_in_memory(store, entry);
    if (trusted != NULL) {
        frame_decode_trusted(slice_of(trusted, size), frame);
        return STORE_OK;
    }

    struct segment *segment = ledger_segment(store, entry);
    struct disk *disk = store->disk;
    uint8_t *bytes = segment->bytes == NULL ? NULL : segment->bytes + entry->offset;
    const struct fetched *fetched = find_fetched(store, segment, entry->offset);
    if (fetched != NULL && fetched->error != NULL) {
        access->error = *fetched->error;
        return read_failed(store, number, &access->error);
    }
    if (fetched != NULL) {
        bytes = fetched->bytes;
    }

    if (bytes == NULL && !segment->damaged) {
        bytes = read_ahead(store, entry);
    }
    if (bytes == NULL) {
        bytes = scratch_for(store, size);
        if (!disk->read_cached(segment->file, entry->offset, bytes, size)) {
            if (!access->may_block) {
                return STORE_COLD;
            }
            if (!disk->read(segment->file, entry->offset, bytes, size, &access->error)) {
                return read_failed(store, number, &access->error);
            }
        }
    }
    if (!load_decode(store, number, bytes, size, frame, &access->error)) {
        return STORE_FAILED;
    }
    if (keeps_copy && !segment->damaged) {
        cache_add(&store->loader.cache, ledger_place_of(store, entry), slice_of(bytes, size));
    }
    return STORE_OK;
}

enum store_result load_frame(struct store *store, uint32_t number, struct store_access *access,
                             struct frame *frame)
{
    return load(store, number, access, frame, false);
}

enum store_result load_frame_to_keep(struct store *store, uint32_t number,
                                     struct store_access *access, struct frame *frame)
{
    return load(store, number, access, frame, true);
}

void load_as_entry(const struct entry *entry, struct frame *frame)
{
    if (entry->state == ENTRY_EXPIRED_VALUE || entry->state == ENTRY_TRUNCATED_VALUE) {
        frame->record.kind = entry_kind(entry);
        if ((frame->flags & FRAME_KEYLESS) == 0) {
            frame->record.body = (struct slice){0};
        }
        frame->record.expires_at_ms = 0;
        frame->applied = entry->time;
        frame->flags &= ~FRAME_LOST;
    }
}
