/* Preloaded into a node, lets its writes to files through one at a time. While the folder of the
 * path TURNSTILE exists, each write makes that path, and waits until it is removed. */
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define POLL_MICROSECONDS 1000

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
ssize_t pwrite(int descriptor, const void *bytes, size_t size, off_t offset)
{
    const char *path = getenv("TURNSTILE");
    if (path != NULL && mkdir(path, S_IRWXU) == 0) {
        while (access(path, F_OK) == 0) {
            usleep(POLL_MICROSECONDS);
        }
    }
    return pwritev(descriptor, &(struct iovec){(void *)bytes, size}, 1, offset);
}
