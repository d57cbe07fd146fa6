/* The progress of long work, on standard error. A terminal gets one line that is rewritten; a file
 * gets a line at the start and one every few seconds. */
#pragma once

#include "base/env.h"

struct progress {
    struct env *env;
    uint64_t started_ns;
    uint64_t due_ns;
    bool is_terminal;
};

struct progress progress_begin(struct env *env);

/* Call it as often as is handy. The text must hold nothing from outside but checked names. */
void progress_show(struct progress *progress, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Whole seconds since the beginning, in nanoseconds. */
uint64_t progress_elapsed_ns(const struct progress *progress);

/* Clears the line, before anything else is printed. More progress may follow. */
void progress_clear(const struct progress *progress);
