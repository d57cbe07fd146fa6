/* Files. There are three disks: the real one (`system.h`), one in memory (`memory_disk.h`), and
 * the simulator's, which can fail and lose what was not synced.
 *
 * Every call may block, and is safe on any thread, also beside other calls on the same file. New
 * files and folders are private to the user. An error names the path; its code is ERROR_NOT_FOUND
 * for a missing path and ERROR_FULL for no space or quota.
 *
 * Bytes and size are durable after `sync`. A new, renamed or removed name is durable after
 * `sync_folder`. A removed file stays usable while it is open. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"

#define PATH_SIZE 4096

struct file;

enum open_mode {
    OPEN_READ,
    OPEN_WRITE,  /* and read; the file must exist */
    OPEN_CREATE, /* and read and write; a file that exists is emptied */
};

typedef void (*disk_name_fn)(void *context, const char *name);

struct disk {
    struct file *(*open)(struct disk *disk, const char *path, enum open_mode mode,
                         struct error *error);
    void (*close)(struct file *file);

    /* Reads exactly `size` bytes. A file that ends before them is ERROR_DAMAGED. */
    bool (*read)(struct file *file, uint64_t offset, void *into, size_t size, struct error *error);
    /* The same, but never blocks: false means that `read` must be asked, on a worker. */
    bool (*read_cached)(struct file *file, uint64_t offset, void *into, size_t size);
    /* Writes all of `bytes`. After a failure, any part of them may have been written. */
    bool (*write)(struct file *file, uint64_t offset, struct slice bytes, struct error *error);
    bool (*sync)(struct file *file, struct error *error);
    bool (*size)(struct file *file, uint64_t *size, struct error *error);
    bool (*truncate)(struct file *file, uint64_t size, struct error *error);
    /* Grows the file to `size` with zeros that take real space. */
    bool (*allocate)(struct file *file, uint64_t size, struct error *error);

    /* Makes the folder and its parents, durably. One that exists is fine. */
    bool (*make_folder)(struct disk *disk, const char *path, struct error *error);
    bool (*sync_folder)(struct disk *disk, const char *path, struct error *error);
    /* Calls `visit` for each name in a folder, in no order. `visit` must not use the disk. */
    bool (*list)(struct disk *disk, const char *path, disk_name_fn visit, void *context,
                 struct error *error);
    bool (*rename)(struct disk *disk, const char *from, const char *to, struct error *error);
    /* Removes a file or an empty folder. One that is absent is fine. */
    bool (*remove)(struct disk *disk, const char *path, struct error *error);
};

/* "folder/name". A path too long for it comes out as one that every call above refuses. */
struct path {
    char text[PATH_SIZE];
};
struct path path_join(const char *folder, const char *name);

/* Replaces the content of `into` with a whole file. A file above `size_max` is ERROR_TOO_LARGE. */
bool disk_read_file(struct disk *disk, const char *path, size_t size_max, struct buffer *into,
                    struct error *error);

/* Writes a whole file durably, through "<name>.tmp": a crash leaves the old file or the new one,
 * and perhaps the temporary one, which its owner should remove when it next lists the folder. */
bool disk_replace_file(struct disk *disk, const char *folder, const char *name, struct slice bytes,
                       struct error *error);
