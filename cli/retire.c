#include "base/format.h"
#include "cli/remote.h"
#include "cli/terminal.h"

static void warn(const json_t *status, const char *site)
{
    terminal_note("The site %s will stop waiting for %s, and reap tombstones that %s has not seen.",
                  field_text(status, "site"), site, site);

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        const json_t *stream = remote_stream(namespace, site);
        if (stream != NULL) {
            terminal_note("In the namespace %s it is %s, with last-ship-time %s.",
                          field_text(namespace, "name"), field_text(stream, "state"),
                          format_time(field_seconds_ns(stream, "last_ship_time_seconds")).text);
        }
    }

    terminal_note("If it is heard from again, it is reconciled and counts again.");
}

static bool retire(const struct invocation *invocation, struct error *error)
{
    const char *site = invocation->arguments[0];
    if (!remote_check_name("site", site, error)) {
        return false;
    }

    const json_t *status = invocation->status;
    if (strcmp(site, field_text(status, "site")) == 0) {
        return error_set(error, ERROR_INVALID,
                         "%s is this node's own site; retire it on each of the other sites", site);
    }

    warn(status, site);
    if (!invocation_confirm(invocation, error)) {
        return false;
    }

    client_begin(invocation->client, "POST", "/v1/sites/%s/retire", site);
    return remote_order(invocation, error,
                        "Retired %s on %s. Do the same on every other site that waits for it.",
                        site, field_text(status, "site"));
}

enum exit_status command_retire(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "SITE",
        .description = "Makes this site stop waiting for another that is gone, as a destination\n"
                       "and as a writer, so that the tombstones it holds can go. It asks first.\n",
        .examples = "  tombship retire west\n"
                    "  tombship retire west --yes\n",
        .arguments_min = 1,
        .arguments_max = 1,
        .takes = {[OPTION_URL] = true, [OPTION_YES] = true, [OPTION_JSON] = true},
        .reads_status = true,
        .run = retire,
    };
    return invocation_run(&subcommand, argc, argv);
}
