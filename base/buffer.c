#include "base/buffer.h"

#include "base/memory.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define CAPACITY_MIN ((size_t)64)

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

void buffer_grow(struct buffer *buffer, size_t extra)
{
    assert(extra <= SIZE_MAX - buffer->size);

    size_t doubled = MAX(2 * buffer->capacity, CAPACITY_MIN);
    buffer->capacity = MAX(buffer->size + extra, doubled);
    buffer->data = memory_resize(buffer->data, buffer->capacity, 1);
}

void buffer_consume(struct buffer *buffer, size_t size)
{
    assert(size <= buffer->size);

    buffer->size -= size;
    if (size > 0 && buffer->size > 0) {
        memmove(buffer->data, buffer->data + size, buffer->size);
    }
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    for (size_t needed = 1;;) {
        char *end = (char *)buffer_reserve(buffer, needed);
        size_t room = buffer->capacity - buffer->size;

        va_list arguments;
        va_start(arguments, format);
        int length = vsnprintf(end, room, format, arguments);
        va_end(arguments);
        assert(length >= 0);

        needed = (size_t)length + 1;
        if (needed <= room) {
            buffer->size += (size_t)length;
            return;
        }
    }
}
