#include "cli/invocation.h"
#include "cli/terminal.h"
#include "config/config.h"

static bool check_config(const struct invocation *invocation, struct error *error)
{
    const char *path = invocation->arguments[0];
    struct config *config = config_load(invocation->disk, path, error);
    if (config == NULL) {
        error->code = ERROR_INVALID;
        return false;
    }

    terminal_say("%s is valid: the site %s, with %s and %s", path, config->site,
                 counted(config->namespace_count, "namespace").text,
                 counted(config->destination_count, "destination").text);
    config_free(config);
    return true;
}

enum exit_status command_check_config(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "FILE",
        .description =
            "Checks a configuration file as `serve` would, and starts nothing. An error\n"
            "reads FILE:LINE: what is wrong.\n",
        .examples = "  tombship check-config east.yaml\n",
        .arguments_min = 1,
        .arguments_max = 1,
        .has_bare_errors = true,
        .run = check_config,
    };
    return invocation_run(&subcommand, argc, argv);
}
