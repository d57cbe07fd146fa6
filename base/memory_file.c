#include "base/memory_file.h"

#include "base/memory.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct content {
    atomic_size_t references;
    pthread_mutex_t lock; /* guards the rest */
    struct buffer written;
    uint64_t size; /* what lies past `written` is zeros */
};

struct memory_file {
    struct content *content;
    bool writable;
    char *path;
};

static struct memory_file *file_of(struct file *file)
{
    return (struct memory_file *)file;
}

struct content *content_new(void)
{
    struct content *content = memory_new(1, sizeof *content);
    content->references = 1;
    pthread_mutex_init(&content->lock, NULL);
    return content;
}

void content_retain(struct content *content)
{
    atomic_fetch_add(&content->references, 1);
}

void content_release(struct content *content)
{
    if (content != NULL && atomic_fetch_sub(&content->references, 1) == 1) {
        pthread_mutex_destroy(&content->lock);
        buffer_free(&content->written);
        free(content);
    }
}

static void memory_close(struct file *file)
{
    content_release(file_of(file)->content);
    free(file_of(file)->path);
    free(file);
}

static bool memory_read_cached(struct file *file, uint64_t offset, void *into, size_t size)
{
    struct content *content = file_of(file)->content;
    if (size == 0) {
        return true;
    }

    pthread_mutex_lock(&content->lock);
    bool within = offset <= content->size && size <= content->size - offset;
    if (within) {
        size_t stored = 0;
        if (offset < content->written.size) {
            stored = MIN(size, content->written.size - offset);
            memcpy(into, content->written.data + offset, stored);
        }
        memset((uint8_t *)into + stored, 0, size - stored);
    }
    pthread_mutex_unlock(&content->lock);
    return within;
}

static bool memory_read(struct file *file, uint64_t offset, void *into, size_t size,
                        struct error *error)
{
    return memory_read_cached(file, offset, into, size) ||
           error_set(error, ERROR_DAMAGED, "%s ends before byte %" PRIu64, file_of(file)->path,
                     offset + size);
}

/* Returns the content locked, or NULL. */
static struct content *begin_change(struct file *file, struct error *error)
{
    if (!file_of(file)->writable) {
        error_set_errno(error, EBADF, "cannot write %s", file_of(file)->path);
        return NULL;
    }
    pthread_mutex_lock(&file_of(file)->content->lock);
    return file_of(file)->content;
}

static bool memory_write(struct file *file, uint64_t offset, struct slice bytes,
                         struct error *error)
{
    if (bytes.size == 0) {
        return true;
    }
    struct content *content = begin_change(file, error);
    if (content == NULL) {
        return false;
    }

    struct buffer *written = &content->written;
    size_t end = offset + bytes.size;
    size_t growth = end > written->size ? end - written->size : 0;
    size_t gap = offset > written->size ? offset - written->size : 0;
    memset(buffer_reserve(written, growth), 0, gap);
    written->size += growth;
    memcpy(written->data + offset, bytes.data, bytes.size);
    content->size = MAX(content->size, end);

    pthread_mutex_unlock(&content->lock);
    return true;
}

static bool memory_sync(struct file *file, struct error *error)
{
    (void)file;
    (void)error;
    return true;
}

static bool memory_size(struct file *file, uint64_t *size, struct error *error)
{
    (void)error;
    struct content *content = file_of(file)->content;
    pthread_mutex_lock(&content->lock);
    *size = content->size;
    pthread_mutex_unlock(&content->lock);
    return true;
}

static bool memory_truncate(struct file *file, uint64_t size, struct error *error)
{
    struct content *content = begin_change(file, error);
    if (content == NULL) {
        return false;
    }
    if (size < content->written.size) {
        content->written =
            (struct buffer){memory_resize(content->written.data, size, 1), size, size};
    }
    content->size = size;
    pthread_mutex_unlock(&content->lock);
    return true;
}

static bool memory_allocate(struct file *file, uint64_t size, struct error *error)
{
    struct content *content = begin_change(file, error);
    if (content == NULL) {
        return false;
    }
    content->size = MAX(content->size, size);
    pthread_mutex_unlock(&content->lock);
    return true;
}

struct file *memory_file_open(struct content *content, const char *path, enum open_mode mode)
{
    struct memory_file *file = memory_new(1, sizeof *file);
    *file = (struct memory_file){content, mode != OPEN_READ, memory_copy_text(path)};
    if (mode == OPEN_CREATE) {
        struct error impossible;
        memory_truncate((struct file *)file, 0, &impossible);
    }
    return (struct file *)file;
}

void memory_file_install_calls(struct disk *disk)
{
    disk->close = memory_close;
    disk->read = memory_read;
    disk->read_cached = memory_read_cached;
    disk->write = memory_write;
    disk->sync = memory_sync;
    disk->size = memory_size;
    disk->truncate = memory_truncate;
    disk->allocate = memory_allocate;
}
