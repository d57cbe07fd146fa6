#include "tests/sim/disk_state.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static const char *const operation_names[SIM_OPERATION_COUNT] = {
    [SIM_OPEN] = "open",
    [SIM_READ] = "read",
    [SIM_WRITE] = "write",
    [SIM_SYNC] = "sync",
    [SIM_SIZE] = "measure",
    [SIM_TRUNCATE] = "truncate",
    [SIM_ALLOCATE] = "allocate",
    [SIM_MAKE_FOLDER] = "make the folder",
    [SIM_SYNC_FOLDER] = "sync the folder",
    [SIM_LIST] = "list",
    [SIM_RENAME] = "rename",
    [SIM_REMOVE] = "remove",
};

static struct sim_disk *disk_of(struct disk *interface)
{
    return (struct sim_disk *)interface;
}

static bool refuse(enum sim_operation operation, const char *path, int cause, struct error *error)
{
    error_set_errno(error, cause, "cannot %s %s", operation_names[operation], path);
    return false;
}

static bool strikes(struct fault_plan *plan, enum sim_operation operation)
{
    if (plan->count == 0 || (plan->mask & SIM_ONLY(operation)) == 0) {
        return false;
    }
    if (plan->skip > 0) {
        plan->skip--;
        return false;
    }
    plan->count--;
    return true;
}

/* Counts an operation, and says whether it may go ahead. */
static bool admit(struct sim_disk *disk, enum sim_operation operation, const char *path,
                  struct error *error)
{
    if (disk->is_dead) {
        return refuse(operation, path, EIO, error);
    }

    if (disk->settings.observe != NULL) {
        disk->settings.observe(disk->settings.context, operation, path);
    }
    disk->counts[operation]++;
    disk->is_dead |= strikes(&disk->death, operation);
    bool fails = strikes(&disk->failure, operation);
    disk->failure_count += fails;

    if (disk->settings.trace) {
        (void)fprintf(stderr, "            disk: %s %s%s%s\n", operation_names[operation], path,
                      fails ? " FAILS" : "", disk->is_dead ? " DIES" : "");
    }
    return !(fails || disk->is_dead) || refuse(operation, path, EIO, error);
}

/* The largest size that the capacity allows a file. */
static uint64_t size_limit(const struct file *file)
{
    uint64_t capacity = file->disk->settings.capacity;
    if (capacity == 0) {
        return UINT64_MAX;
    }
    return file->inode->cached.size + capacity - MIN(capacity, sim_disk_used_bytes(file->disk));
}

static struct file *open_file(struct disk *interface, const char *path, enum open_mode mode,
                              struct error *error)
{
    struct sim_disk *disk = disk_of(interface);
    if (!admit(disk, SIM_OPEN, path, error)) {
        return NULL;
    }

    struct inode *inode = name_tree_find(&disk->names, path);
    if (inode == NULL && mode == OPEN_CREATE && name_tree_has_parent(&disk->names, path)) {
        inode = inode_new(false);
        name_tree_change(&disk->names, NULL, path, inode);
    }
    if (inode == NULL || inode->is_folder) {
        refuse(SIM_OPEN, path, inode == NULL ? ENOENT : EISDIR, error);
        return NULL;
    }
    if (mode == OPEN_CREATE && inode->cached.size > 0) {
        inode_resize(inode, 0);
    }

    struct file *file = memory_new(1, sizeof *file);
    *file = (struct file){disk, inode_hold(inode), memory_copy_text(path), mode != OPEN_READ};
    inode->open_files++;
    LIST_PUSH(disk->files, file);
    return file;
}

static void close_file(struct file *file)
{
    if (file == NULL) {
        return;
    }

    struct sim_disk *disk = file->disk;
    size_t index = 0;
    while (disk->files.items[index] != file) {
        index++;
    }
    disk->files.items[index] = disk->files.items[--disk->files.count];

    file->inode->open_files--;
    inode_release(file->inode);
    free(file->path);
    free(file);
}

static bool copy_out(struct inode *inode, uint64_t offset, void *into, size_t size)
{
    if (offset > inode->cached.size || size > inode->cached.size - offset) {
        return false;
    }

    if (size > 0) {
        memcpy(into, inode->cached.data + offset, size);
    }
    inode->reads++;
    return true;
}

static bool read_file(struct file *file, uint64_t offset, void *into, size_t size,
                      struct error *error)
{
    if (!admit(file->disk, SIM_READ, file->path, error)) {
        return false;
    }
    return copy_out(file->inode, offset, into, size) ||
           error_set(error, ERROR_DAMAGED, "%s ends before byte %" PRIu64, file->path,
                     offset + size);
}

static bool read_cached(struct file *file, uint64_t offset, void *into, size_t size)
{
    struct sim_disk *disk = file->disk;
    return !disk->is_dead && !sim_random_chance(&disk->random, disk->settings.cache_miss_percent) &&
           copy_out(file->inode, offset, into, size);
}

static bool write_file(struct file *file, uint64_t offset, struct slice bytes, struct error *error)
{
    struct sim_disk *disk = file->disk;
    assert(file->is_writable);

    bool was_dead = disk->is_dead;
    bool admitted = admit(disk, SIM_WRITE, file->path, error);
    if (was_dead) {
        return false;
    }

    uint64_t limit = size_limit(file);
    size_t size = MIN(bytes.size, limit - MIN(limit, offset));
    if (!admitted) {
        const size_t parts[] = {0, sim_random_below(&disk->random, size), size};
        size = parts[sim_random_below(&disk->random, COUNT_OF(parts))];
    }
    if (disk->settings.trace) {
        (void)fprintf(stderr, "                  %zu of %zu bytes at %" PRIu64 "\n", size,
                      bytes.size, offset);
    }

    inode_write(file->inode, offset, slice_of(bytes.data, size));
    return admitted && (size == bytes.size || refuse(SIM_WRITE, file->path, ENOSPC, error));
}

static bool sync_file(struct file *file, struct error *error)
{
    struct sim_disk *disk = file->disk;
    if (admit(disk, SIM_SYNC, file->path, error)) {
        inode_sync(file->inode);
        return true;
    }

    if (!disk->is_dead) {
        inode_fail_sync(file->inode, disk->settings.failed_sync_loss, &disk->random);
    }
    return false;
}

static bool measure_file(struct file *file, uint64_t *size, struct error *error)
{
    if (!admit(file->disk, SIM_SIZE, file->path, error)) {
        return false;
    }
    *size = file->inode->cached.size;
    return true;
}

static bool truncate_file(struct file *file, uint64_t size, struct error *error)
{
    assert(file->is_writable);
    if (!admit(file->disk, SIM_TRUNCATE, file->path, error)) {
        return false;
    }
    inode_resize(file->inode, size);
    return true;
}

static bool allocate_file(struct file *file, uint64_t size, struct error *error)
{
    assert(file->is_writable);
    if (!admit(file->disk, SIM_ALLOCATE, file->path, error)) {
        return false;
    }

    uint64_t reached = MIN(size, size_limit(file));
    if (reached > file->inode->cached.size) {
        inode_resize(file->inode, reached);
    }
    return reached == size || refuse(SIM_ALLOCATE, file->path, ENOSPC, error);
}

static bool make_folder(struct disk *interface, const char *path, struct error *error)
{
    struct sim_disk *disk = disk_of(interface);
    if (!admit(disk, SIM_MAKE_FOLDER, path, error)) {
        return false;
    }

    char *part = memory_copy_text(path);
    bool is_folder = true;
    for (size_t end = 1; is_folder && path[end - 1] != 0; end++) {
        if (path[end] != '/' && path[end] != 0) {
            continue;
        }

        part[end] = 0;
        const struct inode *inode = name_tree_find(&disk->names, part);
        if (inode == NULL) {
            name_tree_set(&disk->names, part, inode_new(true));
        }
        is_folder = inode == NULL || inode->is_folder;
        part[end] = path[end];
    }

    free(part);
    return is_folder || refuse(SIM_MAKE_FOLDER, path, ENOTDIR, error);
}

static bool admit_folder(struct sim_disk *disk, enum sim_operation operation, const char *path,
                         struct error *error)
{
    if (!admit(disk, operation, path, error)) {
        return false;
    }

    const struct inode *inode = name_tree_find(&disk->names, path);
    if (inode == NULL || !inode->is_folder) {
        return refuse(operation, path, inode == NULL ? ENOENT : ENOTDIR, error);
    }
    return true;
}

static bool sync_folder(struct disk *interface, const char *path, struct error *error)
{
    if (!admit_folder(disk_of(interface), SIM_SYNC_FOLDER, path, error)) {
        return false;
    }
    name_tree_sync(&disk_of(interface)->names, path);
    return true;
}

static bool list_folder(struct disk *interface, const char *path, disk_name_fn visit, void *context,
                        struct error *error)
{
    struct sim_disk *disk = disk_of(interface);
    if (!admit_folder(disk, SIM_LIST, path, error)) {
        return false;
    }

    LIST(const char *) found = {0};
    for (size_t i = 0; i < disk->names.visible.count; i++) {
        const char *name = name_tree_within(path, disk->names.visible.items[i].path);
        if (name != NULL) {
            LIST_PUSH(found, name);
        }
    }

    while (found.count > 0) {
        size_t chosen = sim_random_below(&disk->random, found.count);
        visit(context, found.items[chosen]);
        found.items[chosen] = found.items[--found.count];
    }
    free(found.items);
    return true;
}

static bool rename_file(struct disk *interface, const char *from, const char *to,
                        struct error *error)
{
    struct sim_disk *disk = disk_of(interface);
    if (!admit(disk, SIM_RENAME, from, error)) {
        return false;
    }

    struct inode *inode = name_tree_find(&disk->names, from);
    if (inode == NULL || !name_tree_has_parent(&disk->names, to)) {
        return refuse(SIM_RENAME, from, ENOENT, error);
    }

    assert(!inode->is_folder);
    name_tree_change(&disk->names, from, to, inode);
    return true;
}

static bool remove_name(struct disk *interface, const char *path, struct error *error)
{
    struct sim_disk *disk = disk_of(interface);
    if (!admit(disk, SIM_REMOVE, path, error)) {
        return false;
    }

    struct inode *inode = name_tree_find(&disk->names, path);
    if (inode == NULL) {
        return true;
    }
    if (!inode->is_folder) {
        name_tree_change(&disk->names, path, NULL, inode);
        return true;
    }

    for (size_t i = 0; i < disk->names.visible.count; i++) {
        if (name_tree_within(path, disk->names.visible.items[i].path) != NULL) {
            return refuse(SIM_REMOVE, path, ENOTEMPTY, error);
        }
    }
    name_tree_wipe(&disk->names, path);
    return true;
}

struct disk sim_disk_calls(void)
{
    return (struct disk){
        .open = open_file,
        .close = close_file,
        .read = read_file,
        .read_cached = read_cached,
        .write = write_file,
        .sync = sync_file,
        .size = measure_file,
        .truncate = truncate_file,
        .allocate = allocate_file,
        .make_folder = make_folder,
        .sync_folder = sync_folder,
        .list = list_folder,
        .rename = rename_file,
        .remove = remove_name,
    };
}
