/* The status page: files that are built into the binary, and ask the node for all they show. */
#pragma once

#include "base/slice.h"

#define PAGE_INDEX "index.html"

/* The page may load and ask only its own node, runs no inline script, and is framed by nobody. */
#define PAGE_POLICY                                                                                \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                    \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

/* False if no file of that name is built in. */
bool page_find(const char *name, struct slice *content, const char **content_type);
