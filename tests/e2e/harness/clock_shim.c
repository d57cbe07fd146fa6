/* Preloaded into a node, moves its wall clock by the nanoseconds in the 8-byte file that
 * CLOCK_SHIM_FILE names. The file is mapped, so a test can move the clock of a running node. */
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_SECOND 1000000000

static const volatile int64_t *offset_ns;

__attribute__((constructor)) static void map_offset(void)
{
    const char *path = getenv("CLOCK_SHIM_FILE");
    int file = path == NULL ? -1 : open(path, O_RDONLY | O_CLOEXEC);
    void *mapped = mmap(NULL, sizeof *offset_ns, PROT_READ, MAP_SHARED, file, 0);
    if (mapped == MAP_FAILED) {
        abort();
    }

    close(file);
    offset_ns = mapped;
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int clock_gettime(clockid_t clock, struct timespec *now)
{
    int result = (int)syscall(SYS_clock_gettime, clock, now);
    if (result != 0 || offset_ns == NULL ||
        (clock != CLOCK_REALTIME && clock != CLOCK_REALTIME_COARSE)) {
        return result;
    }

    int64_t moved = (int64_t)now->tv_sec * NS_PER_SECOND + now->tv_nsec + *offset_ns;
    now->tv_sec = moved / NS_PER_SECOND;
    now->tv_nsec = moved % NS_PER_SECOND;
    return 0;
}
