#include "cli/invocation.h"
#include "cli/terminal.h"
#include "config/config.h"

static void print_json(const struct config *config)
{
    json_t *namespaces = json_array();
    for (size_t i = 0; i < config->namespace_count; i++) {
        json_array_append_new(namespaces, json_string(config->namespaces[i].name));
    }

    json_t *destinations = json_array();
    for (size_t i = 0; i < config->destination_count; i++) {
        json_array_append_new(destinations, json_string(config->destinations[i].name));
    }

    json_auto_t *summary =
        json_pack("{s:s, s:s, s:o, s:o}", "site", config->site, "node", config->node_name,
                  "namespaces", namespaces, "destinations", destinations);
    terminal_json(summary);
}

static bool check_config(const struct invocation *invocation, struct error *error)
{
    const char *path = invocation->arguments[0];
    struct config *config = config_load(invocation->disk, path, error);
    if (config == NULL) {
        error->code = ERROR_INVALID;
        return false;
    }

    if (invocation_has(invocation, OPTION_JSON)) {
        print_json(config);
    } else {
        terminal_say("%s is valid: the site %s, with %s and %s", path, config->site,
                     counted(config->namespace_count, "namespace").text,
                     counted(config->destination_count, "destination").text);
    }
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
        .takes = {[OPTION_JSON] = true},
        .has_bare_errors = true,
        .run = check_config,
    };
    return invocation_run(&subcommand, argc, argv);
}
