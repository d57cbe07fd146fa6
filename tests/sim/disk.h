/* A `struct disk` that can fail, fill up and lose what was not synced. Every file has the bytes
 * that a reader sees, the bytes that are durable, and the changes between them; so do the names.
 * Folders are durable at once and cannot be renamed. Paths are compared as text.
 *
 * To crash a node: sim_disk_kill, close its objects as usual while ignoring what their callbacks
 * say, sim_disk_cut_power unless only the process died, then sim_disk_revive. */
#pragma once

#include "base/disk.h"

struct sim_disk;

/* The calls that are counted and can fail. `read_cached` and `close` are not among them. */
enum sim_operation {
    SIM_OPEN,
    SIM_READ,
    SIM_WRITE,
    SIM_SYNC,
    SIM_SIZE,
    SIM_TRUNCATE,
    SIM_ALLOCATE,
    SIM_MAKE_FOLDER,
    SIM_SYNC_FOLDER,
    SIM_LIST,
    SIM_RENAME,
    SIM_REMOVE,
    SIM_OPERATION_COUNT,
};

#define SIM_ONLY(operation) (1U << (operation))
#define SIM_ANY_OPERATION (SIM_ONLY(SIM_OPERATION_COUNT) - 1)
#define SIM_ANY_CHANGE                                                                             \
    (SIM_ONLY(SIM_WRITE) | SIM_ONLY(SIM_SYNC) | SIM_ONLY(SIM_TRUNCATE) | SIM_ONLY(SIM_ALLOCATE) |  \
     SIM_ONLY(SIM_SYNC_FOLDER) | SIM_ONLY(SIM_RENAME) | SIM_ONLY(SIM_REMOVE))

/* What becomes of the changes that were not synced. */
enum sim_loss {
    SIM_LOSE_SOME, /* each is kept, dropped, or torn by sectors of 512 bytes; sizes too */
    SIM_LOSE_ALL,
    SIM_LOSE_NONE,
};

/* May be changed at any time. All zeros, as at first, is a healthy disk without a limit. */
struct sim_disk_settings {
    uint64_t capacity;           /* bytes of all files together, past which is ERROR_FULL */
    unsigned cache_miss_percent; /* of `read_cached` */
    /* A sync that fails forgets these writes: reads see them, but no later sync saves them. */
    enum sim_loss failed_sync_loss;
    bool trace; /* print each operation on standard error */
    /* If set, it is called before each operation. */
    void (*observe)(void *context, enum sim_operation operation, const char *path);
    void *context;
};

struct sim_disk *sim_disk_new(uint64_t seed);

/* Aborts if a file is open. */
void sim_disk_free(struct sim_disk *disk);

struct disk *sim_disk_interface(struct sim_disk *disk);
struct sim_disk_settings *sim_disk_settings(struct sim_disk *disk);

/* ---- Faults ---- */

/* Of the operations in the mask, lets `skip` pass and fails the next `count` with ERROR_IO. A write
 * that fails may have been done in part. It replaces the last such plan; a count of 0 heals. */
void sim_disk_fail_after(struct sim_disk *disk, unsigned mask, uint64_t skip, uint64_t count);

/* From now on every call fails and changes nothing. */
void sim_disk_kill(struct sim_disk *disk);

/* Lets `skip` operations in the mask pass, and dies in the next. Watch sim_disk_is_dead. */
void sim_disk_kill_after(struct sim_disk *disk, unsigned mask, uint64_t skip);

bool sim_disk_is_dead(const struct sim_disk *disk);

/* Settles every unsynced change, and empties the cache. No file may be open. */
void sim_disk_cut_power(struct sim_disk *disk, enum sim_loss loss);

/* Makes a dead disk work again, and cancels the planned faults. */
void sim_disk_revive(struct sim_disk *disk);

/* Damages a file, durably. Returns false if it has no such byte. */
bool sim_disk_flip_bit(struct sim_disk *disk, const char *path, uint64_t offset, unsigned bit);

/* Replaces or makes a file, durably and uncounted. Its folder must exist. */
void sim_disk_set_file(struct sim_disk *disk, const char *path, struct slice bytes);

/* Removes, durably and uncounted, a file or a folder with all that is in it. "" is everything. */
void sim_disk_wipe(struct sim_disk *disk, const char *path);

/* A new, healthy disk on which all that a reader sees now is durable: a backup. */
struct sim_disk *sim_disk_clone(const struct sim_disk *disk, uint64_t seed);

/* ---- Looking, which counts as no operation. Results last until the disk is next changed ---- */

struct sim_file_view {
    const char *path;
    struct slice bytes;
    uint64_t reads; /* cached or not, since sim_disk_reset_counts */
};

/* Walks the files: `for (size_t at = 0; sim_disk_next_file(disk, &at, &view);)`. */
bool sim_disk_next_file(const struct sim_disk *disk, size_t *position, struct sim_file_view *view);
bool sim_disk_view_file(const struct sim_disk *disk, const char *path, struct sim_file_view *view);

/* Without the zeros at its end, which are room for later writes. */
size_t sim_file_written_size(const struct sim_file_view *view);

/* The path of a file that holds these bytes, or would after a power cut; NULL if there is none. */
const char *sim_disk_find(const struct sim_disk *disk, struct slice bytes);

/* With the removed files that are still open. */
uint64_t sim_disk_used_bytes(const struct sim_disk *disk);

/* How many operations in the mask were asked of the living disk, and how many a plan failed. */
uint64_t sim_disk_count(const struct sim_disk *disk, unsigned mask);
uint64_t sim_disk_failure_count(const struct sim_disk *disk);
void sim_disk_reset_counts(struct sim_disk *disk);
