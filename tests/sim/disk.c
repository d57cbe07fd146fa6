#include "tests/sim/disk_state.h"

#include <stdio.h>
#include <stdlib.h>

struct sim_disk *sim_disk_new(uint64_t seed)
{
    struct sim_disk *disk = memory_new(1, sizeof *disk);
    disk->interface = sim_disk_calls();
    disk->random.state = seed;
    return disk;
}

static void require_closed(const struct sim_disk *disk)
{
    if (disk->files.count > 0) {
        (void)fprintf(stderr, "%s was left open\n", disk->files.items[0]->path);
        abort();
    }
}

void sim_disk_free(struct sim_disk *disk)
{
    require_closed(disk);
    name_tree_free(&disk->names);
    free(disk->files.items);
    free(disk);
}

struct disk *sim_disk_interface(struct sim_disk *disk)
{
    return &disk->interface;
}

struct sim_disk_settings *sim_disk_settings(struct sim_disk *disk)
{
    return &disk->settings;
}

void sim_disk_fail_after(struct sim_disk *disk, unsigned mask, uint64_t skip, uint64_t count)
{
    disk->failure = (struct fault_plan){mask, skip, count};
}

void sim_disk_kill(struct sim_disk *disk)
{
    disk->is_dead = true;
}

void sim_disk_kill_after(struct sim_disk *disk, unsigned mask, uint64_t skip)
{
    disk->death = (struct fault_plan){mask, skip, 1};
}

bool sim_disk_is_dead(const struct sim_disk *disk)
{
    return disk->is_dead;
}

void sim_disk_cut_power(struct sim_disk *disk, enum sim_loss loss)
{
    require_closed(disk);
    name_tree_cut_power(&disk->names, loss, &disk->random);
}

void sim_disk_revive(struct sim_disk *disk)
{
    disk->is_dead = false;
    disk->failure.count = 0;
    disk->death.count = 0;
}

bool sim_disk_flip_bit(struct sim_disk *disk, const char *path, uint64_t offset, unsigned bit)
{
    struct inode *inode = name_tree_find(&disk->names, path);
    if (inode == NULL || offset >= inode->cached.size) {
        return false;
    }

    inode_sync(inode);
    inode->cached.data[offset] ^= (uint8_t)(1U << bit);
    inode->durable.data[offset] ^= (uint8_t)(1U << bit);
    return true;
}

static struct inode *durable_inode(bool is_folder, struct slice bytes)
{
    struct inode *inode = inode_new(is_folder);
    buffer_put_slice(&inode->cached, bytes);
    buffer_put_slice(&inode->durable, bytes);
    return inode;
}

void sim_disk_set_file(struct sim_disk *disk, const char *path, struct slice bytes)
{
    /* Both arguments may be views of the file that goes. */
    struct inode *inode = durable_inode(false, bytes);
    char *name = memory_copy_text(path);

    name_tree_wipe(&disk->names, name);
    name_tree_set(&disk->names, name, inode);
    free(name);
}

void sim_disk_wipe(struct sim_disk *disk, const char *path)
{
    char *name = memory_copy_text(path);
    name_tree_wipe(&disk->names, name);
    free(name);
}

struct sim_disk *sim_disk_clone(const struct sim_disk *disk, uint64_t seed)
{
    struct sim_disk *clone = sim_disk_new(seed);
    for (size_t i = 0; i < disk->names.visible.count; i++) {
        const struct name *name = &disk->names.visible.items[i];
        name_tree_set(&clone->names, name->path,
                      durable_inode(name->inode->is_folder, buffer_slice(&name->inode->cached)));
    }
    return clone;
}

bool sim_disk_next_file(const struct sim_disk *disk, size_t *position, struct sim_file_view *view)
{
    while (*position < disk->names.visible.count) {
        const struct name *name = &disk->names.visible.items[(*position)++];
        if (!name->inode->is_folder) {
            *view = (struct sim_file_view){name->path, buffer_slice(&name->inode->cached),
                                           name->inode->reads};
            return true;
        }
    }
    return false;
}

bool sim_disk_view_file(const struct sim_disk *disk, const char *path, struct sim_file_view *view)
{
    for (size_t at = 0; sim_disk_next_file(disk, &at, view);) {
        if (strcmp(view->path, path) == 0) {
            return true;
        }
    }
    return false;
}

size_t sim_file_written_size(const struct sim_file_view *view)
{
    size_t size = view->bytes.size;
    while (size > 0 && view->bytes.data[size - 1] == 0) {
        size--;
    }
    return size;
}

static const char *find_in_table(const struct name_table *table, struct slice bytes)
{
    for (size_t i = 0; i < table->count; i++) {
        if (inode_holds(table->items[i].inode, bytes)) {
            return table->items[i].path;
        }
    }
    return NULL;
}

const char *sim_disk_find(const struct sim_disk *disk, struct slice bytes)
{
    const char *path = find_in_table(&disk->names.visible, bytes);
    if (path == NULL) {
        path = find_in_table(&disk->names.durable, bytes);
    }

    for (size_t i = 0; path == NULL && i < disk->names.changes.count; i++) {
        const struct name_change *change = &disk->names.changes.items[i];
        if (inode_holds(change->inode, bytes)) {
            path = change->to;
        }
    }
    return path;
}

uint64_t sim_disk_used_bytes(const struct sim_disk *disk)
{
    uint64_t used = 0;
    for (size_t i = 0; i < disk->names.visible.count; i++) {
        used += disk->names.visible.items[i].inode->cached.size;
    }

    for (size_t i = 0; i < disk->files.count; i++) {
        const struct inode *inode = disk->files.items[i]->inode;
        if (inode->visible_names == 0) {
            used += inode->cached.size / inode->open_files;
        }
    }
    return used;
}

uint64_t sim_disk_count(const struct sim_disk *disk, unsigned mask)
{
    uint64_t count = 0;
    for (unsigned operation = 0; operation < SIM_OPERATION_COUNT; operation++) {
        if ((mask & SIM_ONLY(operation)) != 0) {
            count += disk->counts[operation];
        }
    }
    return count;
}

uint64_t sim_disk_failure_count(const struct sim_disk *disk)
{
    return disk->failure_count;
}

void sim_disk_reset_counts(struct sim_disk *disk)
{
    memset(disk->counts, 0, sizeof disk->counts);
    disk->failure_count = 0;
    for (size_t i = 0; i < disk->names.visible.count; i++) {
        disk->names.visible.items[i].inode->reads = 0;
    }
}
