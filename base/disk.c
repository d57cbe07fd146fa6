#include "base/disk.h"

#include "base/format.h"

#include <stdio.h>

struct path path_join(const char *folder, const char *name)
{
    struct path path;
    if ((size_t)snprintf(path.text, sizeof path.text, "%s/%s", folder, name) < sizeof path.text) {
        return path;
    }

    /* Cut short, it could name another file. Without its slashes it is one name, far too long. */
    for (char *slash = strchr(path.text, '/'); slash != NULL; slash = strchr(slash, '/')) {
        *slash = '_';
    }
    return path;
}

static bool read_whole(struct disk *disk, struct file *file, const char *path, size_t size_max,
                       struct buffer *into, struct error *error)
{
    uint64_t size;
    if (!disk->size(file, &size, error)) {
        return false;
    }
    if (size > size_max) {
        return error_set(error, ERROR_TOO_LARGE, "%s: the file has %s, and the limit is %s", path,
                         format_size(size).text, format_size(size_max).text);
    }
    if (!disk->read(file, 0, buffer_reserve(into, size), size, error)) {
        return false;
    }
    into->size = size;
    return true;
}

bool disk_read_file(struct disk *disk, const char *path, size_t size_max, struct buffer *into,
                    struct error *error)
{
    into->size = 0;
    struct file *file = disk->open(disk, path, OPEN_READ, error);
    if (file == NULL) {
        return false;
    }
    bool done = read_whole(disk, file, path, size_max, into, error);
    disk->close(file);
    return done;
}

bool disk_replace_file(struct disk *disk, const char *folder, const char *name, struct slice bytes,
                       struct error *error)
{
    char temporary_name[PATH_SIZE];
    snprintf(temporary_name, sizeof temporary_name, "%s.tmp", name);
    struct path temporary = path_join(folder, temporary_name);

    struct file *file = disk->open(disk, temporary.text, OPEN_CREATE, error);
    if (file == NULL) {
        return false;
    }
    bool written = disk->write(file, 0, bytes, error) && disk->sync(file, error);
    disk->close(file);

    if (!written || !disk->rename(disk, temporary.text, path_join(folder, name).text, error)) {
        struct error ignored;
        disk->remove(disk, temporary.text, &ignored);
        return false;
    }
    return disk->sync_folder(disk, folder, error);
}
