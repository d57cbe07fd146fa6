#include "base/format.h"
#include "store/internal.h"

#define RESERVE_NAME "reserve"
#define RETRY_DELAY (500 * MILLISECOND)
#define TIGHT_PERCENT 90
#define EASED_PERCENT 80
#define RESERVE_FOR_DELETES_MIN (16 * KIB)
#define HEADROOM_SHARE_MAX 4

/* Room for the numbers that deletes, defrag and a group of writes may still need. */
#define SPARE_NUMBERS 4096

/* Enough to rewrite one segment while deletes go on. */
static uint64_t reserve_size(const struct namespace_config *config)
{
    return config->segment_size + MAX(config->segment_size / 4, RESERVE_FOR_DELETES_MIN);
}

/* A rewrite copies a segment before it removes it. A limit that can spare it leaves room for that,
 * and for the reserve. */
static uint64_t disk_limit(const struct store *store)
{
    const struct namespace_config *config = store->config;
    uint64_t headroom = config->segment_size + reserve_size(config);
    return config->max_disk_size - MIN(headroom, config->max_disk_size / HEADROOM_SHARE_MAX);
}

uint64_t space_memory_bytes(const struct store *store)
{
    uint64_t bytes = store->ledger.index.count * INDEX_BYTES_PER_ENTRY + store->ledger.sets.bytes;
    return bytes + (store->config->storage == STORAGE_MEMORY ? store->segments.disk_bytes : 0);
}

bool space_admits(struct store *store, size_t size, struct error *error)
{
    const struct namespace_config *config = store->config;
    const char *remedy = "delete records, or raise it";
    if (store->space.disk_is_full) {
        return error_set(error, ERROR_FULL,
                         "the disk of namespace %s is full; delete records, or free some space",
                         config->name);
    }
    if (config->max_disk_size != 0 && store->segments.disk_bytes + size > disk_limit(store)) {
        store->space.refused_size = MAX(store->space.refused_size, size);
        return error_set(error, ERROR_FULL, "namespace %s is at its max-disk-size of %s; %s",
                         config->name, format_size(config->max_disk_size).text, remedy);
    }
    if (config->max_memory_size != 0 && space_memory_bytes(store) >= config->max_memory_size) {
        return error_set(error, ERROR_FULL, "namespace %s is at its max-memory-size of %s; %s",
                         config->name, format_size(config->max_memory_size).text, remedy);
    }
    if (index_is_full(&store->ledger.index) ||
        store->segments.by_id.count > SEGMENT_SLOTS_MAX - SPARE_NUMBERS) {
        return error_set(error, ERROR_FULL,
                         "namespace %s has as many records or segments as it can index",
                         config->name);
    }
    return true;
}

const char *space_alarm(struct store *store)
{
    struct space *space = &store->space;
    if (!space_admits(store, space->refused_size, &space->alarm)) {
        return space->alarm.message;
    }
    space->refused_size = 0;
    return NULL;
}

bool space_memory_is_tight(const struct store *store)
{
    uint64_t limit = store->config->max_memory_size;
    return limit != 0 && space_memory_bytes(store) > limit / 100 * TIGHT_PERCENT;
}

bool space_disk_is_tight(const struct store *store)
{
    const struct namespace_config *config = store->config;
    if (store->space.disk_is_full ||
        (config->storage == STORAGE_MEMORY && space_memory_is_tight(store))) {
        return true;
    }

    /* A record is refused as soon as it does not fit, which can be well below the limit. */
    uint64_t limit = disk_limit(store);
    uint64_t margin = MAX(limit / 100 * (100 - TIGHT_PERCENT), config->max_record_size);
    return config->max_disk_size != 0 && store->segments.disk_bytes + margin > limit;
}

bool space_disk_has_eased(const struct store *store)
{
    return store->config->max_disk_size == 0 ||
           store->segments.disk_bytes <= disk_limit(store) / 100 * EASED_PERCENT;
}

void space_release_reserve(struct disk *disk, const char *folder)
{
    struct error ignored;
    disk->remove(disk, path_join(folder, RESERVE_NAME).text, &ignored);
}

void space_disk_is_full(struct store *store)
{
    struct space *space = &store->space;
    if (!space->disk_is_full) {
        store_log(
            store, LOG_ERROR,
            "the disk is full; writes are refused, and deletes go on while the reserve lasts");
    }
    space->disk_is_full = true;
    space->has_reserve = false;
    space->next_try = store_steady(store) + RETRY_DELAY;
}

static void reserve_work(void *context)
{
    struct store *store = context;
    struct space *space = &store->space;
    struct disk *disk = store->disk;
    uint64_t size = reserve_size(store->config);
    uint64_t margin = space->probing ? store->config->max_record_size : 0;

    struct error error;
    struct path path = path_join(store->folder, RESERVE_NAME);
    struct file *file = disk->open(disk, path.text, OPEN_CREATE, &error);
    space->succeeded = file != NULL && disk->allocate(file, size + margin, &error) &&
                       disk->truncate(file, size, &error);
    if (file != NULL) {
        disk->close(file);
    }
    space->met_full_disk = !space->succeeded && error.code == ERROR_FULL;
    if (!space->succeeded) {
        space_release_reserve(disk, store->folder);
    }
}

static void reserve_done(void *context)
{
    struct store *store = context;
    struct space *space = &store->space;
    store_job_ended(store);
    space->busy = false;
    space->has_reserve = space->succeeded;
    space->next_try = store_steady(store) + RETRY_DELAY;
    if (space->met_full_disk) {
        space_disk_is_full(store);
    }
    if (space->succeeded && space->probing && space->disk_is_full) {
        space->disk_is_full = false;
        store_log(store, LOG_INFO, "the disk has room again, and writes resume");
    }
    journal_resume(store);
}

void space_upkeep(struct store *store)
{
    struct space *space = &store->space;
    bool wanted = !space->has_reserve && store->config->storage == STORAGE_DEVICE;
    if (!wanted || space->busy || store_steady(store) < space->next_try) {
        return;
    }

    space->busy = true;
    space->probing = space->disk_is_full;
    space->job = (struct job){.work = reserve_work, .done = reserve_done, .context = store};
    journal_pause(store, &space->job);
}
