/* On the wire each node of a cluster counts as a site of its own, named "SITE/NODE", with its own
 * origins, marks and streams. A lone node has its site's name. */
#pragma once

#include "base/reader.h"
#include "config/config.h"

/* Whether a text is "SITE" or "SITE/NODE", and short enough for a name. */
bool node_name_is_valid(struct slice text);
bool node_name_is_of_site(const char *name, const char *site);

/* Fails the reader unless such a name is next, with its size in front. */
bool node_name_read(struct reader *reader, char name[NAME_SIZE]);

struct site_name {
    char text[NAME_SIZE];
};

struct site_name node_name_site(const char *name);
