/* The store of one namespace: records in append-only segments, found through an index in memory.
 * This header has its life and the operations of clients. `maintenance.h` has those of operators,
 * and `replica.h` those of the shipper.
 *
 * All but store_open runs on the loop, and never blocks it. No callback is called from within the
 * call that asks for it.
 *
 * A write is visible at once, and durable with the next commit. So that no reply shows a write
 * that could still be lost, every operation notes in its `store_access` the commit that its result
 * depends on. The caller holds the reply back until store_await_reply says that it may go.
 * If the commit fails, every write that was not durable is undone, and the held replies must be
 * errors. */
#pragma once

#include "base/disk.h"
#include "base/env.h"
#include "config/config.h"
#include "store/record.h"

struct store;

struct store_options {
    struct env *env;
    struct disk *disk;
    const char *folder;                    /* of this namespace alone; it is made if absent */
    const struct namespace_config *config; /* must outlive the store */
    const char *site;
    uint64_t max_clock_skew_ns;
    bool has_peers; /* it ships to other sites, which hold expunges and vouch for the clock */
    bool has_feeds; /* a destination needs a tombstone for each key that goes (`notice.h`) */
    bool read_only; /* change no file; the store must not be started */

    /* If these are set, store_open shows the annex (`replica.h`) to the first, and reports the
     * changes on disk that were applied after the time it gets back. That is on its own thread. */
    uint64_t (*replay_after)(void *context, struct slice annex);
    void (*replay)(void *context, const struct digest *digest, uint64_t applied, uint64_t origin);
    /* If set, store_open calls it between its reads, on its own thread. False cancels. */
    bool (*progress)(void *context, size_t segments_done, size_t segment_count);
    void *context;
};

/* The cold start. It blocks, so a node runs it on a worker thread; of the env it uses only the
 * clocks and the log. Damage does not stop it: see `damaged` in the stats. A folder of a newer
 * format is ERROR_UNSUPPORTED, and is left untouched. */
struct store *store_open(const struct store_options *options, struct error *error);

/* Takes a new origin, reaps what the cold start need not keep, and starts the timers. A shipper
 * must have been attached by now. Clients may then be served. */
void store_start(struct store *store);

/* Commits what is pending, waits for its own jobs, and frees the store. Every waiter, fetch and
 * raid gets its callback first, perhaps with an error. Returns false if the last commit failed. */
bool store_close(struct store *store);

const struct namespace_config *store_config(const struct store *store);

/* The time by which records expire, in Unix milliseconds. */
uint64_t store_now_ms(struct store *store);

/* A stamp at or after that of every write so far. */
uint64_t store_last_stamp(const struct store *store);

/* ---- Reading and writing ---- */

enum store_result {
    STORE_OK,
    STORE_ABSENT, /* never written, deleted, expired or truncated */
    STORE_COLD,   /* the record must come from the disk: store_fetch it, then try again */
    STORE_FAILED, /* see the access's error; nothing has changed */
};

/* One caller's run of operations. Set the first two fields; `error` need not be cleared. */
struct store_access {
    bool may_block;  /* read a cold record on the loop, where a retry is impossible */
    uint64_t commit; /* raised to the commit that the results so far depend on; 0: none */
    struct error error;
};

/* A key and its digest, which is worked out once. */
struct store_key {
    struct slice text;
    struct digest digest;
};

static inline struct store_key store_key_of(struct slice text)
{
    return (struct store_key){text, digest_of(text)};
}

#define STORE_PREFETCH_COUNT 32

enum store_prefetch {
    STORE_PREFETCH_ENTRIES, /* enough for a write or a stat */
    STORE_PREFETCH_RECORDS,
};

/* Tells the processor of the keys that are about to be used, STORE_PREFETCH_COUNT at most, so that
 * its misses in the cache overlap. It changes nothing. */
void store_prefetch(const struct store *store, const struct digest *digests, size_t count,
                    enum store_prefetch what);

/* Fills all of a live record but its key and body, from the index. Never STORE_COLD. */
enum store_result store_stat(struct store *store, const struct digest *digest,
                             struct store_access *access, struct record *record);

/* Like store_stat, but a tombstone is STORE_OK too, with its cause as the kind. */
enum store_result store_stat_any(struct store *store, const struct digest *digest,
                                 struct store_access *access, struct record *record);

/* Reads a live record. Its slices last until the loop turns or the next read or write on this
 * store, and may be passed to that write. A record that the disk has damaged is STORE_FAILED with
 * ERROR_DAMAGED, until it is written, deleted or repaired by a peer. */
enum store_result store_get(struct store *store, const struct digest *digest,
                            struct store_access *access, struct record *record);

/* Replaces a record with the kind (a live one), body and expiry of `record`, whose key, version
 * and generation it fills in. `default-ttl` is the caller's to apply. Fails with ERROR_TOO_LARGE,
 * ERROR_FULL or ERROR_IO. */
enum store_result store_put(struct store *store, const struct store_key *key,
                            struct store_access *access, struct record *record);

/* Deletes a live record, where `cause` is RECORD_DELETED, RECORD_EMPTIED, RECORD_EXPUNGED or
 * RECORD_EVICTED. It works on a full disk too. Never STORE_COLD. */
enum store_result store_delete(struct store *store, const struct store_key *key,
                               enum record_kind cause, struct store_access *access);

/* Whether store_put would take this record now. For checking every part of a write first. */
bool store_would_put(struct store *store, const struct store_key *key, const struct record *record,
                     struct error *error);

/* Removes, at once and durably, every record of a set (NULL: of the namespace) that was last
 * written at or before `cutoff`, in nanoseconds of Unix time (0: now). A cutoff in the future is
 * ERROR_INVALID. */
enum store_result store_truncate(struct store *store, const struct slice *set, uint64_t cutoff,
                                 struct store_access *access);

/* Counts the live records of a set (NULL: of the namespace). Records that expired in the last
 * moments may be among them. Just after a truncation the count takes a while: then this is
 * STORE_COLD, and a store_fetch of no digests calls back when it is worth another try. */
enum store_result store_count(struct store *store, const struct slice *set,
                              struct store_access *access, uint64_t *count);

/* Puts the digests of up to `*count` live records of a set (NULL: of any) in `digests`, and sets
 * `*count` to how many; that can be 0 before the end. Start with the cursor 0, and go on with the
 * result until it is 0 again. A record that lives throughout a scan is returned exactly once. */
uint64_t store_scan(struct store *store, uint64_t cursor, const struct slice *set,
                    struct store_access *access, struct digest *digests, size_t *count);

/* A cursor from which to scan for a random record. */
uint64_t store_random_cursor(struct store *store);

/* ---- Groups ----
 *
 * The writes between store_begin and store_end reach the disk together or not at all. A group is of
 * one store. The pair nests, and must end before the loop turns, so a cold record must be fetched
 * beforehand or read with `may_block`. Meanwhile store_now_ms stands still.
 *
 * Any write of a group can be refused, as outside one, and also because the group has grown past
 * 256 MiB. The earlier writes then stand, unless the caller undoes them. */

void store_begin(struct store *store);
void store_end(struct store *store);

/* Takes back every write since the outermost store_begin. The group stays open. */
void store_undo(struct store *store);

/* Whether the open group holds a write. */
bool store_has_written(const struct store *store);

/* Drops the writes of the open group that it has overwritten, if that is worth the work. For a long
 * group, between its operations: no slice of the store lasts through it. */
void store_condense(struct store *store);

/* ---- Watches ---- */

struct store_watch {
    struct digest digest;
    struct version version;
    uint64_t changes;
};

/* Each watch must be ended by store_unwatch while the store is open. */
struct store_watch store_watch(struct store *store, const struct digest *digest);
void store_unwatch(struct store *store, const struct store_watch *watch);

/* Whether the key was written, deleted, expired or truncated since, here or by another site. */
bool store_has_changed(struct store *store, const struct store_watch *watch);

/* ---- Waiting ---- */

/* Reads records on a worker, then calls `done`. During that call none of them is STORE_COLD,
 * unless it was written, moved or dropped from memory meanwhile: each is at hand, or fails with the
 * error that the read met. It holds them all at once, so the caller bounds `count`. It cannot be
 * cancelled. */
void store_fetch(struct store *store, const struct digest *digests, size_t count, callback_fn done,
                 void *context);

/* The caller owns a waiter, zeroes it, sets the first two fields, and keeps it in place. */
struct store_waiter {
    void (*done)(void *context, const struct error *error); /* NULL: the commit is durable */
    void *context;
    uint64_t commit;
    bool is_reply;
    bool is_disowned;
    uint64_t awaited_stamp; /* of a reply whose commit is durable: what must be confirmed */
    struct store_waiter *next;
    struct store_waiter **link;
};

/* Whether a reply that depends on `commit` may leave now. With `commit: async` it may, until too
 * much is unsynced. */
bool store_may_reply(const struct store *store, uint64_t commit);

/* Waits for a commit that is not durable yet, and a little longer while writes outrun defrag. Call
 * it in the same turn of the loop as the operations that depend on the commit. */
void store_await(struct store *store, struct store_waiter *waiter, uint64_t commit);

/* The same for a reply to a client. In a cluster it waits for the other copies too (`share.h`). */
void store_await_reply(struct store *store, struct store_waiter *waiter, uint64_t commit);

/* Does nothing if the waiter does not wait. */
void store_cancel_wait(struct store_waiter *waiter);
