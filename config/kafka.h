/* The settings of a destination's `kafka`, and their rules. */
#pragma once

#include "config/config.h"
#include "config/settings.h"
#include "config/source.h"

extern const struct section KAFKA_SECTION;

/* `source` is the destination's mapping. The files of `property-files` have not been read yet. */
bool kafka_check(const struct config *config, const struct destination_config *destination,
                 struct source source);
