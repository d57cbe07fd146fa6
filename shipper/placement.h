/* A node that no longer holds a partition is no longer waited for as its writer. That is safe only
 * once the nodes that hold it now have passed on all that they had from it. So after any layout has
 * changed, nothing is reaped or closed until every writer has *followed*: it has linked by the same
 * layouts, and has been heard from since. */
#pragma once

#include "shipper/keyspace.h"

/* By the last check. */
bool placement_is_followed(const struct keyspace *keyspace);

/* Whether every writer has followed by now. The caller notes that with placement_note_followed. */
bool placement_check(const struct keyspace *keyspace);
void placement_note_followed(struct keyspace *keyspace);
