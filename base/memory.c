#include "base/memory.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void *must_have(void *memory, size_t count, size_t size)
{
    if (memory == NULL) {
        fprintf(stderr, "tombship: out of memory for %zu items of %zu bytes\n", count, size);
        abort();
    }
    return memory;
}

void *memory_new(size_t count, size_t size)
{
    bool empty = count == 0 || size == 0;
    return must_have(empty ? calloc(1, 1) : calloc(count, size), count, size);
}

void *memory_resize(void *old, size_t count, size_t size)
{
    bool empty = count == 0 || size == 0;
    return must_have(empty ? realloc(old, 1) : reallocarray(old, count, size), count, size);
}

/* They are aligned inside a plain allocation, whose address is kept just before them:
 * aligned_alloc fragments the heap badly when a thousand tables grow. */
void *memory_new_lines(size_t count)
{
    char *memory = memory_new(count + 1, CACHE_LINE);
    char *lines = memory + CACHE_LINE - (uintptr_t)memory % CACHE_LINE;
    memcpy(lines - sizeof memory, &memory, sizeof memory);
    return lines;
}

void memory_free_lines(void *lines)
{
    if (lines != NULL) {
        char *memory;
        memcpy(&memory, (char *)lines - sizeof memory, sizeof memory);
        free(memory);
    }
}

void *memory_copy(const void *bytes, size_t size)
{
    void *copy = memory_resize(NULL, size, 1);
    if (size > 0) {
        memcpy(copy, bytes, size);
    }
    return copy;
}

char *memory_copy_text(const char *text)
{
    return memory_copy(text, strlen(text) + 1);
}
