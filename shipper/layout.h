/* Which nodes of a cluster hold which partitions. A cluster publishes its layout in the table of
 * sites, so that others know whom to ship to and whom to wait for.
 *
 * On the wire each node of a cluster counts as a site of its own, named "SITE/NODE", with its own
 * origins, marks and streams. A lone node has its site's name, and needs no layout. */
#pragma once

#include "base/memory.h"
#include "base/partitions.h"
#include "config/config.h"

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

/* Whether a text is "SITE" or "SITE/NODE", and short enough for a name. */
bool node_name_is_valid(struct slice text);
bool node_is_of_site(const char *name, const char *site);

/* Fails the reader unless such a name is next, with its size in front. */
bool node_read_name(struct reader *reader, char name[NAME_SIZE]);

struct site_name {
    char text[NAME_SIZE];
};

struct site_name node_site(const char *name);
