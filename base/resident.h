/* The memory of this process. */
#pragma once

#include <stdint.h>

/* The bytes that are in RAM now, or 0 if the system does not tell. It touches no disk. */
uint64_t resident_bytes(void);
