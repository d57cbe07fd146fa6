/* A real store and shipper in a simulated world, for the targets that need a whole site. */
#pragma once

#include "shipper/shipper.h"
#include "tests/fuzz/fuzz.h"
#include "tests/sim/process.h"

#define SITE_FOLDER "data/namespaces/default"

struct fuzz_site {
    struct scheduler *scheduler;
    struct sim_process *process;
    struct sim_disk *disk;
    struct config *config;
    struct shipper *shipper; /* NULL while it is stopped */
    struct store *store;
};

/* `more_config` is YAML, besides the site's name and its small segments. */
void fuzz_site_init(struct fuzz_site *site, struct scheduler *scheduler, const char *name,
                    const char *more_config);
void fuzz_site_free(struct fuzz_site *site);

/* False if the store refuses its folder. `transport` is for the one destination, or NULL. */
bool fuzz_site_start(struct fuzz_site *site, struct transport *transport);
void fuzz_site_stop(struct fuzz_site *site);

/* Writes a string, a record with bins, one that expires and a tombstone, all in one set. */
void fuzz_site_write(struct fuzz_site *site, const char *set);
void fuzz_site_truncate(struct fuzz_site *site, const char *set);

/* Reads every live record to its last bin. Returns how many could not be read. */
size_t fuzz_site_read_all(struct fuzz_site *site);

void fuzz_site_raid(struct fuzz_site *site);
