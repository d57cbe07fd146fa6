/* Which nodes of a cluster hold which partitions. A cluster publishes its layout in the table of
 * sites, so that others know whom to ship to and whom to wait for. A lone node needs none. */
#pragma once

#include "base/memory.h"
#include "base/partitions.h"
#include "shipper/sites/node_name.h"

struct layout_node {
    char name[NAME_SIZE];
    char url[NODE_URL_SIZE]; /* empty: as the destination is configured */
    struct partitions held;
    struct partitions mastered;
};

/* Zeroed, it is empty. */
struct layout {
    char site[NAME_SIZE];
    uint64_t version;        /* the higher one wins */
    uint64_t placed_version; /* the last that changed what a node holds */
    LIST(struct layout_node) nodes;
};

void layout_free(struct layout *layout);
void layout_copy(struct layout *into, const struct layout *from);

/* None for a node that it does not list. */
struct partitions layout_held_by(const struct layout *layout, const char *name);

void layout_encode(const struct layout *layout, struct buffer *into);
/* Fills an empty layout, which must be freed either way. Bad bytes fail the reader. */
void layout_decode(struct layout *layout, struct reader *reader);
