/* The threads of one lane. They run each job's `work`, then post the job to a mailbox. A pool
 * begins with one thread, and starts another whenever a job would have to wait. */
#pragma once

#include "base/mailbox.h"

#include <stddef.h>

struct worker_pool;

/* `name` shows in `top -H`, has 15 characters at most, and must outlive the pool. */
struct worker_pool *worker_pool_new(const char *name, size_t threads_max, struct mailbox *ended,
                                    struct error *error);

/* Waits for every job's `work`. Accepts NULL. */
void worker_pool_free(struct worker_pool *pool);

/* For the thread that made the pool. */
void worker_pool_submit(struct worker_pool *pool, struct job *job);
