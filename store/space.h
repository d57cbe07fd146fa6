/* Limits on disk and memory. At a limit, writes are refused while reads, deletes and defrag go on.
 *
 * Deletes and defrag need room too. So a file called "reserve" holds some, and is given up when the
 * file system is full. Writes resume once it can be made again, with room to spare. */
#pragma once

#include "base/disk.h"
#include "base/env.h"

struct store;

struct space {
    bool disk_is_full;
    bool has_reserve;
    bool busy;    /* commits pause meanwhile, since the job may take all the room there is */
    bool probing; /* for the end of a full disk */
    bool succeeded;
    bool met_full_disk;
    uint64_t next_try;   /* steady time */
    size_t refused_size; /* the largest record that max-disk-size has refused lately */
    struct job job;
    struct error alarm;
};

/* Whether a live record of this size may be added. */
bool space_admits(struct store *store, size_t size, struct error *error);

/* Why writes are refused, or NULL. It lasts until the next call. */
const char *space_alarm(struct store *store);

uint64_t space_memory_bytes(const struct store *store);

/* Whether garbage should go at once, at any cost. */
bool space_disk_is_tight(const struct store *store);

/* Whether it is well clear of that again, so that the next burst of writes has room. */
bool space_disk_has_eased(const struct store *store);
bool space_memory_is_tight(const struct store *store);

void space_disk_is_full(struct store *store);
void space_upkeep(struct store *store);

/* Blocks. */
void space_release_reserve(struct disk *disk, const char *folder);
