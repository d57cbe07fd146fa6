/* The digest log of one namespace: which records changed, in the order in which the changes became
 * durable, with cuts between them. It holds no values. Destinations read it through cursors.
 *
 * The store is the truth, so the log is never synced and may forget. It answers for a stretch of
 * time: it has every change that was applied after `digestlog_start`. When it is full or damaged
 * that start moves up, and a cursor that is left behind is told so.
 *
 * All but the steps of opening run on the loop, and never block it. */
#pragma once

#include "base/disk.h"
#include "base/env.h"
#include "base/hash.h"

struct digestlog;
struct digestlog_cursor;

struct digestlog_entry {
    struct digest digest;
    uint64_t applied; /* above 0, and rising from entry to entry; replayed ones can tie */
    uint64_t origin;  /* who wrote the change */
};

/* ---- Opening: these block, and use only the clocks and the log of the env ---- */

/* Finds the longest unbroken run of valid blocks, and changes no file. Never fails: a log that
 * cannot be read is an empty one. */
struct digestlog *digestlog_open(struct env *env, struct disk *disk, const char *folder,
                                 uint64_t size_max);

/* The time up to which the blocks on disk reach; 0 if there are none. */
uint64_t digestlog_end(const struct digestlog *log);

/* Says that no destination needs anything at or before `time`, and returns the time after which
 * changes must be replayed. If that leaves a gap after the blocks on disk, the start moves up past
 * it, to the clock of digestlog_finish_replay at most. */
uint64_t digestlog_begin_replay(struct digestlog *log, uint64_t time);

/* Takes a change from the store's cold start, in any order, and perhaps twice. It keeps a bounded
 * number, the newest; the start moves up past those that it drops. */
void digestlog_replay(struct digestlog *log, const struct digestlog_entry *entry);

/* Joins the replayed changes on. `clock` is the last time that the store has on disk. Each block
 * names the origin that wrote it, and `is_history` says whether the store descends from that origin
 * as of that time. If not, the blocks belong to a wiped or rolled-back store: then the log starts
 * empty at `clock`, whatever was replayed. */
void digestlog_finish_replay(struct digestlog *log, uint64_t clock,
                             bool (*is_history)(void *context, uint64_t origin, uint64_t time),
                             void *context);

/* ---- Writing ---- */

/* Waits for its own jobs. Cursors must have been closed. What is only in memory is dropped, since
 * the next start rebuilds it. */
void digestlog_close(struct digestlog *log);

/* Sets the origin that new blocks name. It is called before the first append. */
void digestlog_set_origin(struct digestlog *log, uint64_t origin);

void digestlog_append(struct digestlog *log, const struct digestlog_entry *entry);

/* Adds a cut: every entry up to `time` is in the log, and later ones are above it. `marks` is
 * copied and not looked at; it is at most 1 MiB. A cut straight after another replaces it, so an
 * idle log does not grow. */
void digestlog_cut(struct digestlog *log, uint64_t time, struct slice marks);

/* Says that no destination needs anything at or before `time`. Whole blocks are then dropped,
 * unless an open cursor has yet to read them. */
void digestlog_trim(struct digestlog *log, uint64_t time);

/* Forgets everything, and starts again at `time`. Every cursor is left behind. */
void digestlog_reset(struct digestlog *log, uint64_t time);

uint64_t digestlog_start(const struct digestlog *log);

/* The applied time of an entry after `time`: of the first, or at worst (if its block is on disk)
 * a time between `time` and it. 0 if there is none. Before the start of the log it gives `time`. */
uint64_t digestlog_first_after(const struct digestlog *log, uint64_t time);

/* How many entries the log has after `time`, or somewhat more. 0 exactly if it has none. */
uint64_t digestlog_count_after(const struct digestlog *log, uint64_t time);

struct digestlog_stats {
    uint64_t bytes;     /* in memory and on disk */
    uint64_t overflows; /* times that it dropped a block that was not trimmed */
};

struct digestlog_stats digestlog_get_stats(const struct digestlog *log);

/* ---- Reading ---- */

enum digestlog_step {
    DIGESTLOG_ENTRY,
    DIGESTLOG_CUT,
    DIGESTLOG_END,     /* nothing more yet */
    DIGESTLOG_LOADING, /* the next block is coming from disk; `loaded` will be called */
    DIGESTLOG_LOST,    /* the log has dropped what comes next; this cursor stays lost */
};

struct digestlog_item {
    struct digestlog_entry entry; /* of a cut, only `applied`: its time */
    struct slice marks;           /* of a cut; lasts until the next call into the log */
};

/* Opens a cursor on all that is after `time`. */
struct digestlog_cursor *digestlog_cursor_open(struct digestlog *log, uint64_t time,
                                               callback_fn loaded, void *context);
/* May be called while a block is loading; `loaded` is then not called. */
void digestlog_cursor_close(struct digestlog_cursor *cursor);

/* Shows the next item without passing it. */
enum digestlog_step digestlog_peek(struct digestlog_cursor *cursor, struct digestlog_item *item);

/* Passes the item that was just shown. A cut that replaces one which the cursor has passed is
 * shown as a new item. */
void digestlog_advance(struct digestlog_cursor *cursor);

/* Passes, in one go, some of the entries of one origin that come next: at most `count_max`, and
 * none later than `end`. Returns how many; if any, `last` gets the applied time of the last. */
size_t digestlog_skip(struct digestlog_cursor *cursor, uint64_t origin, uint64_t end,
                      size_t count_max, uint64_t *last);

/* Copies some of the entries that are coming, as a hint for prefetching, and returns how many. */
size_t digestlog_look_ahead(const struct digestlog_cursor *cursor, struct digestlog_entry *entries,
                            size_t count_max);
