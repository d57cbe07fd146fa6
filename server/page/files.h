/* The files that are built into the binary. The build makes this table from the status page's
 * `server/page/assets/`, and from `server/http/openapi.yaml`. */
#pragma once

#include <stddef.h>

struct page_file {
    const char *name;
    const unsigned char *data;
    size_t size;
};

/* Ends in one whose name is NULL. */
extern const struct page_file page_files[];
