/* What `inspect` finds in one namespace: gathered as JSON, and printed for people from that.
 *
 *   {"name", "records", "tombstone_count", "segment_count", "bytes", "live_bytes",
 *    "held": {reason: N}, "segments": [{"name", "bytes", "live_bytes", "records"}],
 *    "tombstones": [{"key", "cause", "last_update_time", "held_by"}],
 *    "damage": [{"message", "key"}]} */
#pragma once

#include "store/store.h"

#include <jansson.h>

/* Checks a store that is open read-only. Lists up to `limit` segments and as many tombstones, and
 * all of the damage. */
json_t *inspect_report_gather(struct store *store, size_t limit);

void inspect_report_print(const json_t *report);
