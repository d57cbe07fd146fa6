/* Puts one key of a topic right.
 *
 * A repair carries the record as it is when its parcel is filled, so it is right whatever has
 * happened since the topic was read. But the topic may know more than a store that was restored or
 * wiped. So unless an operator has ordered it, only what the store has plainly had and moved on
 * from is taken back. */
#pragma once

#include "shipper/kafka/tally.h"

struct parcel;

enum repair_outcome {
    REPAIR_PUBLISHED,
    REPAIR_WITHHELD,
    REPAIR_UNWANTED, /* it would be a delete, and the destination gets none */
};

enum repair_outcome repair_difference(struct parcel *parcel, const struct difference *difference,
                                      bool is_ordered);
