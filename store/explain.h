/* Says what holds a tombstone. */
#pragma once

#include "store/maintenance.h"

/* Calls `done` with the report of an entry that is a tombstone. `key` may be empty. */
void explain_entry(struct store *store, uint32_t number, struct slice key,
                   const char *const *segments, size_t segment_count,
                   void (*done)(void *context, const struct tombstone_report *report),
                   void *context);
