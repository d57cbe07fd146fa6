/* Opening a digest log: the blocks that an earlier start left, then the store's replay. No file
 * changes before the replay is finished, since the store may yet refuse the folder. */
#include "base/log.h"
#include "digestlog/spill.h"

#include <stdlib.h>

#define REPLAYED_MAX ((size_t)1 << 20)
#define REPLAYED_MIN ((size_t)1024)

/* A full replay drops about its oldest quarter, which it finds from a sample. */
#define SAMPLE_COUNT 64
#define DROPPED_SAMPLES (SAMPLE_COUNT / 4)

struct found_block {
    uint64_t file;
    bool is_valid;
    struct block_header header;
};

struct run {
    size_t start;
    size_t count;
};

static int compare_numbers(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

static void note_file(void *context, const char *name)
{
    struct file_numbers *files = context;
    uint64_t number = block_file_number(name);
    if (number != 0) {
        LIST_PUSH(files->list, number);
    }
}

static struct file_numbers list_files(const struct digestlog *log)
{
    struct disk *disk = log->folder.disk;
    struct file_numbers files = {0};
    struct error error;
    if (!disk->list(disk, log->folder.path, note_file, &files, &error) &&
        error.code != ERROR_NOT_FOUND) {
        log_warning(log->env->log, "digest log: %s; it is rebuilt from the store", error.message);
    }

    if (files.list.count > 0) {
        qsort(files.list.items, files.list.count, sizeof *files.list.items, compare_numbers);
    }
    return files;
}

static struct found_block *read_headers(const struct digestlog *log,
                                        const struct file_numbers *files)
{
    struct found_block *found = memory_new(files->list.count, sizeof *found);
    struct error error;
    size_t failures = 0;
    for (size_t i = 0; i < files->list.count; i++) {
        found[i].file = files->list.items[i];
        found[i].is_valid =
            block_read_header(&log->folder, found[i].file, &found[i].header, &error);
        failures += !found[i].is_valid;
    }

    if (failures > 0) {
        log_warning(log->env->log, "digest log: %s; the store makes up for %zu unusable blocks",
                    error.message, failures);
    }
    return found;
}

static bool continues(const struct block_header *older, const struct block_header *newer)
{
    return newer->previous_id == older->id && newer->follows == older->reaches;
}

/* Of equal runs the newest wins, as it leaves the least to replay. */
static struct run longest_run(const struct found_block *found, size_t count)
{
    struct run longest = {0};
    struct run run = {0};
    for (size_t i = 0; i < count; i++) {
        if (run.count == 0 || !found[i].is_valid ||
            !continues(&found[i - 1].header, &found[i].header)) {
            run = (struct run){.start = i};
        }

        run.count += found[i].is_valid;
        if (run.count >= longest.count) {
            longest = run;
        }
    }
    return longest;
}

struct digestlog *digestlog_open(struct env *env, struct disk *disk, const char *folder,
                                 uint64_t size_max)
{
    struct digestlog *log = memory_new(1, sizeof *log);
    log->env = env;
    log->folder = (struct block_folder){disk, memory_copy_text(folder)};
    log->size_max = size_max;
    chain_init(log);

    struct file_numbers files = list_files(log);
    struct found_block *found = read_headers(log, &files);
    struct run run = longest_run(found, files.list.count);
    for (size_t i = 0; i < files.list.count; i++) {
        if (i >= run.start && i < run.start + run.count) {
            chain_adopt(log, found[i].file, &found[i].header);
        } else {
            LIST_PUSH(log->unwanted.list, found[i].file);
        }
        log->last_file = MIN(found[i].file, (uint64_t)INT64_MAX);
    }

    log->replay_floor = digestlog_end(log);
    free(found);
    free(files.list.items);
    return log;
}

uint64_t digestlog_begin_replay(struct digestlog *log, uint64_t time)
{
    log->replay_floor = MAX(log->replay_floor, time);
    return log->replay_floor;
}

static void drop_oldest_replayed(struct digestlog *log)
{
    struct digestlog_entry *entries = log->replayed.items;
    uint64_t sample[SAMPLE_COUNT];
    for (size_t i = 0; i < SAMPLE_COUNT; i++) {
        sample[i] = entries[i * log->replayed.count / SAMPLE_COUNT].applied;
    }
    qsort(sample, SAMPLE_COUNT, sizeof *sample, compare_numbers);
    log->replay_floor = sample[DROPPED_SAMPLES];

    size_t kept = 0;
    for (size_t i = 0; i < log->replayed.count; i++) {
        if (entries[i].applied > log->replay_floor) {
            entries[kept++] = entries[i];
        }
    }
    log->replayed.count = kept;
}

void digestlog_replay(struct digestlog *log, const struct digestlog_entry *entry)
{
    if (entry->applied <= log->replay_floor) {
        return;
    }
    LIST_PUSH(log->replayed, *entry);

    /* Twice what the log holds, since each change may come twice. */
    size_t useful = MAX(REPLAYED_MIN, 2 * (log->size_max / BLOCK_ITEM_SIZE));
    if (log->replayed.count >= MIN(REPLAYED_MAX, useful)) {
        drop_oldest_replayed(log);
    }
}

static int compare_entries(const void *a, const void *b)
{
    const struct digestlog_entry *left = a;
    const struct digestlog_entry *right = b;
    int order = compare_numbers(&left->applied, &right->applied);
    return order != 0 ? order : memcmp(left->digest.bytes, right->digest.bytes, DIGEST_SIZE);
}

static void join_replayed(struct digestlog *log)
{
    if (log->replay_floor > digestlog_end(log)) {
        chain_reset(log, log->replay_floor);
    }
    if (log->replayed.count > 0) {
        qsort(log->replayed.items, log->replayed.count, sizeof *log->replayed.items,
              compare_entries);
    }

    for (size_t i = 0; i < log->replayed.count; i++) {
        const struct digestlog_entry *entry = &log->replayed.items[i];
        if (i == 0 || compare_entries(entry - 1, entry) != 0) {
            chain_append(log, entry);
        }
    }

    /* The limit may have been lowered since the blocks were written. */
    while (log->oldest != log->filling && digestlog_get_stats(log).bytes > log->size_max) {
        chain_drop_oldest(log);
    }
}

void digestlog_finish_replay(struct digestlog *log, uint64_t clock,
                             bool (*is_history)(void *context, uint64_t origin, uint64_t time),
                             void *context)
{
    log->replay_floor = MIN(log->replay_floor, clock);

    /* Each block vouches for those before it, which its origin had found to be its history. */
    const struct block *newest = log->filling->older;
    if (newest == NULL || (newest->header.reaches <= clock &&
                           is_history(context, newest->header.origin, newest->header.reaches))) {
        join_replayed(log);
    } else {
        log_info(log->env->log,
                 "digest log: %s is of another history than the store; it is emptied",
                 log->folder.path);
        chain_reset(log, clock);
    }

    /* A replay offers changes that were shipped long ago, so dropping some is no overflow. */
    log->overflows = 0;
    free(log->replayed.items);
    log->replayed.items = NULL;
    log->replayed.count = 0;
    log->replayed.capacity = 0;
    spill_remove_files(log, &log->unwanted);
}
