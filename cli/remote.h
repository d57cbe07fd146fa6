/* What the subcommands that talk to a node need to learn from its status. */
#pragma once

#include "cli/fields.h"
#include "cli/invocation.h"

/* The node's status, with only the named namespace unless `name` is NULL. Its first namespace is
 * thus the one to use. The names of the namespaces are checked. A node that is still opening has
 * none, which is ERROR_BUSY. */
json_t *remote_status(struct client *client, const char *name, struct error *error);

/* The same, but a node that is still opening is no error. */
json_t *remote_early_status(struct client *client, const char *name, struct error *error);

/* The first namespace of a status, and its name. */
const json_t *remote_namespace(const json_t *status);
const char *remote_namespace_name(const json_t *status);

/* The cluster of a status, or NULL for a lone node. */
static inline json_t *remote_cluster(const json_t *status)
{
    json_t *cluster = json_object_get(status, "cluster");
    return json_is_object(cluster) ? cluster : NULL;
}

/* A namespace's stream to a destination, or NULL if it has none. */
const json_t *remote_stream(const json_t *namespace, const char *destination);

static inline bool remote_is_kafka(const json_t *stream)
{
    return strcmp(field_text(stream, "kind"), "kafka") == 0;
}

/* Prints a namespace's alarms on standard error, since a copy of it may lack what they name. */
void remote_note_alarms(const json_t *namespace);

/* Sends the request that was begun, and prints its answer with --json, or else this sentence. */
bool remote_order(const struct invocation *invocation, struct error *error, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Checks that a name from the command line can be one. `what` is "site" or the like. */
bool remote_check_name(const char *what, const char *name, struct error *error);
