#include "cli/line_reader.h"

#include "base/format.h"
#include "base/input.h"
#include "base/memory.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>

#define CHUNK_SIZE (64 * KIB)

/* How a file begins. In a pattern '0' is a zero byte and '?' is any other. The first match wins. */
static const struct signature {
    const char *pattern;
    const char *encoding;
    const char *refusal;
} signatures[] = {
    {"\xff\xfe"
     "00",
     .encoding = "UTF-32LE"},
    {"00\xfe\xff", .encoding = "UTF-32BE"},
    {"?000", .encoding = "UTF-32LE"},
    {"000?", .encoding = "UTF-32BE"},
    {"\xff\xfe", .encoding = "UTF-16LE"},
    {"\xfe\xff", .encoding = "UTF-16BE"},
    {"?0", .encoding = "UTF-16LE"},
    {"0?", .encoding = "UTF-16BE"},
    {"\x1f\x8b", .refusal = "it is compressed; pipe it through zcat"},
    {"\x28\xb5\x2f\xfd", .refusal = "it is compressed; pipe it through zstdcat"},
    {"PK\x03\x04", .refusal = "it is a zip archive or a spreadsheet, not JSON lines"},
};

struct line_reader {
    struct input *input;
    size_t line_size_max;
    const char *encoding; /* NULL: UTF-8, which needs no converter */
    iconv_t converter;
    struct buffer raw;    /* read, and not yet converted */
    struct buffer text;   /* UTF-8 */
    size_t start;         /* of the next line in `text` */
    size_t searched;      /* no line ends between `start` and here */
    bool follows_return;  /* the last line ended in CR, so an LF now is part of that ending */
    bool has_ended;       /* nothing more will be added to `text` */
    struct error failure; /* why, unless that is the end of the file */
};

static bool matches(const char *pattern, struct slice head)
{
    if (head.size < strlen(pattern)) {
        return false;
    }

    for (size_t i = 0; pattern[i] != '\0'; i++) {
        uint8_t wanted = pattern[i] == '0' ? 0 : (uint8_t)pattern[i];
        if (pattern[i] == '?' ? head.data[i] == 0 : head.data[i] != wanted) {
            return false;
        }
    }
    return true;
}

static void read_chunk(struct line_reader *reader)
{
    size_t size = 0;
    uint8_t *room = buffer_reserve(&reader->raw, CHUNK_SIZE);
    input_read(reader->input, room, CHUNK_SIZE, &size, &reader->failure);

    reader->raw.size += size;
    reader->has_ended = size < CHUNK_SIZE;
}

static bool choose_encoding(struct line_reader *reader, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(signatures); i++) {
        const struct signature *signature = &signatures[i];
        if (!matches(signature->pattern, buffer_slice(&reader->raw))) {
            continue;
        }
        if (signature->refusal != NULL) {
            return error_set(error, ERROR_UNSUPPORTED, "%s", signature->refusal);
        }

        reader->converter = iconv_open("UTF-8", signature->encoding);
        if ((intptr_t)reader->converter == -1) {
            return error_set(error, ERROR_UNSUPPORTED,
                             "this system cannot convert %s; save the file as UTF-8",
                             signature->encoding);
        }
        reader->encoding = signature->encoding;
        break;
    }
    return true;
}

static void convert_chunk(struct line_reader *reader)
{
    if (reader->encoding == NULL) {
        buffer_put_slice(&reader->text, buffer_slice(&reader->raw));
        reader->raw.size = 0;
        return;
    }

    /* Two bytes of UTF-16 make three of UTF-8 at most, so the room never runs out. */
    size_t room = 2 * reader->raw.size;
    char *output = (char *)buffer_reserve(&reader->text, room);
    char *input = (char *)reader->raw.data;
    size_t left = reader->raw.size;
    bool stopped = iconv(reader->converter, &input, &left, &output, &room) == (size_t)-1;

    /* EINVAL is a character that the next chunk completes. */
    if (stopped && (errno != EINVAL || reader->has_ended)) {
        reader->has_ended = true;
        error_set(&reader->failure, ERROR_DAMAGED, "it is not valid %s, or is cut short",
                  reader->encoding);
    }
    reader->text.size = (size_t)((uint8_t *)output - reader->text.data);
    buffer_consume(&reader->raw, reader->raw.size - left);
}

struct line_reader *line_reader_open(const char *path, size_t line_size_max, struct error *error)
{
    struct input *input = input_open(path, error);
    if (input == NULL) {
        return NULL;
    }

    struct line_reader *reader = memory_new(1, sizeof *reader);
    reader->input = input;
    reader->line_size_max = line_size_max;
    buffer_reserve(&reader->text, CHUNK_SIZE);

    read_chunk(reader);
    if (!choose_encoding(reader, error)) {
        line_reader_close(reader);
        return NULL;
    }
    convert_chunk(reader);
    return reader;
}

void line_reader_close(struct line_reader *reader)
{
    if (reader->encoding != NULL) {
        iconv_close(reader->converter);
    }
    input_close(reader->input);
    buffer_free(&reader->raw);
    buffer_free(&reader->text);
    free(reader);
}

/* Moves `searched` to the end of the next line, and returns whether the text holds one. */
static bool find_ending(struct line_reader *reader)
{
    const struct buffer *text = &reader->text;

    if (reader->follows_return && reader->start < text->size) {
        reader->follows_return = false;
        if (text->data[reader->start] == '\n') {
            reader->searched = ++reader->start;
        }
    }

    for (; reader->searched < text->size; reader->searched++) {
        if (text->data[reader->searched] == '\n' || text->data[reader->searched] == '\r') {
            return true;
        }
    }
    return false;
}

static void read_more(struct line_reader *reader)
{
    buffer_consume(&reader->text, reader->start);
    reader->searched -= reader->start;
    reader->start = 0;

    read_chunk(reader);
    convert_chunk(reader);
}

static bool check_line(const struct line_reader *reader, struct slice line, struct error *error)
{
    if (line.size > reader->line_size_max) {
        return error_set(error, ERROR_TOO_LARGE, "it is longer than %s",
                         format_size(reader->line_size_max).text);
    }
    if (!slice_is_utf8(line)) {
        return error_set(error, ERROR_DAMAGED,
                         "it is not UTF-8; save the file as UTF-8, or convert it, as in: iconv -f "
                         "WINDOWS-1252 -t UTF-8");
    }
    return true;
}

enum line_result line_reader_next(struct line_reader *reader, struct slice *line,
                                  struct error *error)
{
    bool is_whole = find_ending(reader);
    while (!is_whole && !reader->has_ended &&
           reader->searched - reader->start <= reader->line_size_max) {
        read_more(reader);
        is_whole = find_ending(reader);
    }

    if (!is_whole && reader->failure.code != ERROR_NONE) {
        *error = reader->failure;
        return LINE_FAILED;
    }
    if (!is_whole && reader->searched == reader->start) {
        return LINE_END;
    }

    struct slice found =
        slice_of(reader->text.data + reader->start, reader->searched - reader->start);
    if (is_whole) {
        reader->follows_return = reader->text.data[reader->searched++] == '\r';
    }
    reader->start = reader->searched;

    /* Any line may have a mark, since files get joined. */
    *line = slice_without_bom(found);
    return check_line(reader, found, error) ? LINE_READ : LINE_FAILED;
}
