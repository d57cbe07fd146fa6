/* What holds a tombstone, as JSON. */
#pragma once

#include "server/json.h"
#include "store/maintenance.h"

/* [{"reason": "not-shipped", "destination": "west", ...}, ...]. The caller owns the result. */
json_t *holds_to_json(const struct tombstone_report *report);
