/* Preloaded into a node, makes its disk fail, stall, slow down or fill. Each fault is on while a
 * file of its name is in the folder that DISK_SHIM_SWITCHES names. `disks.py` describes them. */
#include <errno.h>
#include <fcntl.h>
#include <fts.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define POLL_MICROSECONDS 1000
#define SLOW_READ_MICROSECONDS 100000
#define DECIMAL 10

struct path {
    char text[PATH_MAX];
};

static struct path switch_path(const char *name)
{
    struct path path;
    (void)snprintf(path.text, sizeof path.text, "%s/%s", getenv("DISK_SHIM_SWITCHES"), name);
    return path;
}

static bool is_on(const char *name)
{
    return access(switch_path(name).text, F_OK) == 0;
}

static void announce_stall(void)
{
    close(creat(switch_path("stalled").text, S_IRUSR | S_IWUSR));
}

static void stall_while_on(const char *name)
{
    if (is_on(name)) {
        announce_stall();
    }
    while (is_on(name)) {
        usleep(POLL_MICROSECONDS);
    }
}

/* The test lets the call go on by removing the announcement. */
static void stall_for_a_step(const char *name)
{
    if (is_on(name)) {
        announce_stall();
    }
    while (is_on(name) && is_on("stalled")) {
        usleep(POLL_MICROSECONDS);
    }
}

static int fail(int cause)
{
    errno = cause;
    return -1;
}

static off_t bytes_in(char *folder)
{
    off_t bytes = 0;
    FTS *walk = fts_open((char *[]){folder, NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);
    for (const FTSENT *entry; (entry = fts_read(walk)) != NULL;) {
        bytes += entry->fts_info == FTS_F ? entry->fts_statp->st_size : 0;
    }
    fts_close(walk);
    return bytes;
}

/* All the files in DISK_SHIM_FOLDER share DISK_SHIM_CAPACITY bytes. */
static bool may_grow_to(int descriptor, off_t size)
{
    char *folder = getenv("DISK_SHIM_FOLDER");
    const char *capacity = getenv("DISK_SHIM_CAPACITY");
    struct stat status;
    if (folder == NULL || capacity == NULL || fstat(descriptor, &status) != 0 ||
        size <= status.st_size) {
        return true;
    }
    return bytes_in(folder) + size - status.st_size <= strtoll(capacity, NULL, DECIMAL);
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */

ssize_t pread(int descriptor, void *into, size_t size, off_t offset)
{
    stall_while_on("stalled-reads");
    if (is_on("slow-reads")) {
        usleep(SLOW_READ_MICROSECONDS);
    }
    return syscall(SYS_pread64, descriptor, into, size, offset);
}

ssize_t preadv2(int descriptor, const struct iovec *ranges, int count, off_t offset, int flags)
{
    if ((flags & RWF_NOWAIT) != 0 && (is_on("cold-reads") || is_on("stalled-reads"))) {
        return fail(EAGAIN);
    }
    stall_while_on("stalled-reads");
    return preadv(descriptor, ranges, count, offset);
}

ssize_t pwrite(int descriptor, const void *bytes, size_t size, off_t offset)
{
    stall_while_on("stalled-writes");
    stall_for_a_step("stepped-writes");
    if (!may_grow_to(descriptor, offset + (off_t)size)) {
        return fail(ENOSPC);
    }

    ssize_t written = syscall(SYS_pwrite64, descriptor, bytes, size, offset);
    return is_on("failing-writes") ? fail(EIO) : written;
}

int ftruncate(int descriptor, off_t size)
{
    return is_on("failing-writes") ? fail(EIO) : (int)syscall(SYS_ftruncate, descriptor, size);
}

int posix_fallocate(int descriptor, off_t offset, off_t size)
{
    if (!may_grow_to(descriptor, offset + size)) {
        return ENOSPC;
    }
    return fallocate(descriptor, 0, offset, size) == 0 ? 0 : errno;
}

int fdatasync(int descriptor)
{
    if (unlink(switch_path("one-failing-sync").text) == 0) {
        return fail(EIO);
    }
    return (int)syscall(SYS_fdatasync, descriptor);
}

/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
