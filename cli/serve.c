#include "cli/invocation.h"
#include "server/node.h"

static bool run_node(const struct invocation *invocation, struct config *config,
                     struct error *error)
{
    system_raise_file_limit();
    if (!node_run(invocation->system, config, error)) {
        return false;
    }
    log_info(invocation->env->log, "stopped");
    return true;
}

static bool serve(const struct invocation *invocation, struct error *error)
{
    if (invocation->config != NULL) {
        return run_node(invocation, invocation->config, error);
    }

    struct config *defaults = config_parse("the defaults", (struct slice){0}, error);
    if (defaults == NULL) {
        return false;
    }
    bool is_clean = run_node(invocation, defaults, error);
    config_free(defaults);
    return is_clean;
}

enum exit_status command_serve(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description =
            "Runs a node in the foreground, until SIGTERM or SIGINT. It logs to standard\n"
            "error. With no configuration it listens on 127.0.0.1, for the Redis\n"
            "protocol on 6379 and for HTTP on 8480, and keeps its data in\n"
            "./tombship-data. SIGHUP makes it read its configuration again.\n",
        .examples = "  tombship serve\n"
                    "  tombship serve --config east.yaml\n",
        .takes = {[OPTION_CONFIG] = true},
        .has_bare_errors = true,
        .run = serve,
    };
    return invocation_run(&subcommand, argc, argv);
}
