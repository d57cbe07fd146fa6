/* The replies of one connection, in order, from the command to the socket. A reply that depends on
 * a commit stays here until that is durable, and leaves as an error if it fails. The replies
 * around it are not touched. */
#pragma once

#include "base/histogram.h"
#include "base/memory.h"
#include "server/resp/reply.h"
#include "store/store.h"

struct commit_wait;

/* Replies in a row that depend on one commit. With a count of 0, it is a further condition of the
 * next span, which is then a single reply. */
struct span {
    struct commit_wait *wait; /* NULL: only the conditions before it hold it */
    size_t start;
    size_t end;
    size_t count;
};

/* Zero it, set the first four fields, and keep it in place. */
struct outbox {
    callback_fn on_commit; /* a commit has ended, so more may leave; it may free the outbox */
    void *context;
    struct env *env;
    struct histogram *times; /* from the start of a command until its reply may leave */

    uint64_t started_ns; /* of the commands that run now, or ran last */
    uint64_t held_count; /* of their replies; those are timed when their commit ends */

    struct reply reply; /* commands append here */

    LIST(struct span) spans;   /* the held parts of `reply` */
    struct commit_wait *waits; /* the newest first */
    bool has_conditions;       /* the reply that is being made has some */
    char *failure;             /* why a condition of the next reply to leave has failed */
    struct buffer released;
    size_t sent; /* of `released` */
};

void outbox_free(struct outbox *outbox);

/* Makes the reply that is about to be written depend on a commit (0: none), besides the one that
 * outbox_end_reply names. `start` is the size of `reply` before any of it. */
void outbox_add_condition(struct outbox *outbox, size_t start, struct store *store,
                          uint64_t commit);

/* The slow path of outbox_end_reply. */
void outbox_hold(struct outbox *outbox, size_t start, struct store *store, uint64_t commit);

/* Ends the one reply from `start` on, which depends on a commit (0: none). */
static inline void outbox_end_reply(struct outbox *outbox, size_t start, struct store *store,
                                    uint64_t commit)
{
    if (commit != 0 || outbox->has_conditions) {
        outbox_hold(outbox, start, store, commit);
    }
}

/* Ends a turn in which `count` replies were made. */
void outbox_time_replies(struct outbox *outbox, uint64_t count);

/* The bytes that may be sent now. Not to be called while a command runs. */
struct slice outbox_sendable(struct outbox *outbox);
void outbox_mark_sent(struct outbox *outbox, size_t size);

/* The bytes that have not been sent, held or not. */
static inline size_t outbox_size(const struct outbox *outbox)
{
    return outbox->reply.bytes.size + outbox->released.size - outbox->sent;
}

/* Gives back the memory of empty buffers that are larger than `kept`. Returns how much remains. */
size_t outbox_trim(struct outbox *outbox, size_t kept);

/* Writes an error of the store as the reply that a Redis client expects. */
struct error_line {
    char text[ERROR_MESSAGE_SIZE + sizeof "TRYAGAIN "];
};
struct error_line error_line_of(const struct error *error);
