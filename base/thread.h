/* Threads beside the loop's. */
#pragma once

#include <pthread.h>
#include <stdint.h>

/* Returns 0 or an errno value. The thread, and any that a library starts from it, leave every
 * signal to the loop. `name` has up to 15 bytes, and is what `top` and profilers show. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *context), void *context);

/* Blocks the calling thread, so it is never for a loop that runs. A signal may cut it short. */
void thread_sleep(uint64_t duration_ns);
