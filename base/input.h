/* A file, a pipe or standard input, read once from its start. `disk.h` takes only regular files.
 * Every call may block. An error does not name the path, which is left to the caller. */
#pragma once

#include "base/error.h"

#include <stddef.h>

struct input;

/* A NULL path is standard input. */
struct input *input_open(const char *path, struct error *error);
void input_close(struct input *input);

/* Sets `count` to the bytes read, also if it fails. Fewer than `size` mean that no more come. */
bool input_read(struct input *input, void *into, size_t size, size_t *count, struct error *error);
