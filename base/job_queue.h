/* Jobs in order of arrival, linked through themselves. A zeroed queue is empty. Takes no lock. */
#pragma once

#include "base/env.h"

#include <stddef.h>

struct job_queue {
    struct job *first;
    struct job *last;
    size_t count;
};

static inline void job_queue_push(struct job_queue *queue, struct job *job)
{
    job->next = NULL;
    if (queue->first == NULL) {
        queue->first = job;
    } else {
        queue->last->next = job;
    }
    queue->last = job;
    queue->count++;
}

/* NULL if there is none. */
static inline struct job *job_queue_pop(struct job_queue *queue)
{
    struct job *job = queue->first;
    if (job != NULL) {
        queue->first = job->next;
        queue->count--;
    }
    return job;
}
