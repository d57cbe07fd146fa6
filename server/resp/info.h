/* What the server says about itself. */
#pragma once

#include "config/config.h"

/* Clients choose their commands by this version, which is the one whose replies are given. */
#define REDIS_VERSION "7.0.0"
#define REDIS_VERSION_NUMBER 0x070000

static inline const char *redis_mode_of(const struct config *config)
{
    return config_is_clustered(config) ? "cluster" : "standalone";
}
