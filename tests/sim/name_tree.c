#include "tests/sim/name_tree.h"

#include "base/hash.h"

#include <stdlib.h>

static struct name *table_find(const struct name_table *table, const char *path)
{
    uint64_t hash = checksum(slice_of_text(path), 0);
    for (size_t i = 0; i < table->count; i++) {
        if (table->items[i].hash == hash && strcmp(table->items[i].path, path) == 0) {
            return &table->items[i];
        }
    }
    return NULL;
}

static void table_drop(struct name_tree *tree, struct name_table *table, struct name *name)
{
    if (table == &tree->visible) {
        name->inode->visible_names--;
    }
    inode_release(name->inode);
    free(name->path);

    table->count--;
    memmove(name, name + 1, (size_t)(table->items + table->count - name) * sizeof *name);
}

static void table_set(struct name_tree *tree, struct name_table *table, const char *path,
                      struct inode *inode)
{
    struct name added = {memory_copy_text(path), checksum(slice_of_text(path), 0),
                         inode_hold(inode)};
    if (table == &tree->visible) {
        inode->visible_names++;
    }

    struct name *old = table_find(table, path);
    if (old != NULL) {
        table_drop(tree, table, old);
    }
    LIST_PUSH(*table, added);
}

static void table_apply(struct name_tree *tree, struct name_table *table,
                        const struct name_change *change)
{
    struct name *old = change->from == NULL ? NULL : table_find(table, change->from);
    if (old != NULL) {
        table_drop(tree, table, old);
    }
    if (change->to != NULL) {
        table_set(tree, table, change->to, change->inode);
    }
}

static bool is_at_or_below(const char *top, const char *path)
{
    size_t size = strlen(top);
    return size == 0 || (strncmp(top, path, size) == 0 && (path[size] == '/' || path[size] == 0));
}

static void table_wipe(struct name_tree *tree, struct name_table *table, const char *path)
{
    for (size_t i = table->count; i > 0; i--) {
        if (is_at_or_below(path, table->items[i - 1].path)) {
            table_drop(tree, table, &table->items[i - 1]);
        }
    }
}

static const char *change_path(const struct name_change *change)
{
    return change->to != NULL ? change->to : change->from;
}

static void change_free(struct name_change *change)
{
    inode_release(change->inode);
    free(change->from);
    free(change->to);
}

void name_tree_free(struct name_tree *tree)
{
    name_tree_wipe(tree, "");
    free(tree->visible.items);
    free(tree->durable.items);
    free(tree->changes.items);
}

struct inode *name_tree_find(const struct name_tree *tree, const char *path)
{
    const struct name *name = table_find(&tree->visible, path);
    return name == NULL ? NULL : name->inode;
}

const char *name_tree_within(const char *folder, const char *path)
{
    size_t size = strlen(folder);
    if (strncmp(folder, path, size) != 0 || path[size] != '/') {
        return NULL;
    }
    return strchr(path + size + 1, '/') == NULL ? path + size + 1 : NULL;
}

bool name_tree_has_parent(const struct name_tree *tree, const char *path)
{
    const char *slash = strrchr(path, '/');
    if (slash == NULL || slash == path) {
        return true;
    }

    char *parent = memory_copy_text(path);
    parent[slash - path] = 0;
    const struct inode *inode = name_tree_find(tree, parent);
    free(parent);
    return inode != NULL && inode->is_folder;
}

void name_tree_change(struct name_tree *tree, const char *from, const char *to, struct inode *inode)
{
    struct name_change change = {
        .from = from == NULL ? NULL : memory_copy_text(from),
        .to = to == NULL ? NULL : memory_copy_text(to),
        .inode = inode_hold(inode),
    };
    table_apply(tree, &tree->visible, &change);
    LIST_PUSH(tree->changes, change);
}

void name_tree_set(struct name_tree *tree, const char *path, struct inode *inode)
{
    table_set(tree, &tree->visible, path, inode);
    table_set(tree, &tree->durable, path, inode);
}

void name_tree_wipe(struct name_tree *tree, const char *path)
{
    size_t kept = 0;
    for (size_t i = 0; i < tree->changes.count; i++) {
        struct name_change *change = &tree->changes.items[i];
        if (is_at_or_below(path, change_path(change))) {
            change_free(change);
        } else {
            tree->changes.items[kept++] = *change;
        }
    }
    tree->changes.count = kept;

    table_wipe(tree, &tree->visible, path);
    table_wipe(tree, &tree->durable, path);
}

void name_tree_sync(struct name_tree *tree, const char *folder)
{
    size_t kept = 0;
    for (size_t i = 0; i < tree->changes.count; i++) {
        struct name_change *change = &tree->changes.items[i];
        if (name_tree_within(folder, change_path(change)) != NULL) {
            table_apply(tree, &tree->durable, change);
            change_free(change);
        } else {
            tree->changes.items[kept++] = *change;
        }
    }
    tree->changes.count = kept;
}

void name_tree_cut_power(struct name_tree *tree, enum sim_loss loss, struct sim_random *random)
{
    for (size_t i = 0; i < tree->changes.count; i++) {
        if (loss == SIM_LOSE_NONE || (loss == SIM_LOSE_SOME && sim_random_chance(random, 50))) {
            table_apply(tree, &tree->durable, &tree->changes.items[i]);
        }
        change_free(&tree->changes.items[i]);
    }
    tree->changes.count = 0;

    table_wipe(tree, &tree->visible, "");
    for (size_t i = 0; i < tree->durable.count; i++) {
        const struct name *name = &tree->durable.items[i];
        inode_cut_power(name->inode, loss, random);
        table_set(tree, &tree->visible, name->path, name->inode);
    }
}
