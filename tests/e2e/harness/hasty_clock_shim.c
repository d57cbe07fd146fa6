/* Preloaded into a node, makes its wall clock gain a millisecond at each reading and stand still in
 * between. So a deadline can be made to pass between any two readings. */
#include <stdatomic.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define MS_PER_SECOND 1000
#define NS_PER_MS 1000000
#define START_MS INT64_C(1800000000000)

static _Atomic int64_t now_ms = START_MS;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    if (clock != CLOCK_REALTIME) {
        return (int)syscall(SYS_clock_gettime, clock, now);
    }

    int64_t time_ms = ++now_ms;
    now->tv_sec = time_ms / MS_PER_SECOND;
    now->tv_nsec = time_ms % MS_PER_SECOND * NS_PER_MS;
    return 0;
}
