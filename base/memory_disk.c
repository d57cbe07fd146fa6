#include "base/memory_disk.h"

#include "base/memory.h"
#include "base/memory_file.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>

struct entry {
    char *path;              /* normalized */
    struct content *content; /* NULL for a folder */
};

struct memory_disk {
    struct disk disk;
    pthread_mutex_t lock;
    LIST(struct entry) entries;
};

/* Spells a path as "/a/b", and the root as "". Fails if it, or a name in it, is too long. */
static bool normalize(const char *path, struct path *normal)
{
    size_t length = 0;
    while (*path != '\0') {
        size_t size = strcspn(path, "/");
        if (size > NAME_MAX || length + size + 1 >= PATH_SIZE) {
            return false;
        }
        if (size > 1 || (size == 1 && path[0] != '.')) {
            normal->text[length++] = '/';
            memcpy(normal->text + length, path, size);
            length += size;
        }
        path += size + strspn(path + size, "/");
    }
    normal->text[length] = '\0';
    return true;
}

static struct entry *find(struct memory_disk *disk, const char *path, size_t length)
{
    for (size_t i = 0; i < disk->entries.count; i++) {
        struct entry *entry = &disk->entries.items[i];
        if (strncmp(entry->path, path, length) == 0 && entry->path[length] == '\0') {
            return entry;
        }
    }
    return NULL;
}

/* What follows "folder/" in a path, or NULL if the path is not below the folder. */
static const char *below(const char *folder, const char *path)
{
    size_t length = strlen(folder);
    return strncmp(path, folder, length) == 0 && path[length] == '/' ? path + length + 1 : NULL;
}

static bool has_children(struct memory_disk *disk, const char *folder)
{
    for (size_t i = 0; i < disk->entries.count; i++) {
        if (below(folder, disk->entries.items[i].path) != NULL) {
            return true;
        }
    }
    return false;
}

/* The functions from here to `finish` need the disk's lock, and return 0 or an errno value. */

static int check_folder(const struct entry *entry)
{
    if (entry == NULL) {
        return ENOENT;
    }
    return entry->content == NULL ? 0 : ENOTDIR;
}

/* Where a path leads, in a folder that exists. */
struct place {
    struct path path;
    struct entry *entry; /* NULL if nothing is there */
};

static int locate(struct memory_disk *disk, const char *path, struct place *place)
{
    place->entry = NULL;
    if (!normalize(path, &place->path)) {
        return ENAMETOOLONG;
    }
    const char *text = place->path.text;
    place->entry = find(disk, text, strlen(text));
    if (place->entry != NULL) {
        return 0;
    }
    return check_folder(find(disk, text, (size_t)(strrchr(text, '/') - text)));
}

static int open_content(struct memory_disk *disk, const char *path, enum open_mode mode,
                        struct content **content)
{
    struct place place;
    int failure = locate(disk, path, &place);
    if (failure != 0) {
        return failure;
    }

    if (place.entry != NULL) {
        *content = place.entry->content;
    } else if (mode == OPEN_CREATE) {
        *content = content_new();
        LIST_PUSH(disk->entries, (struct entry){memory_copy_text(place.path.text), *content});
    } else {
        return ENOENT;
    }

    if (*content == NULL) {
        return EISDIR;
    }
    content_retain(*content);
    return 0;
}

static int make_folders(struct memory_disk *disk, const char *path)
{
    struct path normal;
    if (!normalize(path, &normal)) {
        return ENAMETOOLONG;
    }
    for (size_t length = 0; normal.text[length] != '\0';) {
        length += 1 + strcspn(normal.text + length + 1, "/");
        const struct entry *entry = find(disk, normal.text, length);
        if (entry == NULL) {
            char *prefix = memory_copy(normal.text, length + 1);
            prefix[length] = '\0';
            LIST_PUSH(disk->entries, (struct entry){.path = prefix});
        } else if (entry->content != NULL) {
            return ENOTDIR;
        }
    }
    return 0;
}

static int list_folder(struct memory_disk *disk, const char *path, disk_name_fn visit,
                       void *context)
{
    struct place place;
    int failure = locate(disk, path, &place);
    if (failure == 0) {
        failure = check_folder(place.entry);
    }
    for (size_t i = 0; failure == 0 && visit != NULL && i < disk->entries.count; i++) {
        const char *name = below(place.path.text, disk->entries.items[i].path);
        if (name != NULL && strchr(name, '/') == NULL) {
            visit(context, name);
        }
    }
    return failure;
}

static int remove_entry(struct memory_disk *disk, struct entry *entry)
{
    if (entry->path[0] == '\0' || has_children(disk, entry->path)) {
        return ENOTEMPTY;
    }
    content_release(entry->content);
    free(entry->path);
    *entry = disk->entries.items[--disk->entries.count];
    return 0;
}

static int move_entries(struct memory_disk *disk, const char *from, const char *to)
{
    struct place source;
    struct place target;
    int failure = locate(disk, from, &source);
    if (failure == 0) {
        failure = source.entry == NULL ? ENOENT : locate(disk, to, &target);
    }
    if (failure != 0 || source.entry == target.entry) {
        return failure;
    }
    if (below(source.path.text, target.path.text) != NULL) {
        return EINVAL;
    }

    if (target.entry != NULL) {
        if ((source.entry->content == NULL) != (target.entry->content == NULL)) {
            return target.entry->content == NULL ? EISDIR : ENOTDIR;
        }
        failure = remove_entry(disk, target.entry);
    }
    for (size_t i = 0; failure == 0 && i < disk->entries.count; i++) {
        char **path = &disk->entries.items[i].path;
        if (strcmp(*path, source.path.text) == 0 || below(source.path.text, *path) != NULL) {
            struct buffer moved = {0};
            buffer_printf(&moved, "%s%s", target.path.text, *path + strlen(source.path.text));
            free(*path);
            *path = (char *)moved.data;
        }
    }
    return failure;
}

static bool finish(struct disk *disk, int failure, const char *verb, const char *path,
                   struct error *error)
{
    pthread_mutex_unlock(&((struct memory_disk *)disk)->lock);
    return failure == 0 || error_set_errno(error, failure, "cannot %s %s", verb, path);
}

static struct memory_disk *lock(struct disk *disk)
{
    struct memory_disk *self = (struct memory_disk *)disk;
    pthread_mutex_lock(&self->lock);
    return self;
}

static struct file *memory_open(struct disk *disk, const char *path, enum open_mode mode,
                                struct error *error)
{
    struct content *content = NULL;
    if (!finish(disk, open_content(lock(disk), path, mode, &content), "open", path, error)) {
        return NULL;
    }
    return memory_file_open(content, path, mode);
}

static bool memory_make_folder(struct disk *disk, const char *path, struct error *error)
{
    return finish(disk, make_folders(lock(disk), path), "make the folder", path, error);
}

static bool memory_sync_folder(struct disk *disk, const char *path, struct error *error)
{
    return finish(disk, list_folder(lock(disk), path, NULL, NULL), "sync the folder", path, error);
}

static bool memory_list(struct disk *disk, const char *path, disk_name_fn visit, void *context,
                        struct error *error)
{
    return finish(disk, list_folder(lock(disk), path, visit, context), "list", path, error);
}

static bool memory_rename(struct disk *disk, const char *from, const char *to, struct error *error)
{
    return finish(disk, move_entries(lock(disk), from, to), "rename", from, error);
}

static bool memory_remove(struct disk *disk, const char *path, struct error *error)
{
    struct memory_disk *self = lock(disk);
    struct place place;
    int failure = locate(self, path, &place);
    if (place.entry != NULL) {
        failure = remove_entry(self, place.entry);
    }
    return finish(disk, failure == ENOENT ? 0 : failure, "remove", path, error);
}

struct disk *memory_disk_new(void)
{
    struct memory_disk *self = memory_new(1, sizeof *self);
    self->disk = (struct disk){
        .open = memory_open,
        .make_folder = memory_make_folder,
        .sync_folder = memory_sync_folder,
        .list = memory_list,
        .rename = memory_rename,
        .remove = memory_remove,
    };
    memory_file_install_calls(&self->disk);
    pthread_mutex_init(&self->lock, NULL);
    LIST_PUSH(self->entries, (struct entry){.path = memory_copy_text("")});
    return &self->disk;
}

void memory_disk_free(struct disk *disk)
{
    struct memory_disk *self = (struct memory_disk *)disk;
    if (self == NULL) {
        return;
    }
    for (size_t i = 0; i < self->entries.count; i++) {
        content_release(self->entries.items[i].content);
        free(self->entries.items[i].path);
    }
    pthread_mutex_destroy(&self->lock);
    free(self->entries.items);
    free(self);
}
