/* The data folder of a node, which holds "namespaces/<name>" for each namespace. */
#pragma once

#include "base/system.h"
#include "config/config.h"

/* A restore keeps this file in the data folder until it has finished. */
#define RESTORING_FILE "RESTORING"

/* Makes and locks the folder, and refuses one that is half restored, or is a cluster's while the
 * configuration has none. It warns of each namespace there that the configuration does not keep on
 * disk. Blocks. */
struct folder_lock *data_folder_claim(struct system *system, const struct config *config,
                                      struct error *error);

struct path data_folder_of_namespace(const struct config *config, const char *name);
