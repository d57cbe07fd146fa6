/* Preloaded into a node, makes every blocking read of a file slow, so that a test can meet the node
 * in the middle of its cold start. */
#include <sys/uio.h>
#include <unistd.h>

#define DELAY_MICROSECONDS 100000

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
ssize_t pread(int descriptor, void *into, size_t size, off_t offset)
{
    usleep(DELAY_MICROSECONDS);
    return preadv(descriptor, &(struct iovec){into, size}, 1, offset);
}
