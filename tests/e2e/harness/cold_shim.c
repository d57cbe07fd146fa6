/* Preloaded into a node, says that no read can be served from the page cache, so that each takes
 * the way of a cold record. Dropping the cache is not enough: a fast disk refills it in time. */
#include <errno.h>
#include <sys/uio.h>

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
ssize_t preadv2(int descriptor, const struct iovec *ranges, int count, off_t offset, int flags)
{
    if ((flags & RWF_NOWAIT) != 0) {
        errno = EAGAIN;
        return -1;
    }
    return preadv(descriptor, ranges, count, offset);
}
