#include "cli/folder.h"

#include "config/config.h"

#include <stdlib.h>

static void add_name(void *context, const char *name)
{
    struct folder_names *names = context;

    LIST_PUSH(names->list, memory_copy_text(name));
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

bool folder_list(struct disk *disk, const char *folder, struct folder_names *names,
                 struct error *error)
{
    *names = (struct folder_names){0};
    if (!disk->list(disk, folder, add_name, names, error)) {
        return false;
    }

    if (names->list.count > 0) {
        qsort(names->list.items, names->list.count, sizeof(char *), compare_names);
    }
    return true;
}

void folder_names_free(struct folder_names *names)
{
    for (size_t i = 0; i < names->list.count; i++) {
        free(names->list.items[i]);
    }
    free(names->list.items);
}

bool folder_holds(struct disk *disk, const char *folder, const char *name)
{
    struct folder_names names;
    struct error ignored;
    bool found = false;

    folder_list(disk, folder, &names, &ignored);
    for (size_t i = 0; !found && i < names.list.count; i++) {
        found = strcmp(names.list.items[i], name) == 0;
    }
    folder_names_free(&names);
    return found;
}

bool folder_check_empty(struct disk *disk, const char *folder, struct error *error)
{
    struct folder_names names;
    bool is_empty = folder_list(disk, folder, &names, error);

    for (size_t i = 0; is_empty && i < names.list.count; i++) {
        if (strcmp(names.list.items[i], "lost+found") != 0) {
            is_empty = error_set(error, ERROR_BUSY,
                                 "%s is not empty (it holds %s); move it away, or name another "
                                 "folder",
                                 folder, names.list.items[i]);
        }
    }
    folder_names_free(&names);
    return is_empty;
}

struct folder_lock *folder_claim(struct disk *disk, const char *folder, struct error *error)
{
    return disk->make_folder(disk, folder, error) ? system_lock_folder(folder, error) : NULL;
}

struct path folder_of_namespaces(const char *folder)
{
    return path_join(folder, NAMESPACES_FOLDER);
}

struct path folder_of_namespace(const char *folder, const char *name)
{
    return path_join(folder_of_namespaces(folder).text, name);
}

typedef bool (*remove_fn)(struct disk *disk, const char *path, struct error *error);

static bool remove_folder(struct disk *disk, const char *folder, remove_fn remove_entry,
                          struct error *error)
{
    /* This takes away a symbolic link, so that the listing below never follows one. */
    if (disk->remove(disk, folder, error)) {
        return true;
    }

    struct folder_names names;
    bool removed = folder_list(disk, folder, &names, error);
    for (size_t i = 0; removed && i < names.list.count; i++) {
        removed = remove_entry(disk, path_join(folder, names.list.items[i]).text, error);
    }
    folder_names_free(&names);
    return removed && disk->remove(disk, folder, error);
}

static bool remove_namespace(struct disk *disk, const char *folder, struct error *error)
{
    return remove_folder(disk, folder, disk->remove, error);
}

bool folder_remove_namespaces(struct disk *disk, const char *folder, struct error *error)
{
    return remove_folder(disk, folder_of_namespaces(folder).text, remove_namespace, error) &&
           disk->sync_folder(disk, folder, error);
}
