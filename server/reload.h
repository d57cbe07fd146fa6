/* Reads a node's configuration file again, on a worker, for each who asks. */
#pragma once

#include "server/node.h"

struct reloader;

struct reloader_options {
    struct system *system;
    const struct config *config;
    /* Takes what `changes` names from `fresh`, or fails and changes nothing. It is called from a
     * timer, so it may wait for jobs. */
    bool (*apply)(void *context, struct config *fresh, const struct changes *changes,
                  struct error *error);
    void *context;
};

struct reloader *reloader_new(const struct reloader_options *options);

/* As node_reload. */
void reloader_ask(struct reloader *reloader, reload_done_fn done, void *context);

struct reload_stats reloader_stats(const struct reloader *reloader);

/* Fails the requests that wait. NULL is allowed. */
void reloader_free(struct reloader *reloader);
