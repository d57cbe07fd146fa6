#include "cli/commands.h"

#include "base/memory.h"

#include <stdio.h>

static const struct command commands[] = {
    {"serve", "Run a node", command_serve},
    {"check-config", "Check a configuration file", command_check_config},
};

const struct command *commands_list(size_t *count)
{
    *count = COUNT_OF(commands);
    return commands;
}

enum exit_status command_fail(enum exit_status status, const struct error *error)
{
    fprintf(stderr, "tombship: %s\n", error->message);
    return status;
}
