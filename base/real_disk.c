#include "base/real_disk.h"

#include "base/memory.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#define FILE_PERMISSIONS 0600
#define FOLDER_PERMISSIONS 0700

struct real_file {
    int descriptor;
    char path[];
};

static const int OPEN_FLAGS[] = {
    [OPEN_READ] = O_RDONLY,
    [OPEN_WRITE] = O_RDWR,
    [OPEN_CREATE] = O_RDWR | O_CREAT | O_TRUNC,
};

static int descriptor_of(const struct file *file)
{
    return ((const struct real_file *)file)->descriptor;
}

static const char *path_of(const struct file *file)
{
    return ((const struct real_file *)file)->path;
}

/* Passes on the outcome of a system call that returns 0 or sets errno. */
static bool succeeded(long result, const char *verb, const char *path, struct error *error)
{
    return result == 0 || error_set_errno(error, errno, "cannot %s %s", verb, path);
}

static bool is_regular(int descriptor, const char *path, struct error *error)
{
    struct stat status;
    if (fstat(descriptor, &status) != 0) {
        return error_set_errno(error, errno, "cannot open %s", path);
    }
    return S_ISREG(status.st_mode) ||
           error_set(error, ERROR_IO, "cannot open %s: it is %s", path,
                     S_ISDIR(status.st_mode) ? "a folder, not a file" : "not a regular file");
}

static struct file *real_open(struct disk *disk, const char *path, enum open_mode mode,
                              struct error *error)
{
    (void)disk;

    /* O_NONBLOCK means nothing to a regular file, and keeps a named pipe from hanging the call. */
    int descriptor = open(path, OPEN_FLAGS[mode] | O_CLOEXEC | O_NONBLOCK, FILE_PERMISSIONS);
    if (descriptor < 0) {
        error_set_errno(error, errno, "cannot %s %s", mode == OPEN_CREATE ? "create" : "open",
                        path);
        return NULL;
    }
    if (!is_regular(descriptor, path, error)) {
        close(descriptor);
        return NULL;
    }

    size_t path_size = strlen(path) + 1;
    struct real_file *file = memory_new(1, sizeof *file + path_size);
    file->descriptor = descriptor;
    memcpy(file->path, path, path_size);
    return (struct file *)file;
}

static void real_close(struct file *file)
{
    close(descriptor_of(file));
    free(file);
}

static bool real_read(struct file *file, uint64_t offset, void *into, size_t size,
                      struct error *error)
{
    for (size_t done = 0; done < size;) {
        ssize_t count = TEMP_FAILURE_RETRY(pread(descriptor_of(file), (uint8_t *)into + done,
                                                 size - done, (off_t)(offset + done)));
        if (count < 0) {
            return error_set_errno(error, errno, "cannot read %s", path_of(file));
        }
        if (count == 0) {
            return error_set(error, ERROR_DAMAGED, "%s ends before byte %" PRIu64, path_of(file),
                             offset + size);
        }
        done += (size_t)count;
    }
    return true;
}

static bool real_read_cached(struct file *file, uint64_t offset, void *into, size_t size)
{
    /* To preadv2, an offset of -1 means the current position. */
    if (offset > INT64_MAX) {
        return false;
    }
    struct iovec range = {into, size};
    return preadv2(descriptor_of(file), &range, 1, (off_t)offset, RWF_NOWAIT) == (ssize_t)size;
}

static bool real_write(struct file *file, uint64_t offset, struct slice bytes, struct error *error)
{
    for (size_t done = 0; done < bytes.size;) {
        ssize_t count = TEMP_FAILURE_RETRY(pwrite(descriptor_of(file), bytes.data + done,
                                                  bytes.size - done, (off_t)(offset + done)));
        if (count <= 0) {
            return error_set_errno(error, count < 0 ? errno : ENOSPC, "cannot write %s",
                                   path_of(file));
        }
        done += (size_t)count;
    }
    return true;
}

static bool real_sync(struct file *file, struct error *error)
{
    long result = TEMP_FAILURE_RETRY(fdatasync(descriptor_of(file)));
    return succeeded(result, "sync", path_of(file), error);
}

static bool real_size(struct file *file, uint64_t *size, struct error *error)
{
    struct stat status;
    if (fstat(descriptor_of(file), &status) != 0) {
        return error_set_errno(error, errno, "cannot get the size of %s", path_of(file));
    }
    *size = (uint64_t)status.st_size;
    return true;
}

static bool real_truncate(struct file *file, uint64_t size, struct error *error)
{
    long result = TEMP_FAILURE_RETRY(ftruncate(descriptor_of(file), (off_t)size));
    return succeeded(result, "truncate", path_of(file), error);
}

static bool real_allocate(struct file *file, uint64_t size, struct error *error)
{
    if (size == 0) {
        return true;
    }
    int failure;
    do {
        failure = posix_fallocate(descriptor_of(file), 0, (off_t)size);
    } while (failure == EINTR);
    return failure == 0 || error_set_errno(error, failure, "cannot grow %s", path_of(file));
}

static bool real_sync_folder(struct disk *disk, const char *path, struct error *error)
{
    (void)disk;

    int descriptor = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0) {
        return error_set_errno(error, errno, "cannot open the folder %s", path);
    }
    bool synced = succeeded(TEMP_FAILURE_RETRY(fsync(descriptor)), "sync the folder", path, error);
    close(descriptor);
    return synced;
}

static bool is_folder(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISDIR(status.st_mode);
}

static bool sync_parent(struct disk *disk, const char *path, struct error *error)
{
    char *copy = memory_copy_text(path);
    bool synced = real_sync_folder(disk, dirname(copy), error);
    free(copy);
    return synced;
}

static bool make_one_folder(struct disk *disk, const char *path, struct error *error)
{
    /* Whoever made it may not have synced its name. A failure is no reason to refuse it: the parent
     * can be unreadable, or on a file system that has no sync. */
    if (is_folder(path)) {
        struct error ignored;
        sync_parent(disk, path, &ignored);
        return true;
    }
    if (mkdir(path, FOLDER_PERMISSIONS) != 0) {
        int failure = errno;
        if (!is_folder(path)) {
            return error_set_errno(error, failure == EEXIST ? ENOTDIR : failure,
                                   "cannot make the folder %s", path);
        }
    }
    return sync_parent(disk, path, error);
}

static bool real_make_folder(struct disk *disk, const char *path, struct error *error)
{
    char *prefix = memory_copy_text(path);
    bool made = true;
    for (size_t i = 0; made && prefix[i] != '\0'; i++) {
        if (i > 0 && prefix[i] == '/') {
            prefix[i] = '\0';
            made = make_one_folder(disk, prefix, error);
            prefix[i] = '/';
        }
    }
    free(prefix);
    return made && make_one_folder(disk, path, error);
}

static bool real_list(struct disk *disk, const char *path, disk_name_fn visit, void *context,
                      struct error *error)
{
    (void)disk;

    DIR *folder = opendir(path);
    if (folder == NULL) {
        return error_set_errno(error, errno, "cannot list %s", path);
    }
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (entry == NULL) {
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0) {
            visit(context, entry->d_name);
        }
    }
    bool listed = succeeded(errno, "list", path, error);
    closedir(folder);
    return listed;
}

static bool real_rename(struct disk *disk, const char *from, const char *to, struct error *error)
{
    (void)disk;
    return rename(from, to) == 0 ||
           error_set_errno(error, errno, "cannot rename %s to %s", from, to);
}

static bool real_remove(struct disk *disk, const char *path, struct error *error)
{
    (void)disk;
    return remove(path) == 0 || errno == ENOENT ||
           error_set_errno(error, errno, "cannot remove %s", path);
}

struct disk real_disk(void)
{
    return (struct disk){
        .open = real_open,
        .close = real_close,
        .read = real_read,
        .read_cached = real_read_cached,
        .write = real_write,
        .sync = real_sync,
        .size = real_size,
        .truncate = real_truncate,
        .allocate = real_allocate,
        .make_folder = real_make_folder,
        .sync_folder = real_sync_folder,
        .list = real_list,
        .rename = real_rename,
        .remove = real_remove,
    };
}
