/* Allocation that cannot fail: without memory the process says so and aborts, which loses no
 * acknowledged write. Bound every size that comes from outside before it gets here. Release with
 * free(). */
#pragma once

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

#define CACHE_LINE 64

/* Zeroed. Never NULL, even for a size of 0. */
void *memory_new(size_t count, size_t size) __attribute__((returns_nonnull));

/* Like realloc: added bytes are not zeroed. */
void *memory_resize(void *old, size_t count, size_t size) __attribute__((returns_nonnull));

/* Zeroed cache lines, each on a line's boundary. Release them with memory_free_lines. */
void *memory_new_lines(size_t count) __attribute__((returns_nonnull));
void memory_free_lines(void *lines);

void *memory_copy(const void *bytes, size_t size) __attribute__((returns_nonnull));
char *memory_copy_text(const char *text) __attribute__((returns_nonnull));

/* Has the processor begin to load some bytes, of which there must be one at least. */
static inline void memory_prefetch(const void *bytes, size_t size)
{
    for (size_t offset = 0; offset < size - 1; offset += CACHE_LINE) {
        __builtin_prefetch((const char *)bytes + offset);
    }
    __builtin_prefetch((const char *)bytes + size - 1);

    /* Or GCC takes a function that only prefetches for one without effect, and drops its calls. */
    __asm__ volatile("");
}

/* A growing array: `LIST(struct thing) things = {0};`. Release it with free(things.items). */
#define LIST(type)                                                                                 \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count;                                                                              \
        size_t capacity;                                                                           \
    }

/* Returns `items`, moved if need be so that it has room for more than `count` of them. */
static inline void *memory_make_room(void *items, size_t count, size_t *capacity, size_t size)
{
    if (count < *capacity) {
        return items;
    }
    *capacity = count < 4 ? 4 : 2 * count;
    return memory_resize(items, *capacity, size);
}

/* Appends a value, which must not refer to the list itself. */
#define LIST_PUSH(list, ...)                                                                       \
    ((list).items =                                                                                \
         memory_make_room((list).items, (list).count, &(list).capacity, sizeof *(list).items),     \
     (list).items[(list).count++] = __VA_ARGS__)
