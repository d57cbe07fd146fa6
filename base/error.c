#include "base/error.h"

#include "base/memory.h"
#include "base/slice.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#undef error_set
#undef error_set_errno
#undef error_wrap

#define SEPARATOR ": "
#define ELLIPSIS "..."
#define CONTEXT_SIZE (10 * KIB) /* two paths and some words */
#define HEAD_SIZE 160
#define TAIL_SIZE (ERROR_MESSAGE_SIZE - HEAD_SIZE - sizeof ELLIPSIS)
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

static bool is_within_character(char byte)
{
    return ((uint8_t)byte & 0xc0) == 0x80;
}

/* A long text loses its middle, since the thing comes first and the cause last. The cuts fall
 * between characters, because a message may end up in JSON. */
static void set_message(struct error *error, const char *text)
{
    size_t length = strlen(text);
    if (length < sizeof error->message) {
        memcpy(error->message, text, length + 1);
        return;
    }

    int head_size = HEAD_SIZE;
    while (head_size > 0 && is_within_character(text[head_size])) {
        head_size--;
    }
    const char *tail = text + length - TAIL_SIZE;
    while (is_within_character(*tail)) {
        tail++;
    }
    snprintf(error->message, sizeof error->message, "%.*s" ELLIPSIS "%s", head_size, text, tail);
}

/* `cause` may be empty. It and the arguments may point into the message. */
__attribute__((format(printf, 3, 0))) static void compose(struct error *error, const char *cause,
                                                          const char *format, va_list arguments)
{
    char text[CONTEXT_SIZE + ERROR_MESSAGE_SIZE + sizeof SEPARATOR];
    vsnprintf(text, CONTEXT_SIZE, format, arguments);
    if (cause[0] != '\0') {
        size_t length = strlen(text);
        snprintf(text + length, sizeof text - length, SEPARATOR "%s", cause);
    }
    set_message(error, text);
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
    va_list arguments;
    va_start(arguments, format);
    compose(error, "", format, arguments);
    va_end(arguments);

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
