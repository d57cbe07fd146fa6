#include "base/error.h"

#include "base/memory.h"
#include "base/slice.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#define SEPARATOR ": "
#define ELLIPSIS "..."
#define CONTEXT_SIZE_MIN ((size_t)128)
#define ERRNO_TEXT_SIZE 128

static const char *const CODE_NAMES[] = {
    [ERROR_NONE] = "none",
    [ERROR_INVALID] = "invalid",
    [ERROR_NOT_FOUND] = "not-found",
    [ERROR_TOO_LARGE] = "too-large",
    [ERROR_FULL] = "full",
    [ERROR_IO] = "io",
    [ERROR_DAMAGED] = "damaged",
    [ERROR_BUSY] = "busy",
    [ERROR_UNSUPPORTED] = "unsupported",
    [ERROR_UNREACHABLE] = "unreachable",
};

/* Marks a text whose whole `length` did not fit in `size`. The cut falls between characters,
 * because a message may end up in JSON. */
static void mark_if_cut(char *text, size_t size, int length)
{
    if ((size_t)length < size) {
        return;
    }
    size_t end = size - sizeof ELLIPSIS;
    while (end > 0 && ((uint8_t)text[end] & 0xc0) == 0x80) {
        end--;
    }
    memcpy(text + end, ELLIPSIS, sizeof ELLIPSIS);
}

/* A long context is cut before the cause is. Either may point into the message. */
__attribute__((format(printf, 3, 0))) static void compose(struct error *error, const char *cause,
                                                          const char *format, va_list arguments)
{
    char context[ERROR_MESSAGE_SIZE];
    size_t taken = MIN(strlen(SEPARATOR) + strlen(cause), sizeof context - CONTEXT_SIZE_MIN);
    size_t room = sizeof context - taken;
    mark_if_cut(context, room, vsnprintf(context, room, format, arguments));

    char message[ERROR_MESSAGE_SIZE];
    int length = snprintf(message, sizeof message, "%s" SEPARATOR "%s", context, cause);
    mark_if_cut(message, sizeof message, length);
    memcpy(error->message, message, strlen(message) + 1);
}

static enum error_code code_of_errno(int errno_value)
{
    switch (errno_value) {
    case ENOENT:
        return ERROR_NOT_FOUND;
    case ENOSPC:
    case EDQUOT:
    case EFBIG:
        return ERROR_FULL;
    default:
        return ERROR_IO;
    }
}

bool error_set(struct error *error, enum error_code code, const char *format, ...)
{
    char message[ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    mark_if_cut(message, sizeof message, vsnprintf(message, sizeof message, format, arguments));
    va_end(arguments);

    memcpy(error->message, message, strlen(message) + 1);
    error->code = code;
    return false;
}

bool error_set_errno(struct error *error, int errno_value, const char *format, ...)
{
    char text[ERRNO_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    compose(error, strerror_r(errno_value, text, sizeof text), format, arguments);
    va_end(arguments);

    error->code = code_of_errno(errno_value);
    return false;
}

bool error_wrap(struct error *error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    compose(error, error->message, format, arguments);
    va_end(arguments);
    return false;
}

const char *error_code_name(enum error_code code)
{
    return (size_t)code < COUNT_OF(CODE_NAMES) ? CODE_NAMES[code] : "unknown";
}
