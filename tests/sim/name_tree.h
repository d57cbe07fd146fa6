/* The names on a simulated disk: those that a reader sees, those that are durable, and the changes
 * between the two. A zeroed tree is empty. */
#pragma once

#include "tests/sim/inode.h"

struct name {
    char *path;
    uint64_t hash;
    struct inode *inode;
};

struct name_table {
    struct name *items;
    size_t count;
    size_t capacity;
};

/* A file that was made (`to` only), removed (`from` only) or renamed. */
struct name_change {
    char *from;
    char *to;
    struct inode *inode;
};

struct name_tree {
    struct name_table visible;
    struct name_table durable;
    LIST(struct name_change) changes;
};

void name_tree_free(struct name_tree *tree);

/* What a reader finds at a path, or NULL. */
struct inode *name_tree_find(const struct name_tree *tree, const char *path);

/* The name of `path` within `folder`, or NULL if it is not directly in it. */
const char *name_tree_within(const char *folder, const char *path);

/* Whether the folder of `path` exists. */
bool name_tree_has_parent(const struct name_tree *tree, const char *path);

/* Either path may be NULL, as in a name_change. */
void name_tree_change(struct name_tree *tree, const char *from, const char *to,
                      struct inode *inode);

/* These two are durable at once. Wiping takes all below the path too. */
void name_tree_set(struct name_tree *tree, const char *path, struct inode *inode);
void name_tree_wipe(struct name_tree *tree, const char *path);

void name_tree_sync(struct name_tree *tree, const char *folder);
void name_tree_cut_power(struct name_tree *tree, enum sim_loss loss, struct sim_random *random);
