/* From the text of one value to its type. An error says what is wrong and how to write it, and
 * leaves it to the caller to name the key and the line. */
#pragma once

#include "base/error.h"
#include "config/settings.h"

/* Fills `field` with a setting that takes one value, or with the index of one flag. */
bool values_parse(const struct setting *setting, const char *text, void *field,
                  struct error *error);

/* Checks one item of a SETTING_SETS or a SETTING_NAMES. */
bool values_check_item(const struct setting *setting, const char *text, struct error *error);
