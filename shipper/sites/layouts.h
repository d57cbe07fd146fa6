/* The layouts in a table of sites. The rest of their functions are in `sites.h`. */
#pragma once

#include "shipper/sites/sites.h"

/* Reads a count, and that many layouts, into a table that has none. */
bool layouts_decode(struct sites *sites, struct reader *reader);

/* Takes the newer layouts, and gives each of their nodes a row. False, with none taken, if there is
 * no room for them. `own` is as in sites_merge. */
bool layouts_merge(struct sites *sites, const struct site *own, const struct sites *theirs);
