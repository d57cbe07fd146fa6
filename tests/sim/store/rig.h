/* One real store in a simulated world, with calls that run the world until they have an answer. */
#pragma once

#include "base/memory.h"
#include "store/maintenance.h"
#include "tests/sim/disk.h"
#include "tests/sim/process.h"

#define RIG_FOLDER "data/default"

/* The longest that a call here waits for the store. */
#define RIG_PATIENCE (10 * MINUTE)

struct rig {
    struct scheduler *scheduler;
    struct sim_process *process;
    struct sim_disk *disk;

    /* These may be changed while the store is closed. At first they ask for the smallest segments,
     * and for tombstones that are never too young. */
    struct namespace_config config;
    struct store_options options;

    struct store *store; /* NULL while it is closed */
    struct error error;  /* why the last call failed */
    struct buffer read;  /* the key and body of the last record that was read */
};

struct rig *rig_new(uint64_t seed);

/* Closes the store if it is open. */
void rig_free(struct rig *rig);

/* Takes another disk, and frees the one that it had. The store must be closed. */
void rig_replace_disk(struct rig *rig, struct sim_disk *disk);

/* Opens the store, and starts it unless it is read-only. */
bool rig_open(struct rig *rig);
bool rig_close(struct rig *rig);

/* These end the process, and leave the store closed and the disk healthy. */
void rig_kill(struct rig *rig);
void rig_cut_power(struct rig *rig, enum sim_loss loss);

void rig_run(struct rig *rig, uint64_t duration_ns);
struct store_stats rig_stats(struct rig *rig);

/* Waits for the commit that an access depends on. */
bool rig_commit(struct rig *rig, const struct store_access *access);

/* Like store_get and store_count, but never STORE_COLD. */
enum store_result rig_read(struct rig *rig, const struct digest *digest,
                           struct store_access *access, struct record *record);
uint64_t rig_count(struct rig *rig, const struct slice *set);

bool rig_raid(struct rig *rig, bool erase, struct raid_report *report);
