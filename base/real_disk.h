/* The file system. It has no state, and needs no release. */
#pragma once

#include "base/disk.h"

struct disk real_disk(void);
