/* What the feeds of a cluster's nodes tell each other, in their reports to the registry: how far
 * they have published each other's changes, and for which partitions they may still send. */
#pragma once

#include "base/partitions.h"
#include "shipper/shipper.h"

/* Appends this node's. With no Kafka destination it is empty. */
void bulletin_write(const struct shipper *shipper, struct buffer *into);

/* Takes a member's, by its name on the wire. It is empty for one that is down. */
void bulletin_read(struct shipper *shipper, const char *node, struct slice bytes);

/* Says which partitions this node publishes from now on. The bulletin of every member must have
 * been read first, as of a moment when the map gave this node those partitions. */
void bulletin_serve(struct shipper *shipper, struct partitions served);
