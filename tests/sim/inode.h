/* The content of one simulated file: what a reader sees, what is durable, and the changes between
 * the two. */
#pragma once

#include "base/memory.h"
#include "tests/sim/disk.h"
#include "tests/sim/random.h"

struct inode_change {
    bool is_resize;
    uint64_t offset; /* of a resize, the new size */
    size_t size;
    size_t journal_offset;
};

struct inode {
    struct buffer cached;
    struct buffer durable;
    LIST(struct inode_change) changes;
    struct buffer journal; /* the bytes of the changes */

    bool is_folder;
    size_t references; /* names of every kind, and open files */
    size_t visible_names;
    size_t open_files;
    uint64_t reads;
};

/* It has no reference yet. */
struct inode *inode_new(bool is_folder);
struct inode *inode_hold(struct inode *inode);
void inode_release(struct inode *inode);

void inode_write(struct inode *inode, uint64_t offset, struct slice bytes);
void inode_resize(struct inode *inode, uint64_t size);
void inode_sync(struct inode *inode);
void inode_fail_sync(struct inode *inode, enum sim_loss loss, struct sim_random *random);
void inode_cut_power(struct inode *inode, enum sim_loss loss, struct sim_random *random);

/* Whether the bytes are in it, or could be after a power cut. */
bool inode_holds(const struct inode *inode, struct slice bytes);
