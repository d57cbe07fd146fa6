/* Numbers with units, such as "64KiB" and "1.5s". They fail on a sign, an unknown unit, a result
 * past 64 bits, or a fraction of a byte. config_parse_duration is the third of these. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

bool quantity_parse_size(const char *text, uint64_t *bytes);
bool quantity_parse_percent(const char *text, uint64_t *percent);
