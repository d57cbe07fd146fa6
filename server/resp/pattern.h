/* The glob patterns of KEYS, SCAN and CONFIG GET: `*`, `?`, `[a-z]`, `[^a]` and `\`. */
#pragma once

#include "base/slice.h"

/* Takes at most the product of the two sizes in steps. */
bool pattern_matches(struct slice pattern, struct slice text);

/* The same, but each false start is taken off `*steps`. Once those are 0, nothing matches. */
bool pattern_matches_within(struct slice pattern, struct slice text, uint64_t *steps);

/* Whether every match is a key of one set, which then points into the pattern. */
bool pattern_set(struct slice pattern, struct slice *set);
