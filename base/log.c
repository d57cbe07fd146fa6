#include "base/log.h"

#include "base/format.h"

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

/* Once escaped, text is UTF-8 with no controls, which leaves JSON only two characters to mind. */
static void put_json_string(struct buffer *into, const char *text)
{
    char line[LOG_MESSAGE_SIZE];
    escape(slice_of_text(text), line);

    buffer_put_u8(into, '"');
    for (const char *next = line; *next != '\0'; next++) {
        if (*next == '"' || *next == '\\') {
            buffer_put_u8(into, '\\');
        }
        buffer_put_u8(into, (uint8_t)*next);
    }
    buffer_printf(into, "\"");
}

static void write_json(struct log *log, enum log_level level, const char *message,
                       const struct log_field *fields, size_t count)
{
    struct buffer body = {0};
    buffer_printf(&body, "\"message\":");
    put_json_string(&body, message);

    for (size_t i = 0; i < count; i++) {
        buffer_printf(&body, ",\"%s\":", fields[i].name);
        if (fields[i].text != NULL) {
            put_json_string(&body, fields[i].text);
        } else {
            buffer_printf(&body, "%.15g", fields[i].number);
        }
    }

    log->write(log, level, (const char *)body.data);
    buffer_free(&body);
}

void log_write_fields(struct log *log, enum log_level level, const char *message,
                      const struct log_field *fields, size_t count)
{
    if (level < log->level) {
        return;
    }
    if (log->format == LOG_JSON) {
        write_json(log, level, message, fields, count);
        return;
    }

    char line[LOG_MESSAGE_SIZE];
    escape(slice_of_text(message), line);
    log->write(log, level, line);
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
    log_write_fields(log, level, raw, NULL, 0);
}

void log_line(const struct log *log, uint64_t unix_ns, enum log_level level, const char *body,
              struct buffer *into)
{
    struct formatted time = format_time(unix_ns);
    if (log->format == LOG_JSON) {
        buffer_printf(into, "{\"time\":\"%s\",\"level\":\"%s\",%s}\n", time.text,
                      log_level_name(level), body);
    } else {
        buffer_printf(into, "%s %s %s\n", time.text, log_level_name(level), body);
    }
}

const char *log_level_name(enum log_level level)
{
    return LEVEL_NAMES[level];
}
