/* The log: one line for each event. Safe on any thread. Control characters in a message are
 * escaped, so that no text from outside can forge a line. */
#pragma once

#include <stdint.h>

#define LOG_MESSAGE_SIZE 2048 /* a longer message is cut */

enum log_level {
    LOG_DEBUG,
    LOG_INFO,
    LOG_WARNING,
    LOG_ERROR,
};

/* A sink. `system.h` has the one that writes to standard error. */
struct log {
    enum log_level level; /* lower ones are dropped */
    void (*write)(struct log *log, enum log_level level, const char *message);
};

void log_write(struct log *log, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

const char *log_level_name(enum log_level level);

#define log_debug(log, ...) log_write(log, LOG_DEBUG, __VA_ARGS__)
#define log_info(log, ...) log_write(log, LOG_INFO, __VA_ARGS__)
#define log_warning(log, ...) log_write(log, LOG_WARNING, __VA_ARGS__)
#define log_error(log, ...) log_write(log, LOG_ERROR, __VA_ARGS__)
