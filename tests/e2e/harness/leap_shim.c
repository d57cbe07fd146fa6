/* Preloaded into a node, moves its steady clock LEAP_SHIM_SECONDS ahead once the file
 * LEAP_SHIM_FILE exists. So a test need not wait for a timeout. */
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define DECIMAL 10

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = (int)syscall(SYS_clock_gettime, clock, now);
    int cause = errno;

    const char *file = getenv("LEAP_SHIM_FILE");
    const char *seconds = getenv("LEAP_SHIM_SECONDS");
    bool is_steady = clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE;
    if (is_steady && file != NULL && seconds != NULL && access(file, F_OK) == 0) {
        now->tv_sec += strtol(seconds, NULL, DECIMAL);
    }
    errno = cause;
    return result;
}
