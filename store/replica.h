/* The store as one replica among several: what it tells a listener, and what it takes from other
 * sites. The store knows nothing of how changes travel. */
#pragma once

#include "store/hold.h"
#include "store/index.h"
#include "store/store.h"

struct store_change {
    struct digest digest;
    uint64_t applied;
    uint64_t origin; /* 0 for a change that keeps the version of what it replaces */
};

struct store_listener {
    /* After each commit, with its changes in the order of their applied times. */
    void (*committed)(void *context, const struct store_change *changes, size_t count);
    /* Writes that were not durable have been undone, or a record was lost to damage. If that took
     * the marks, the store has a new origin. It may come from within any read. */
    void (*disturbed)(void *context);
    /* The result must last until the loop turns. */
    const struct reap_limits *(*limits)(void *context);
    /* Appends what the listener wants back at the next start, from store_annex. */
    void (*save)(void *context, struct buffer *annex);
    void *context;
};

/* NULL removes it. */
void store_listen(struct store *store, const struct store_listener *listener);

/* Changes what `store_options` said of the destinations. */
void store_set_destinations(struct store *store, bool has_peers, bool has_feeds);

struct slice store_annex(const struct store *store);

/* Has the annex saved with the next commit, and returns that commit. */
uint64_t store_save_annex(struct store *store);

/* Moves the clock up to now with a commit, so that an idle link has a cut to carry. */
void store_heartbeat(struct store *store);

/* The commit that all changes so far depend on; 0 if they are durable. */
uint64_t store_pending_commit(const struct store *store);

/* ---- History ---- */

/* An origin that this data descends from, and the last time of it that the data reflects. */
struct ancestor {
    uint64_t origin;
    uint64_t until;
};

struct store_history {
    uint64_t origin;
    uint64_t born;                    /* the clock when it began */
    const struct ancestor *ancestors; /* oldest first */
    size_t ancestor_count;
    uint64_t durable_clock; /* every change up to here is durable, and has been reported */
    const struct marks *durable_marks;
    /* A replica that has this one's changes only up to an earlier time has missed deletes of which
     * no tombstone is left here. */
    uint64_t reaped_through;
    uint64_t late_write_at; /* when a write last came that a reaped tombstone might have beaten */
    uint64_t live_records;
    uint64_t entries;   /* records and tombstones */
    bool is_truncating; /* a truncation has yet to give its records their notices (`notice.h`) */
    uint64_t noticed_before_ms; /* each record that expires before this time has had its notice */
};

/* It lasts until the next change. */
struct store_history store_history(const struct store *store);

/* The origin of the last commit, and its time; zeroed if there was none. */
struct ancestor store_durable_point(const struct store *store);

/* Whether the data still reflects all that it did at such a point. */
bool store_descends_from(const struct store *store, struct ancestor point);

/* ---- Reading ---- */

/* What the index knows of a record or a tombstone. */
struct store_item {
    const struct digest *digest;
    struct version version;
    enum record_kind kind;
    struct key_group group;
    bool lost;      /* live, but damaged here */
    uint32_t slot;  /* the cursor at which store_next_item finds it */
    uint64_t died;  /* the applied time of a tombstone that is on disk as one; else 0 */
    uint64_t place; /* differs for each version that the store has held in this start */
    uint32_t size;  /* on disk */
};

bool store_find_item(struct store *store, const struct digest *digest, struct store_item *item);

/* Finds the next item from `*cursor` on, which starts at 0, and moves the cursor past it. It looks
 * at one place only: STORE_ABSENT means an empty one, and STORE_FAILED the end. */
enum store_result store_next_item(struct store *store, uint64_t *cursor, struct store_item *item);

/* `visit` must not call into the store. The items have no `slot`. */
void store_visit_range(struct store *store, struct digest_range range,
                       void (*visit)(void *context, const struct store_item *item), void *context);

/* Like store_get, but a tombstone is read too, and a record that is known to be lost is
 * STORE_ABSENT. `slot` is the one that its item had; while that holds, it spares a search. */
enum store_result store_read_any(struct store *store, const struct digest *digest, uint32_t slot,
                                 struct store_access *access, struct record *record);

/* For a feed: like store_read_any, and it gives the applied time. A record that has expired or was
 * truncated first gets its notice (`notice.h`), so the result holds after a crash once the access's
 * commit is durable. STORE_ABSENT is also a tombstone whose key was lost to damage. */
enum store_result store_read_change(struct store *store, const struct digest *digest,
                                    struct store_access *access, struct record *record,
                                    uint64_t *applied);

/* ---- Taking from another site ---- */

/* Notes a peer's wall clock, and returns the highest stamp that may be taken now. */
uint64_t store_hear_clock(struct store *store, uint64_t peer_wall);

/* Prepares for a cut, and for records of some origins, that come through a filter. False if the
 * marks have no room for them. */
bool store_expect(struct store *store, const struct key_filter *filter, const struct marks *cut,
                  size_t origin_count);

/* Whether store_apply would keep a version. */
bool store_wants(struct store *store, const struct digest *digest, struct slice set,
                 enum record_kind kind, struct version version);

/* Stores a valid record unless the fence stops it or it loses. False if the store cannot take it:
 * it is too large, a malformed truncation, or there is no room. */
bool store_apply(struct store *store, const struct record *record, const struct digest *digest,
                 struct error *error);

/* Raises the marks. All that they cover must have been applied. `by_reconcile` says that they may
 * cover deletes which came as subtractions, or not at all. */
bool store_merge_marks(struct store *store, const struct marks *marks, bool by_reconcile,
                       struct error *error);

/* Raises the marks for an origin's own changes to `through`. */
void store_extend_marks(struct store *store, const struct key_filter *filter, uint64_t origin,
                        bool with_deletes, uint64_t through);

/* Begins a new origin, as a restart would. */
void store_renew_origin(struct store *store);

/* Takes back the marks and begins a new origin, so that other sites refill this one. */
void store_withdraw_marks(struct store *store);

struct subtraction {
    struct digest digest;
    struct version version;
};

/* Copies live records to the quarantine, and then leaves a tombstone for each that is still at its
 * version. `done` is called before those are durable. */
void store_subtract(struct store *store, const struct subtraction *subtractions, size_t count,
                    const char *by_site, void (*done)(void *context, const struct error *error),
                    void *context);
