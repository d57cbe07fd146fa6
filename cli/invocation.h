/* One run of a subcommand: its options, its help, and the exit status of its outcome. */
#pragma once

#include "base/system.h"
#include "cli/client.h"
#include "cli/commands.h"
#include "config/config.h"

#define ARGUMENTS_MAX 2

enum option_id {
    OPTION_NAMESPACE,
    OPTION_SET,
    OPTION_BEFORE,
    OPTION_TO,
    OPTION_CONFIG,
    OPTION_DATA_DIR,
    OPTION_ERASE,
    OPTION_ESCAPED,
    OPTION_ALL,
    OPTION_KEEP,
    OPTION_KAFKA,
    OPTION_CLUSTER,
    OPTION_WAIT,
    OPTION_FORCE,
    OPTION_YES,
    OPTION_JSON,
    OPTION_URL, /* a subcommand that takes it takes those after it too */
    OPTION_USER,
    OPTION_PASSWORD_FILE,
    OPTION_CA,
    OPTION_CERT,
    OPTION_KEY,
    OPTION_COUNT,
};

/* The environment variable that stands in for an option, from OPTION_URL on. */
const char *option_variable(enum option_id option);

struct invocation {
    const char *arguments[ARGUMENTS_MAX]; /* NULL if not given */
    const char *options[OPTION_COUNT];    /* NULL if not given; a flag is "" */
    struct system *system;
    struct env *env;
    struct disk *disk;
    struct client *client; /* if the subcommand takes OPTION_URL */
    json_t *status;        /* the node's, for --namespace, if the subcommand reads it */
    struct config *config; /* if --config was given */
};

struct subcommand {
    const char *synopsis; /* of the arguments */
    const char *description;
    const char *examples;
    size_t arguments_min;
    size_t arguments_max;
    bool takes[OPTION_COUNT];
    bool reads_status;
    bool has_bare_errors; /* with no "tombship: " in front, so that editors can follow FILE:LINE */
    /* ERROR_INVALID means wrong usage or configuration, and every other code a failure. */
    bool (*run)(const struct invocation *invocation, struct error *error);
};

/* Answers --help, or runs the subcommand and prints its error. */
enum exit_status invocation_run(const struct subcommand *subcommand, int argc, char **argv);

static inline bool invocation_has(const struct invocation *invocation, enum option_id option)
{
    return invocation->options[option] != NULL;
}

/* Whether a FILE argument stands for standard input or output. */
static inline bool invocation_names_stream(const char *path)
{
    return path == NULL || strcmp(path, "-") == 0;
}

/* Asks on standard error and reads the answer from standard input, unless --yes was given. Fails
 * for any answer but yes. */
bool invocation_confirm(const struct invocation *invocation, struct error *error);
