/* A temporary folder and the processes that work in it, none of which outlives this process, even
 * if it is killed.
 *
 * The kernel kills the children when their parent ends. The folder is removed by a janitor, a
 * shell in a session of its own, once a pipe closes that this process and its children hold. */
#pragma once

#include "base/disk.h"

#include <sys/types.h>

struct scratch {
    struct path folder;
    pid_t janitor; /* 0: there is no folder */
    int lifeline;
};

/* Makes the folder in $TMPDIR, or in /tmp. Its name begins with `prefix`. */
bool scratch_open(struct scratch *scratch, const char *prefix, struct error *error);

/* Returns when the folder is gone. The children must have ended. Accepts a zeroed scratch. */
void scratch_close(struct scratch *scratch);

/* These give a program's path in a form that also holds in the folder. */
bool scratch_find_program(const char *path, struct path *program, struct error *error);
bool scratch_find_self(struct path *program, struct error *error);

/* Runs the program `arguments[0]` in the folder, with its output appended to the file `log_name`
 * there. The terminal's signals do not reach it. Call it on the main thread. */
bool scratch_spawn(const struct scratch *scratch, const char *const *arguments,
                   const char *log_name, pid_t *child, struct error *error);
