/* What holds a tombstone, in words. */
#pragma once

#include <jansson.h>

/* One entry of "held_by", as "<reason>: <what holds it>". The caller frees the result. */
char *hold_describe(const json_t *hold);

/* What would end that hold. The caller frees the result. */
char *hold_remedy(const json_t *hold);

/* Counts by reason, as "2 not-shipped, 1 too-young" or "none". The caller frees the result. */
char *holds_describe_counts(const json_t *counts);
