/* Holds a member of a cluster to the orders that the map keeps. */
#pragma once

#include "shipper/decrees.h"

/* Takes a cluster's decrees into the duty, and holds every stream and site to them, also those that
 * are new. They need no saving, since each start gets them again. */
void enforcement_take(struct shipper *shipper, const struct decrees *decrees);
