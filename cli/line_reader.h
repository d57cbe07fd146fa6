/* Reads the lines of a file or a pipe as people save them: in UTF-8, UTF-16 or UTF-32, with or
 * without a byte-order mark, ended by LF, CRLF or CR, the last one perhaps by nothing. Wide text
 * without a mark is recognised by its first character, which must be ASCII. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"

enum line_result {
    LINE_READ,
    LINE_END,
    LINE_FAILED,
};

struct line_reader;

/* A NULL path is standard input. */
struct line_reader *line_reader_open(const char *path, size_t line_size_max, struct error *error);
void line_reader_close(struct line_reader *reader);

/* Gives the next line as valid UTF-8, without its ending. It lasts until the next call. A failure
 * belongs to the line that would have come. */
enum line_result line_reader_next(struct line_reader *reader, struct slice *line,
                                  struct error *error);
