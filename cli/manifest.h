/* The manifest of a backup, "manifest.json". It is written last, when every file that it names is
 * durable, so a folder without one is no backup.
 *
 *   {"format": 1, "site", "node", "version", "taken_at": Unix ns,
 *    "namespaces": [{"name", "files": [{"name", "size", "sha256"}]}]} */
#pragma once

#include "base/disk.h"

#include <jansson.h>

/* One with no namespaces, for the node of this status. */
json_t *manifest_new(const json_t *status);

bool manifest_write(struct disk *disk, const char *folder, const json_t *manifest,
                    struct error *error);

/* The names in the result are safe to join to a path. */
json_t *manifest_read(struct disk *disk, const char *folder, struct error *error);

/* Checks the names and sizes in the "files" of a namespace or of a snapshot. */
bool manifest_check_files(const json_t *namespace, struct error *error);

/* The size of those files together, and of those of every namespace. */
uint64_t manifest_namespace_size(const json_t *namespace);
uint64_t manifest_size(const json_t *manifest);

/* What --json prints of a backup or a restore that wrote `folder`. */
json_t *manifest_summary(const json_t *manifest, const char *folder);
