#include "tests/sim/inode.h"

#include <stdlib.h>

#define SECTOR_SIZE 512

enum fate {
    FATE_KEPT,
    FATE_DROPPED,
    FATE_TORN,
    FATE_COUNT,
};

struct inode *inode_new(bool is_folder)
{
    struct inode *inode = memory_new(1, sizeof *inode);
    inode->is_folder = is_folder;
    return inode;
}

struct inode *inode_hold(struct inode *inode)
{
    inode->references++;
    return inode;
}

void inode_release(struct inode *inode)
{
    if (--inode->references > 0) {
        return;
    }

    buffer_free(&inode->cached);
    buffer_free(&inode->durable);
    buffer_free(&inode->journal);
    free(inode->changes.items);
    free(inode);
}

static void resize(struct buffer *image, uint64_t size)
{
    if (size > image->size) {
        size_t extra = size - image->size;
        memset(buffer_reserve(image, extra), 0, extra);
    }
    image->size = size;
}

static void overwrite(struct buffer *image, uint64_t offset, const uint8_t *bytes, size_t size)
{
    resize(image, MAX(image->size, offset + size));
    memcpy(image->data + offset, bytes, size);
}

void inode_write(struct inode *inode, uint64_t offset, struct slice bytes)
{
    if (bytes.size == 0) {
        return;
    }

    overwrite(&inode->cached, offset, bytes.data, bytes.size);
    LIST_PUSH(inode->changes, (struct inode_change){.offset = offset,
                                                    .size = bytes.size,
                                                    .journal_offset = inode->journal.size});
    buffer_put_slice(&inode->journal, bytes);
}

void inode_resize(struct inode *inode, uint64_t size)
{
    resize(&inode->cached, size);
    LIST_PUSH(inode->changes, (struct inode_change){.is_resize = true, .offset = size});
}

static void keep(struct inode *inode, const struct inode_change *change)
{
    if (change->is_resize) {
        resize(&inode->durable, change->offset);
        return;
    }
    overwrite(&inode->durable, change->offset, inode->journal.data + change->journal_offset,
              change->size);
}

/* Keeps some sectors of a write. The size follows all of the write, the kept part, or none. */
static void tear(struct inode *inode, const struct inode_change *change, struct sim_random *random)
{
    uint64_t old_size = inode->durable.size;
    uint64_t end = change->offset + change->size;
    unsigned kept_percent = (unsigned)sim_random_below(random, 100);

    for (uint64_t start = change->offset; start < end;) {
        uint64_t stop = MIN(end, (start / SECTOR_SIZE + 1) * SECTOR_SIZE);
        if (sim_random_chance(random, kept_percent)) {
            size_t from = change->journal_offset + (start - change->offset);
            overwrite(&inode->durable, start, inode->journal.data + from, stop - start);
        }
        start = stop;
    }

    const uint64_t sizes[] = {MAX(old_size, end), inode->durable.size, old_size};
    resize(&inode->durable, sizes[sim_random_below(random, COUNT_OF(sizes))]);
}

static enum fate choose_fate(enum sim_loss loss, struct sim_random *random)
{
    if (loss == SIM_LOSE_SOME) {
        return (enum fate)sim_random_below(random, FATE_COUNT);
    }
    return loss == SIM_LOSE_ALL ? FATE_DROPPED : FATE_KEPT;
}

static void settle(struct inode *inode, const struct inode_change *change, enum fate fate,
                   struct sim_random *random)
{
    if (fate == FATE_KEPT) {
        keep(inode, change);
    } else if (fate == FATE_TORN && !change->is_resize) {
        tear(inode, change, random);
    }
}

static void forget_changes(struct inode *inode)
{
    inode->changes.count = 0;
    inode->journal.size = 0;
}

void inode_sync(struct inode *inode)
{
    for (size_t i = 0; i < inode->changes.count; i++) {
        keep(inode, &inode->changes.items[i]);
    }

    /* Writes that a failed sync forgot leave a hole. */
    resize(&inode->durable, inode->cached.size);
    forget_changes(inode);
}

void inode_fail_sync(struct inode *inode, enum sim_loss loss, struct sim_random *random)
{
    if (loss == SIM_LOSE_NONE || (loss == SIM_LOSE_SOME && sim_random_chance(random, 25))) {
        return;
    }

    /* As in Linux, the pages count as clean whether or not they reached the device. */
    for (size_t i = 0; i < inode->changes.count; i++) {
        const struct inode_change *change = &inode->changes.items[i];
        settle(inode, change, change->is_resize ? FATE_KEPT : choose_fate(loss, random), random);
    }
    forget_changes(inode);
}

void inode_cut_power(struct inode *inode, enum sim_loss loss, struct sim_random *random)
{
    for (size_t i = 0; i < inode->changes.count; i++) {
        settle(inode, &inode->changes.items[i], choose_fate(loss, random), random);
    }
    forget_changes(inode);

    inode->cached.size = 0;
    buffer_put_slice(&inode->cached, buffer_slice(&inode->durable));
}

static bool contains(const struct buffer *image, struct slice bytes)
{
    return image->size > 0 && memmem(image->data, image->size, bytes.data, bytes.size) != NULL;
}

bool inode_holds(const struct inode *inode, struct slice bytes)
{
    return contains(&inode->cached, bytes) || contains(&inode->durable, bytes) ||
           contains(&inode->journal, bytes);
}
