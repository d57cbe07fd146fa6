/* Opens the stores of a node, one after another on a worker, and logs how far it is. */
#pragma once

#include "shipper/shipper.h"

struct cold_start;

/* All of it must outlive the cold start. */
struct cold_start_options {
    struct env *env;
    const struct config *config;
    struct shipper *shipper;
    struct disk *const *disks; /* one for each namespace */
    struct store **stores;     /* filled as they open; the caller closes them, whatever happens */
    void (*done)(void *context, const struct error *error); /* NULL: all are open */
    void *context;
};

struct cold_start *cold_start_begin(const struct cold_start_options *options);

/* Says how far it is, as ERROR_BUSY. */
void cold_start_explain(const struct cold_start *start, struct error *error);

/* If it still runs, this cancels it and waits for its worker; `done` is then not called. NULL is
 * allowed. */
void cold_start_free(struct cold_start *start);
