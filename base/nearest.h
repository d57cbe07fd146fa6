/* Finds the name that a typo was meant to be, blind to case and to `_` for `-`. */
#pragma once

#include <stddef.h>

/* Set `typed`, zero the rest, and offer each name. */
struct nearest {
    const char *typed;
    const char *name; /* NULL while none is near enough to have been meant */
    size_t distance;
};

void nearest_offer(struct nearest *nearest, const char *name);
