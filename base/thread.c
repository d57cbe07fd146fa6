#include "base/thread.h"

#include "base/env.h"

#include <signal.h>
#include <time.h>

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *context), void *context)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int failure = pthread_create(thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);

    if (failure == 0) {
        pthread_setname_np(*thread, name);
    }
    return failure;
}

void thread_sleep(uint64_t duration_ns)
{
    struct timespec duration = {(time_t)(duration_ns / SECOND), (long)(duration_ns % SECOND)};
    nanosleep(&duration, NULL);
}
