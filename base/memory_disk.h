/* A disk that lives in this process, for `storage: memory`. Syncs do nothing, every read is
 * cached, and `allocate` takes no memory. */
#pragma once

#include "base/disk.h"

struct disk *memory_disk_new(void);

/* Every file must be closed first. */
void memory_disk_free(struct disk *disk);
