#include "base/log.h"

#include "base/slice.h"

#include <stdarg.h>
#include <stdio.h>

#define ESCAPE_SIZE (sizeof "\\xNN" - 1)
#define ELLIPSIS "..."

static const char *const LEVEL_NAMES[] = {
    [LOG_DEBUG] = "debug",
    [LOG_INFO] = "info",
    [LOG_WARNING] = "warning",
    [LOG_ERROR] = "error",
};

/* The C0 and C1 controls, and the two separators at which some readers begin a new line. */
static bool is_control(struct slice character)
{
    const uint8_t *bytes = character.data;
    switch (character.size) {
    case 1:
        return bytes[0] < ' ' || bytes[0] == 0x7f;
    case 2:
        return bytes[0] == 0xc2 && bytes[1] < 0xa0;
    default:
        return slice_equal(character, slice_of_text("\u2028")) ||
               slice_equal(character, slice_of_text("\u2029"));
    }
}

static void escape(struct slice text, char line[static LOG_MESSAGE_SIZE])
{
    size_t length = 0;
    while (text.size > 0 && length + ESCAPE_SIZE + sizeof ELLIPSIS <= LOG_MESSAGE_SIZE) {
        size_t size = slice_character_size(text);
        if (size == 0 || is_control(slice_of(text.data, size))) {
            size = 1;
            length += (size_t)snprintf(line + length, ESCAPE_SIZE + 1, "\\x%02x", text.data[0]);
        } else {
            memcpy(line + length, text.data, size);
            length += size;
        }
        text = slice_of(text.data + size, text.size - size);
    }
    snprintf(line + length, sizeof ELLIPSIS, "%s", text.size > 0 ? ELLIPSIS : "");
}

void log_write(struct log *log, enum log_level level, const char *format, ...)
{
    if (level < log->level) {
        return;
    }

    char raw[LOG_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof raw, format, arguments);
    va_end(arguments);

    char line[LOG_MESSAGE_SIZE];
    escape(slice_of_text(raw), line);
    log->write(log, level, line);
}

const char *log_level_name(enum log_level level)
{
    return LEVEL_NAMES[level];
}
