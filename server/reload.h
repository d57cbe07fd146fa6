/* Reads a node's configuration file again, on a worker, for each who asks, and applies what can
 * change while the node runs. */
#pragma once

#include "server/node.h"

/* A start takes these two as a reload does. On failure, `*listener` stays as it was. */
void reload_take_log_settings(struct log *log, const struct config *config);
bool reload_take_certificates(SSL_CTX **listener, const struct tls_config *tls,
                              struct error *error);

struct reloader;

/* What a reload changes. All of it must outlive the reloader. */
struct reloader_options {
    struct system *system;
    struct config *config;
    struct shipper *shipper;
    SSL_CTX **listener; /* points to NULL without TLS */
};

struct reloader *reloader_new(const struct reloader_options *options);

/* As node_reload. */
void reloader_ask(struct reloader *reloader, reload_done_fn done, void *context);

struct reload_stats reloader_stats(const struct reloader *reloader);

/* Fails the requests that wait. NULL is allowed. */
void reloader_free(struct reloader *reloader);
