/* The files of the disk in memory. `memory_disk.c` gives them names. Safe on any thread. */
#pragma once

#include "base/disk.h"

/* A file's bytes. They live while a name or an open file holds a reference to them. */
struct content;

/* Empty, with one reference. */
struct content *content_new(void);
void content_retain(struct content *content);

/* Accepts NULL. */
void content_release(struct content *content);

/* Takes over one reference. `path` is for messages. */
struct file *memory_file_open(struct content *content, const char *path, enum open_mode mode);

/* Sets those calls of `disk` that take a file. */
void memory_file_install_calls(struct disk *disk);
