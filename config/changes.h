/* What a running node takes from a configuration file that was read again. */
#pragma once

#include "config/config.h"

/* Settings, named like `users` or `namespaces.default.defrag-sleep`. */
struct changes {
    struct name_list applied;
    struct name_list need_restart;
    bool touch_links; /* the destinations or the certificates are among the applied */
};

/* `changes` is zeroed. Fails if the settings that can be applied would be unsafe beside those that
 * stay as they are. */
bool changes_find(const struct config *running, const struct config *fresh, struct changes *changes,
                  struct error *error);

/* Moves the applied settings into `running`, and the old values into `fresh`. Namespaces stay where
 * they are in memory, and so do the destinations and certificates unless `touch_links` is set. */
void changes_apply(struct config *running, struct config *fresh, const struct changes *changes);

void changes_free(struct changes *changes);
