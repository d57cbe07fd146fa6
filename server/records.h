/* The record operations that RESP and HTTP share: what a client's write means, on top of the
 * store. Each reads all that it needs before it writes, so after STORE_COLD or STORE_FAILED nothing
 * has changed. */
#pragma once

#include "store/bins.h"
#include "store/store.h"

/* What a delete, or a write that removes the last bin, leaves behind. */
enum delete_policy {
    DELETE_DEFAULT, /* as the namespace's `durable-delete` says */
    DELETE_DURABLE,
    DELETE_EXPUNGE,
};

/* The expiry of a write is a deadline in Unix milliseconds, up to EXPIRY_MAX, or one of these. */
#define EXPIRY_MAX ((uint64_t)INT64_MAX)
#define EXPIRY_NEVER UINT64_C(0)
#define EXPIRY_DEFAULT UINT64_MAX    /* `default-ttl` from now */
#define EXPIRY_KEEP (UINT64_MAX - 1) /* of a merge only: as records_kept_expiry says */

/* The expiry of a write that keeps that of `old`, which is NULL if there was no record. A write
 * takes all that it needs from one look at a record: by a second look, that may have expired. */
static inline uint64_t records_kept_expiry(const struct record *old)
{
    return old == NULL ? EXPIRY_DEFAULT : old->expires_at_ms;
}

/* Replaces a record with the kind and body of `record`, and fills in the rest of it. A RECORD_BINS
 * body is not empty. Never STORE_COLD. */
enum store_result records_put(struct store *store, const struct store_key *key, uint64_t expiry,
                              struct store_access *access, struct record *record);

/* `cause` is RECORD_DELETED or RECORD_EMPTIED. STORE_ABSENT if there is no live record. */
enum store_result records_delete(struct store *store, const struct store_key *key,
                                 enum record_kind cause, enum delete_policy policy,
                                 struct store_access *access);

/* Gives a live record a deadline, or EXPIRY_NEVER. One that has passed deletes it, by `policy`. */
enum store_result records_set_expiry(struct store *store, const struct store_key *key,
                                     uint64_t expiry, enum delete_policy policy,
                                     struct store_access *access);

struct bin_change {
    struct bin bin;
    bool remove; /* then only the name counts */
};

struct merge {
    const struct bin_change *changes; /* of several with one name, the last wins */
    size_t change_count;
    uint64_t expiry;
    enum delete_policy policy;

    /* Results. */
    size_t added;
    size_t removed;
    bool is_live;         /* whether there is a record afterwards */
    struct record record; /* if so; its slices last until `scratch` or the store is next used */
};

/* Sets and removes bins, and makes the record if there is none. Bins keep their order, and new ones
 * follow. A string stays one while its only bin is `value`, of bytes. Removing the last bin deletes
 * the record, and a merge that only removes absent bins and keeps the expiry writes nothing.
 * STORE_ABSENT means that there was no record and none was made. `scratch` is the caller's, to use
 * again and to free. */
enum store_result records_merge(struct store *store, const struct store_key *key,
                                struct merge *merge, struct buffer *scratch,
                                struct store_access *access);

/* Looks up many bins in one pass. The caller sets the name of each of `wanted`; the rest is filled
 * in, with `remove` set for a bin that the record lacks. */
void records_find_bins(const struct record *record, struct bin_change *wanted, size_t count);

/* A bin's value as a Redis client reads it: bytes and JSON as they are, a number in decimal, a
 * boolean as "true" or "false". The result points into the bin's bytes or into `room`. */
struct bin_text {
    char text[32];
};
struct slice records_bin_text(const struct bin *bin, struct bin_text *room);
