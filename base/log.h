/* The log: one line for each event. Safe on any thread. Control characters in a message are
 * escaped, so that no text from outside can forge a line. */
#pragma once

#include "base/buffer.h"

#define LOG_MESSAGE_SIZE 2048 /* a longer message is cut */

enum log_level {
    LOG_DEBUG,
    LOG_INFO,
    LOG_WARNING,
    LOG_ERROR,
};

enum log_format {
    LOG_TEXT,
    LOG_JSON,
};

/* A sink. `system.h` has the one that writes to standard error. */
struct log {
    enum log_level level; /* lower ones are dropped */
    enum log_format format;
    /* `body` is the message as text, or members of a JSON object. log_line completes it. */
    void (*write)(struct log *log, enum log_level level, const char *body);
};

/* A value that a program may want from a line: `text`, or if that is NULL, `number`. */
struct log_field {
    const char *name;
    const char *text;
    double number; /* finite */
};

void log_write(struct log *log, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* As JSON, the line has the fields beside its message. As text it has the message alone, which
 * should therefore say the same in words. */
void log_write_fields(struct log *log, enum log_level level, const char *message,
                      const struct log_field *fields, size_t count);

/* For a sink: appends the whole line, with its time, level and newline. */
void log_line(const struct log *log, uint64_t unix_ns, enum log_level level, const char *body,
              struct buffer *into);

const char *log_level_name(enum log_level level);

#define log_debug(log, ...) log_write(log, LOG_DEBUG, __VA_ARGS__)
#define log_info(log, ...) log_write(log, LOG_INFO, __VA_ARGS__)
#define log_warning(log, ...) log_write(log, LOG_WARNING, __VA_ARGS__)
#define log_error(log, ...) log_write(log, LOG_ERROR, __VA_ARGS__)
