/* Data folders and backups, as the subcommands that read or write them see them. Both keep the
 * files of a store in "namespaces/NAME". */
#pragma once

#include "base/disk.h"
#include "base/memory.h"
#include "base/system.h"

struct folder_names {
    LIST(char *) list;
};

/* The names in a folder, sorted. Free them whether or not it fails. */
bool folder_list(struct disk *disk, const char *folder, struct folder_names *names,
                 struct error *error);
void folder_names_free(struct folder_names *names);

bool folder_holds(struct disk *disk, const char *folder, const char *name);

/* The "lost+found" of a mount point does not count. A folder with more is ERROR_BUSY. */
bool folder_check_empty(struct disk *disk, const char *folder, struct error *error);

/* Makes the folder if it is absent, and locks it. */
struct folder_lock *folder_claim(struct disk *disk, const char *folder, struct error *error);

struct path folder_of_namespaces(const char *folder);
struct path folder_of_namespace(const char *folder, const char *name);

/* Removes "namespaces" and all that is in it, durably. */
bool folder_remove_namespaces(struct disk *disk, const char *folder, struct error *error);
