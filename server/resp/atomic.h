/* Runs many commands as one, for a transaction or a script: no other client comes between them, and
 * their writes are one group in the store.
 *
 * A command that answers with an error of its own, such as WRONGTYPE, stops nothing, as in Redis.
 * But the whole fails, and every write of it is undone, if the store refuses a read or a write, if
 * it passes a limit, or if it writes to a second namespace, whose commits are separate. */
#pragma once

#include "server/resp/outbox.h"

#define ATOMIC_TIME_MAX (5 * SECOND)

struct call;

struct atomic {
    unsigned depth; /* 0: commands run singly; a script in a transaction makes it 2 */
    uint64_t deadline_ns;
    uint64_t commits[NAMESPACES_MAX]; /* what the reply depends on so far */
    bool has_failed;
    struct error_line failure;
};

/* Has the call fetch the cold values of a command's keys, because they would be read on the loop
 * once the whole has begun. It starts at the argument `*position`, and moves that on. False if the
 * fetch is full. */
bool atomic_want_keys(struct call *call, const struct slice *arguments, size_t count,
                      size_t *position);

/* The pair nests. */
void atomic_begin(struct call *call);

/* False if the whole has failed. The caller then replies with the `failure`. */
bool atomic_end(struct call *call);

/* Runs a command to its end, and appends its reply to the call's. False if the whole has failed. */
bool atomic_run(struct call *call, const struct slice *arguments, size_t count);

/* The first failure is the one that counts. Returns false. */
bool atomic_fail(struct call *call, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Fails the whole if its time is up. False if it has failed, for whatever reason. */
bool atomic_check_time(struct call *call);
