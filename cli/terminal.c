#include "cli/terminal.h"

#include "server/json.h"
#include "server/record_json.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>

#define COLUMNS_MAX 12
#define COLUMN_GAP 2

/* Ranges of characters, in UTF-8, which sorts as the characters do. */
static const struct {
    const char *first;
    const char *last;
} hidden_ranges[] = {
    {"", "\x1f"},                     /* C0 controls */
    {"\x7f", "\xc2\x9f"},             /* DEL and C1 controls */
    {"\xe2\x80\x8e", "\xe2\x80\x8f"}, /* direction marks */
    {"\xe2\x80\xa8", "\xe2\x80\xaf"}, /* line separators and direction overrides */
    {"\xe2\x81\xa5", "\xe2\x81\xa9"}, /* direction isolates */
};

static bool is_hidden(struct slice character)
{
    for (size_t i = 0; i < COUNT_OF(hidden_ranges); i++) {
        if (slice_compare(character, slice_of_text(hidden_ranges[i].first)) >= 0 &&
            slice_compare(character, slice_of_text(hidden_ranges[i].last)) <= 0) {
            return true;
        }
    }
    return false;
}

/* The size of the first character, or 0 if it must be escaped. */
static size_t printable_size(struct slice text)
{
    size_t size = slice_character_size(text);

    return is_hidden(slice_of(text.data, size)) ? 0 : size;
}

static char *escape(struct slice text, bool double_backslashes)
{
    struct buffer escaped = {0};

    for (size_t at = 0; at < text.size;) {
        size_t size = printable_size(slice_of(text.data + at, text.size - at));
        if (size == 0) {
            buffer_printf(&escaped, "\\x%02x", text.data[at]);
        } else if (double_backslashes && text.data[at] == '\\') {
            buffer_printf(&escaped, "\\\\");
        } else {
            buffer_put(&escaped, text.data + at, size);
        }
        at += MAX(size, 1);
    }

    buffer_put_u8(&escaped, '\0');
    return (char *)escaped.data;
}

__attribute__((format(printf, 1, 0))) static char *format_text(const char *format,
                                                               va_list arguments)
{
    char *text = NULL;

    return vasprintf(&text, format, arguments) < 0 ? memory_copy_text(format) : text;
}

/* Takes over `text`. */
static void print_line(FILE *stream, char *text)
{
    char *escaped = escape(slice_of_text(text), false);

    fprintf(stream, "%s\n", escaped);
    free(escaped);
    free(text);
}

void terminal_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_line(stdout, format_text(format, arguments));
    va_end(arguments);
}

void terminal_note(const char *format, ...)
{
    fflush(stdout);

    va_list arguments;
    va_start(arguments, format);
    print_line(stderr, format_text(format, arguments));
    va_end(arguments);
}

void terminal_json(const json_t *value)
{
    struct buffer text = {0};

    json_print(value, &text);
    buffer_put_u8(&text, '\n');
    fwrite(text.data, 1, text.size, stdout);
    buffer_free(&text);
}

bool terminal_flush(struct error *error)
{
    if (fflush(stdout) != 0) {
        return error_set_errno(error, errno, "cannot write to standard output");
    }
    return !ferror(stdout) || error_set(error, ERROR_IO, "cannot write to standard output");
}

char *terminal_key(struct slice key)
{
    return key.size == 0 ? memory_copy_text("\"\"") : escape(key, true);
}

char *terminal_json_key(const json_t *key)
{
    struct buffer bytes = {0};
    struct error error;
    char *text = bytes_from_json(key, &bytes, &error) ? terminal_key(buffer_slice(&bytes))
                                                      : memory_copy_text("(no key)");

    buffer_free(&bytes);
    return text;
}

struct counted counted(uint64_t count, const char *noun)
{
    struct counted result;

    snprintf(result.text, sizeof result.text, "%" PRIu64 " %s%s", count, noun,
             count == 1 ? "" : "s");
    return result;
}

void table_row(struct table *table, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    LIST_PUSH(table->rows, format_text(format, arguments));
    va_end(arguments);
}

static void widen_columns(const char *row, size_t *widths)
{
    for (size_t column = 0; column < COLUMNS_MAX && strchr(row, '\t') != NULL; column++) {
        size_t width = strcspn(row, "\t");
        widths[column] = MAX(widths[column], width);
        row += width + 1;
    }
}

static void print_row(const char *row, const size_t *widths)
{
    struct buffer line = {0};

    for (size_t column = 0; column < COLUMNS_MAX && strchr(row, '\t') != NULL; column++) {
        size_t width = strcspn(row, "\t");
        buffer_printf(&line, "%-*.*s", (int)widths[column] + COLUMN_GAP, (int)width, row);
        row += width + 1;
    }
    buffer_printf(&line, "%s", row);
    print_line(stdout, (char *)line.data);
}

void table_print(struct table *table)
{
    size_t widths[COLUMNS_MAX] = {0};
    for (size_t i = 0; i < table->rows.count; i++) {
        widen_columns(table->rows.items[i], widths);
    }

    for (size_t i = 0; i < table->rows.count; i++) {
        print_row(table->rows.items[i], widths);
        free(table->rows.items[i]);
    }
    free(table->rows.items);
    *table = (struct table){0};
}
