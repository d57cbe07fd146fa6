/* Opens the stores of a node, one after another on a worker, and logs how far it is. */
#pragma once

#include "shipper/shipper.h"

struct startup;

/* All of it must outlive the startup. */
struct startup_options {
    struct env *env;
    const struct config *config;
    struct shipper *shipper;
    struct disk *const *disks; /* one for each namespace */
    struct store **stores;     /* filled as they open; the caller closes them, whatever happens */
    void (*done)(void *context, const struct error *error); /* NULL: all are open */
    void *context;
};

struct startup *startup_begin(const struct startup_options *options);

/* Says how far it is, as ERROR_BUSY. */
void startup_explain(const struct startup *start, struct error *error);

/* If it still runs, this cancels it and waits for its worker; `done` is then not called. NULL is
 * allowed. */
void startup_free(struct startup *start);
