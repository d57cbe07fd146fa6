/* Which streams and feeds a keyspace has. They follow from the configured destinations, the layouts
 * of those that are clusters, and the partitions that this node holds. Every copy of a partition
 * has a stream to every other, here and at each destination, so a failover changes no link. */
#pragma once

#include "shipper/keyspace.h"

/* Makes the streams and feeds, as things stood with them, and retires the sites that the
 * configuration no longer names. The keyspace has none before. It starts none. */
void links_make(struct keyspace *keyspace, const struct standings *standings);
void links_start(struct keyspace *keyspace);

/* Follows a change of a layout or of the held partitions. From a timer. */
void links_update(struct keyspace *keyspace);

void links_close(struct keyspace *keyspace);

/* Frees the closed streams whose last flight has come back. */
void links_free_closed(struct keyspace *keyspace);
