#include "store/internal.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define QUARANTINE_MAGIC "TSHPQUAR"
#define AT_FRAMES (FILE_HEADER_SIZE + NAME_SIZE)
#define FILE_SIZE_MAX (512 * MIB)

/* A file is kept for this much of `erase-within`. */
#define KEPT_PERCENT 75

struct file_name {
    char text[40];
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

void quarantine_begin_file(struct buffer *file, const char by_site[NAME_SIZE])
{
    file->size = 0;
    file_header_put(buffer_reserve(file, FILE_HEADER_SIZE), QUARANTINE_MAGIC);
    file->size = FILE_HEADER_SIZE;
    buffer_put(file, by_site, NAME_SIZE);
}

bool quarantine_write_file(const struct store *store, uint64_t time, struct slice file,
                           struct error *error)
{
    return disk_replace_file(store->disk, store->folder, name_of(time).text, file, error);
}

bool quarantine_visit_frames(struct buffer *file, void (*visit)(void *context, struct frame *frame),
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

/* A write that failed may have left the records in its temporary file. */
static bool remove_file(const struct store *store, uint64_t time, struct error *error)
{
    struct disk *disk = store->disk;
    char temporary[sizeof(struct file_name) + sizeof TEMPORARY_SUFFIX];
    (void)snprintf(temporary, sizeof temporary, "%s" TEMPORARY_SUFFIX, name_of(time).text);
    return disk->remove(disk, path_join(store->folder, temporary).text, error) &&
           disk->remove(disk, path_join(store->folder, name_of(time).text).text, error);
}

static void remove_work(void *context)
{
    struct store *store = context;
    struct quarantine *quarantine = &store->quarantine;
    struct disk *disk = store->disk;
    quarantine->job_error.code = ERROR_NONE;
    for (size_t i = 0; i < quarantine->removing.count; i++) {
        if (!remove_file(store, quarantine->removing.items[i], &quarantine->job_error)) {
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
    return quarantine_visit_frames(file, read_frame, reading) ||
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
