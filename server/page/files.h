/* The files of the status page. The build makes this table from `server/page/assets/`. */
#pragma once

#include <stddef.h>

struct page_file {
    const char *name;
    const unsigned char *data;
    size_t size;
};

/* Ends in one whose name is NULL. */
extern const struct page_file page_files[];
