/* The way of a write to the disk. Frames are appended to the newest segment's copy in memory, and
 * the index points at them at once. One commit fills while the one before is being synced, so a
 * single sync serves all that arrived meanwhile. If a commit fails, both are undone.
 *
 * `append.c` fills commits, `commit.c` sees them through, and `await.c` holds the replies back. */
#pragma once

#include "store/flush.h"
#include "store/replica.h"

struct undo {
    struct entry before;
    uint32_t number;
    bool placed_a_copy;
};

struct commit {
    uint64_t number;
    uint64_t clock;
    uint64_t last_own; /* the stamp of this node's last change up to here */
    uint64_t began;    /* steady time of its first frame; 0 while it is not wanted */
    uint64_t bytes;
    bool adds_data; /* it has a live record that is not just being moved */
    LIST(struct undo) undos;
    LIST(struct store_change) changes;
};

/* The open group of writes, and what the filling commit and the newest segment were before it. */
struct group {
    unsigned depth; /* 0: none is open */
    uint64_t now_ms;
    uint64_t condensed_size;

    uint64_t bytes;
    size_t undo_count;
    size_t change_count;
    bool adds_data;

    uint32_t segment_size;
    uint32_t record_count;
    struct summary_writer summary; /* of its bytes only the size counts */
};

struct journal {
    struct commit filling;
    struct commit flushing;
    struct marks marks_in_flight;
    uint64_t settled; /* every commit up to this is durable, or has failed */
    uint64_t last_durable;
    uint64_t failed_from; /* the commits that failed last */
    uint64_t failed_through;
    bool is_failing;       /* no commit has succeeded since */
    struct error failure;  /* why */
    struct error breakage; /* why it is broken */
    struct store_waiter *waiters;

    struct flush flush;
    struct job job;
    uint64_t submitted_at; /* steady time, of the flushing commit */
    struct timer *timer;
    bool busy;   /* the job is under way */
    bool paused; /* by journal_pause */
    bool broken; /* the files await a repair, and nothing may be appended */
    struct job *after_pause;

    uint32_t next_segment_id;
    uint32_t chunk_start; /* where the open commit begins in the newest segment */
    size_t control_size;  /* of the last state and marks frames */
    struct group group;
    struct index *watched;   /* NULL until the first watch */
    uint64_t last_record_at; /* steady time */
    bool lacks_witness;      /* no commit follows the last one with records */

    struct buffer scratch;
    uint8_t *spare_bytes;     /* for the next segment */
    LIST(uint8_t *) outgrown; /* copies that a job or a caller may still be reading */
};

enum append_mode {
    APPEND_CHANGE,      /* reported to the listener, with the record's origin */
    APPEND_REPLACEMENT, /* reported with no origin: it keeps the version that it replaces */
    APPEND_MOVE,        /* not reported */
};

/* ---- append.c ---- */

/* Whether a frame of this size can be appended now. */
bool journal_can_append(struct store *store, size_t size, struct error *error);

/* Appends a record and points the index at it. `number` is the digest's entry, or 0. The frame's
 * slices may point into the store. Returns the entry. */
uint32_t journal_append(struct store *store, uint32_t number, const struct digest *digest,
                        const struct frame *frame, enum append_mode mode);

/* Closes the newest segment, and begins another. */
void journal_roll(struct store *store);

/* Does so if it has no room for a frame of this size, and no group is open. */
void journal_roll_if_full(struct store *store, size_t size);

/* Ends the open commit with its control frames. */
void journal_close_commit(struct store *store);

/* Gives a segment a copy in memory, with room for appends. */
void journal_give_bytes(struct store *store, struct segment *segment, struct slice content);

/* Frees the copies that nobody needs any more. */
void journal_drop_copies(struct store *store);

/* ---- group.c ---- */

/* Whether the open group may grow by this much. */
bool journal_group_admits(struct store *store, size_t size, struct error *error);

/* ---- watch.c ---- */

void journal_tell_watches(struct store *store, const struct digest *digest);
void journal_free_watches(struct store *store);

/* ---- commit.c ---- */

void journal_start(struct store *store);

/* Has the filling commit written even if it is empty, and returns its number. */
uint64_t journal_want_commit(struct store *store);

/* Takes over the verdict of flush_repair, once no worker has the flush. */
void journal_note_repair(struct store *store);

/* Keeps commits from starting, and submits a job as soon as none is under way. */
void journal_pause(struct store *store, struct job *job);
void journal_resume(struct store *store);

void journal_upkeep(struct store *store);

/* Writes what is pending, and blocks until no job of the store is left. */
bool journal_finish(struct store *store);
void journal_free(struct store *store);

/* ---- await.c ---- */

/* The commit that an entry depends on; 0 if it is durable. */
uint64_t journal_commit_of(const struct store *store, const struct entry *entry);

/* The last pending commit that changes what a client sees; 0 if there is none. A reply need not
 * wait for one that only moves records, nor fail with it. */
uint64_t journal_last_change(const struct store *store);

/* Whether a commit is among those that failed last. */
bool journal_has_failed(const struct journal *journal, uint64_t commit);

/* Answers those that wait for a commit that is settled. */
void journal_call_waiters(struct store *store);
