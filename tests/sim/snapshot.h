/* A backup of a store on a simulated disk, as `tombship backup` takes it. */
#pragma once

#include "store/maintenance.h"
#include "tests/sim/disk.h"

/* A new disk with the snapshot's files in `folder`, or NULL if `source` cannot read them. */
struct sim_disk *sim_snapshot_copy(const struct store_snapshot *snapshot, struct sim_disk *source,
                                   const char *folder, uint64_t seed, struct error *error);
