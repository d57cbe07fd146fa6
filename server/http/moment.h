/* A point in time, as a request spells it. */
#pragma once

#include "base/error.h"

#include <stdint.h>

/* Takes Unix nanoseconds, or RFC 3339 such as "2030-01-31T08:15:00.25+01:00". A number too small to
 * be nanoseconds is refused, so 0 is never the result. Fails with ERROR_INVALID. */
bool moment_parse(const char *text, uint64_t *unix_ns, struct error *error);

/* Takes nothing but decimal digits, up to INT64_MAX. */
bool moment_parse_count(const char *text, uint64_t *count);
