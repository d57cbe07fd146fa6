/* The settings under `cluster`, and their rules. */
#pragma once

#include "config/config.h"
#include "config/settings.h"
#include "config/source.h"

extern const struct section CLUSTER_SECTION;

/* Also fills in the node's name on the wire, and what follows from `listen` and `tls`. */
bool cluster_settle(struct config *config, struct source root);
