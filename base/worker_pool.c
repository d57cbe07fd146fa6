#include "base/worker_pool.h"

#include "base/job_queue.h"
#include "base/memory.h"
#include "base/thread.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct worker_pool {
    const char *name;
    struct mailbox *ended;
    pthread_t *threads;
    size_t thread_count;
    size_t threads_max;
    atomic_size_t unfinished; /* jobs that wait or run */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t change;
    struct job_queue waiting;
    bool stopping;
};

/* NULL when the pool stops. */
static struct job *await_job(struct worker_pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    while (pool->waiting.first == NULL && !pool->stopping) {
        pthread_cond_wait(&pool->change, &pool->lock);
    }
    struct job *job = job_queue_pop(&pool->waiting);
    pthread_mutex_unlock(&pool->lock);
    return job;
}

static void *work(void *context)
{
    struct worker_pool *pool = context;

    for (struct job *job = await_job(pool); job != NULL; job = await_job(pool)) {
        job->work(job->context);

        /* Before the post, so that a `done` that submits again starts no thread. */
        atomic_fetch_sub(&pool->unfinished, 1);
        mailbox_post(pool->ended, job);
    }
    return NULL;
}

/* Returns 0 or an errno value. */
static int start_thread(struct worker_pool *pool)
{
    int failure = thread_start(&pool->threads[pool->thread_count], pool->name, work, pool);
    if (failure == 0) {
        pool->thread_count++;
    }
    return failure;
}

struct worker_pool *worker_pool_new(const char *name, size_t threads_max, struct mailbox *ended,
                                    struct error *error)
{
    struct worker_pool *pool = memory_new(1, sizeof *pool);
    pool->name = name;
    pool->ended = ended;
    pool->threads = memory_new(threads_max, sizeof *pool->threads);
    pool->threads_max = threads_max;
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->change, NULL);

    int failure = start_thread(pool);
    if (failure != 0) {
        error_set_errno(error, failure, "cannot start the %s thread", name);
        worker_pool_free(pool);
        return NULL;
    }
    return pool;
}

void worker_pool_free(struct worker_pool *pool)
{
    if (pool == NULL) {
        return;
    }

    pthread_mutex_lock(&pool->lock);
    pool->stopping = true;
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_broadcast(&pool->change);
    for (size_t i = 0; i < pool->thread_count; i++) {
        pthread_join(pool->threads[i], NULL);
    }

    pthread_cond_destroy(&pool->change);
    pthread_mutex_destroy(&pool->lock);
    free(pool->threads);
    free(pool);
}

void worker_pool_submit(struct worker_pool *pool, struct job *job)
{
    size_t unfinished = atomic_fetch_add(&pool->unfinished, 1) + 1;

    pthread_mutex_lock(&pool->lock);
    job_queue_push(&pool->waiting, job);
    pthread_mutex_unlock(&pool->lock);
    pthread_cond_signal(&pool->change);

    /* If no thread can be started, the job waits for one of those that there are. */
    if (unfinished > pool->thread_count && pool->thread_count < pool->threads_max) {
        start_thread(pool);
    }
}
