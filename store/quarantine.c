#include "store/internal.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define QUARANTINE_MAGIC "TSHPQUAR"
#define AT_FRAMES (FILE_HEADER_SIZE + NAME_SIZE)
#define FILE_SIZE_MAX (512 * MIB)

/* How much one file, and so one fetch, takes on before the next is begun. */
#define ROUND_BYTES (4 * MIB)
#define ROUND_RECORDS 4096

/* A file is kept for this much of `erase-within`. */
#define KEPT_PERCENT 75

struct file_name {
    char text[40];
};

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

static struct file_name name_of(uint64_t time)
{
    struct file_name name;
    (void)snprintf(name.text, sizeof name.text, "%020" PRIu64 QUARANTINE_SUFFIX, time);
    return name;
}

bool quarantine_parse_name(const char *name, uint64_t *time)
{
    *time = strtoull(name, NULL, 10);
    return *time != 0 && strcmp(name, name_of(*time).text) == 0;
}

/* Calls `visit` for each frame of a file, and returns whether they were all whole. */
static bool visit_frames(struct buffer *file, void (*visit)(void *context, struct frame *frame),
                         void *context)
{
    for (size_t at = AT_FRAMES; at < file->size;) {
        struct frame frame;
        enum frame_check check = frame_decode(file->data + at, file->size - at, at, &frame);
        if (check != FRAME_GOOD && check != FRAME_REPAIRED) {
            return false;
        }
        at += frame.size;
        visit(context, &frame);
    }
    return file->size >= AT_FRAMES;
}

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
    frame->flags &= ~FRAME_LOST;
    frame->applied = hybrid_clock_tick(&store->clock);
    journal_append(store, number, &digest, frame, APPEND_REPLACEMENT);
    store->stats.subtracted++;
}

static void next_round(struct subtracting *subtracting);

static void write_work(void *context)
{
    struct subtracting *subtracting = context;
    struct store *store = subtracting->store;
    disk_replace_file(store->disk, store->folder, name_of(subtracting->time).text,
                      buffer_slice(&subtracting->file), &subtracting->error);
}

static void write_done(void *context)
{
    struct subtracting *subtracting = context;
    struct store *store = subtracting->store;
    store_job_ended(store);

    /* Also after an error, since the file may be there all the same. */
    LIST_PUSH(store->quarantine.times, subtracting->time);
    if (subtracting->error.code == ERROR_NONE) {
        visit_frames(&subtracting->file, leave_tombstone, subtracting);
    }
    next_round(subtracting);
}

static void put_header(struct subtracting *subtracting)
{
    struct buffer *file = &subtracting->file;
    file->size = 0;
    file_header_put(buffer_reserve(file, FILE_HEADER_SIZE), QUARANTINE_MAGIC);
    file->size = FILE_HEADER_SIZE;
    buffer_put(file, subtracting->by_site, NAME_SIZE);
}

static void copy_fetched(void *context)
{
    struct subtracting *subtracting = context;
    struct store *store = subtracting->store;
    struct buffer *file = &subtracting->file;
    put_header(subtracting);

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

    if (file->size == AT_FRAMES || subtracting->error.code != ERROR_NONE) {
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

static void remove_work(void *context)
{
    struct store *store = context;
    struct quarantine *quarantine = &store->quarantine;
    struct disk *disk = store->disk;
    quarantine->job_error.code = ERROR_NONE;
    for (size_t i = 0; i < quarantine->removing.count; i++) {
        struct path path = path_join(store->folder, name_of(quarantine->removing.items[i]).text);
        if (!disk->remove(disk, path.text, &quarantine->job_error)) {
            return;
        }
    }
    disk->sync_folder(disk, store->folder, &quarantine->job_error);
}

static void remove_done(void *context)
{
    struct store *store = context;
    struct quarantine *quarantine = &store->quarantine;
    store_job_ended(store);
    quarantine->error = quarantine->job_error;
    for (size_t i = 0; quarantine->error.code != ERROR_NONE && i < quarantine->removing.count;
         i++) {
        LIST_PUSH(quarantine->times, quarantine->removing.items[i]);
    }
    quarantine->removing.count = 0;
    raider_poke(store);
}

void quarantine_upkeep(struct store *store)
{
    struct quarantine *quarantine = &store->quarantine;
    if (quarantine->removing.count > 0 || quarantine->times.count == 0) {
        return;
    }

    uint64_t kept_for = store->config->erase_within_ns / 100 * KEPT_PERCENT;
    uint64_t now = hybrid_clock_trusted(&store->clock);
    size_t kept = 0;
    for (size_t i = 0; i < quarantine->times.count; i++) {
        uint64_t time = quarantine->times.items[i];
        if (time <= quarantine->erase_through || time + kept_for <= now) {
            LIST_PUSH(quarantine->removing, time);
        } else {
            quarantine->times.items[kept++] = time;
        }
    }
    quarantine->times.count = kept;

    if (quarantine->removing.count > 0) {
        quarantine->job = (struct job){.work = remove_work, .done = remove_done, .context = store};
        store_submit(store, LANE_BACKGROUND, &quarantine->job);
    }
}

void quarantine_erase_now(struct store *store)
{
    store->quarantine.erase_through = store->clock.last;
    store->quarantine.error.code = ERROR_NONE;
    quarantine_upkeep(store);
}

bool quarantine_is_erasing(const struct store *store)
{
    const struct quarantine *quarantine = &store->quarantine;
    for (size_t i = 0; i < quarantine->times.count; i++) {
        if (quarantine->times.items[i] <= quarantine->erase_through) {
            return true;
        }
    }
    return quarantine->removing.count > 0;
}

struct reading {
    LIST(uint64_t) times;
    uint64_t time;
    char by_site[NAME_SIZE];
    void (*visit)(void *context, const struct record *record, const char *by_site, uint64_t at);
    void *context;
};

static void list_file(void *context, const char *name)
{
    struct reading *reading = context;
    uint64_t time;
    if (quarantine_parse_name(name, &time)) {
        LIST_PUSH(reading->times, time);
    }
}

static int compare_times(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left;
    uint64_t b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static void read_frame(void *context, struct frame *frame)
{
    struct reading *reading = context;
    if (frame->flags == 0) {
        reading->visit(reading->context, &frame->record, reading->by_site, reading->time);
    }
}

static bool read_file(struct disk *disk, const char *path, struct reading *reading,
                      struct buffer *file, struct error *error)
{
    if (!disk_read_file(disk, path, FILE_SIZE_MAX, file, error)) {
        /* The node may just have erased it. */
        return error->code == ERROR_NOT_FOUND;
    }
    if (!file_header_check(buffer_slice(file), QUARANTINE_MAGIC, error)) {
        return error_wrap(error, "%s", path);
    }
    if (file->size >= AT_FRAMES) {
        memcpy(reading->by_site, file->data + FILE_HEADER_SIZE, NAME_SIZE - 1);
    }
    return visit_frames(file, read_frame, reading) ||
           error_set(error, ERROR_DAMAGED, "%s is damaged", path);
}

bool store_read_quarantine(struct disk *disk, const char *folder,
                           void (*visit)(void *context, const struct record *record,
                                         const char *by_site, uint64_t subtracted_at),
                           void *context, struct error *error)
{
    struct reading reading = {.visit = visit, .context = context};
    bool ok = disk->list(disk, folder, list_file, &reading, error);
    if (reading.times.count > 1) {
        qsort(reading.times.items, reading.times.count, sizeof(uint64_t), compare_times);
    }

    struct buffer file = {0};
    for (size_t i = 0; ok && i < reading.times.count; i++) {
        reading.time = reading.times.items[i];
        ok = read_file(disk, path_join(folder, name_of(reading.time).text).text, &reading, &file,
                       error);
    }
    buffer_free(&file);
    free(reading.times.items);
    return ok;
}
