/* What an operator can see of a store, and ask of it. */
#pragma once

#include "base/histogram.h"
#include "store/store.h"

/* Why a tombstone stays. */
enum hold_reason {
    HOLD_NOT_SHIPPED,
    HOLD_AWAITING_WRITER,
    HOLD_TOO_YOUNG,
    HOLD_OLDER_COPY,
    HOLD_MIGRATING,
    HOLD_REASON_COUNT,
};

/* "not-shipped", "awaiting-writer", "too-young", "older-copy" or "migrating". */
const char *hold_reason_name(enum hold_reason reason);

struct raid_report {
    uint64_t reaped;
    uint64_t held[HOLD_REASON_COUNT]; /* each tombstone once, under the first reason that holds */
    uint64_t segments_erased;
    uint64_t oldest_held; /* Unix ns: the applied time of the oldest that stays; 0: none */
};

struct store_stats {
    uint64_t records;
    uint64_t tombstones; /* with the expired records that are not forgotten yet */
    uint64_t segments;
    uint64_t disk_bytes;
    uint64_t live_bytes; /* the part of disk_bytes that is needed */
    uint64_t index_bytes;
    uint64_t memory_bytes; /* what `max-memory-size` limits */
    uint64_t marks_bytes;
    struct raid_report last_raid;
    uint64_t last_raid_at;   /* Unix ns */
    uint64_t unerased_since; /* Unix ns of the oldest delete whose bytes are on disk; 0: none */

    /* Since this start. */
    uint64_t commits;
    uint64_t commit_failures;
    struct histogram sync_times;
    uint64_t raids;
    uint64_t reaped;
    uint64_t expired;
    uint64_t evicted;
    uint64_t segments_rewritten;
    uint64_t segments_read; /* by rewrites, for the records that they move */
    uint64_t cold_reads;
    uint64_t conflicts;   /* writes of other sites that lost to a newer version here */
    uint64_t fenced;      /* versions that were dropped because the marks cover them */
    uint64_t late_writes; /* writes that arrived after the time of their stamp was settled */
    uint64_t subtracted;
    uint64_t damaged; /* records, summaries and segments that failed their checks */

    /* Alarms: each is a sentence, or NULL. They last until the next call into the store. */
    const char *write_alarm; /* why writes are refused */
    const char *damage_alarm;
    const char *clock_alarm;
};

/* Takes constant time. */
void store_get_stats(struct store *store, struct store_stats *stats);

/* Runs a whole raid that starts after this call, then calls `done` with its report or an error.
 * With `erase`, it first rewrites every segment that holds bytes of a deleted record, and empties
 * the quarantine. */
void store_raid(struct store *store, bool erase,
                void (*done)(void *context, const struct raid_report *report,
                             const struct error *error),
                void *context);

struct hold {
    enum hold_reason reason;
    const char *name; /* the destination (not-shipped) or the site (awaiting-writer); else NULL */
    uint64_t time;    /* Unix ns: its last-ship-time; how far it was heard; when old enough */
};

struct tombstone_report {
    struct record record;     /* without a body; only store_inspect fills the key */
    uint64_t applied;         /* Unix ns */
    const struct hold *holds; /* none: the next raid reaps it */
    size_t hold_count;
    const char *const *segments; /* the files with an older copy */
    size_t segment_count;
};

/* Calls `done` with what holds a tombstone, or with NULL if the key has none. The report lasts for
 * that call. */
void store_explain(struct store *store, const struct digest *digest,
                   void (*done)(void *context, const struct tombstone_report *report),
                   void *context);

/* The operator vouches for the wall clock, after a jump that no peer has confirmed. */
void store_trust_clock(struct store *store);

/* ---- Backups ---- */

/* The files of a store as of its last durable commit. They stay readable whatever the store does.
 * Copied into an empty folder, they are a store. Close a snapshot before its store. */
struct store_snapshot;

struct snapshot_file {
    const char *name;
    uint64_t size;     /* copy only this much */
    struct file *file; /* read it with the store's disk, on a worker */
};

struct store_snapshot *store_snapshot_open(struct store *store);
const struct snapshot_file *store_snapshot_files(const struct store_snapshot *snapshot,
                                                 size_t *count);
void store_snapshot_close(struct store_snapshot *snapshot);

/* ---- Offline: these block, and are for a store that was opened read-only ---- */

struct segment_report {
    const char *name;
    uint64_t bytes;
    uint64_t live_bytes;
    uint64_t records; /* current or not */
};

struct store_inspector {
    void (*segment)(void *context, const struct segment_report *report);
    void (*tombstone)(void *context, const struct tombstone_report *report);
    /* One damaged place. `key` is NULL if it is not known which record was there. */
    void (*damage)(void *context, const char *message, const struct slice *key);
    void *context;
};

/* Checks every byte, and reports through the callbacks that are set. Without a listener (see
 * shipper_attach_offline) it knows of no other site. Returns how many places are damaged. */
uint64_t store_inspect(struct store *store, const struct store_inspector *inspector);

/* Visits the records that subtraction removed, oldest first. It takes no lock, and works beside a
 * running node. `folder` is the namespace's. */
bool store_read_quarantine(struct disk *disk, const char *folder,
                           void (*visit)(void *context, const struct record *record,
                                         const char *by_site, uint64_t subtracted_at),
                           void *context, struct error *error);
