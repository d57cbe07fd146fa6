/* What the subcommands that talk to a node need to learn from its status. */
#pragma once

#include "cli/fields.h"
#include "cli/invocation.h"

/* The node's status, with only the named namespace unless `name` is NULL. Its first namespace is
 * thus the one to use. The names of the namespaces are checked. */
json_t *remote_status(struct client *client, const char *name, struct error *error);

/* The first namespace of a status, and its name. */
const json_t *remote_namespace(const json_t *status);
const char *remote_namespace_name(const json_t *status);

/* A namespace's stream to a destination, or NULL if it has none. */
const json_t *remote_stream(const json_t *namespace, const char *destination);

/* Prints a namespace's alarms on standard error, since a copy of it may lack what they name. */
void remote_note_alarms(const json_t *namespace);

/* Checks that a name from the command line can be one. `what` is "site" or the like. */
bool remote_check_name(const char *what, const char *name, struct error *error);
