/* Preloaded into a node, moves its steady clock two minutes ahead once the file LEAP_SHIM_FILE
 * exists, or as far as LEAP_SHIM_SECONDS says. So a test need not wait for a timeout. */
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define LEAP_SECONDS 120

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = (int)syscall(SYS_clock_gettime, clock, now);
    int cause = errno;

    const char *file = getenv("LEAP_SHIM_FILE");
    if ((clock == CLOCK_MONOTONIC || clock == CLOCK_MONOTONIC_COARSE) && file != NULL &&
        access(file, F_OK) == 0) {
        const char *seconds = getenv("LEAP_SHIM_SECONDS");
        now->tv_sec += seconds == NULL ? LEAP_SECONDS : strtol(seconds, NULL, 10);
    }
    errno = cause;
    return result;
}
