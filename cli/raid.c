#include "cli/holds.h"
#include "cli/remote.h"
#include "cli/terminal.h"

#include <stdlib.h>

static void print_report(const char *namespace, const json_t *report, bool erase)
{
    char *held = holds_describe_counts(json_object_get(report, "held"));

    if (erase) {
        terminal_say("%s: erased %s", namespace,
                     counted(field_count(report, "segments_erased"), "segment").text);
    }
    terminal_say("%s: reaped %s; held %s", namespace,
                 counted(field_count(report, "reaped"), "tombstone").text, held);
    free(held);
}

static bool raid_namespace(const struct invocation *invocation, const char *namespace,
                           struct error *error)
{
    bool erase = invocation_has(invocation, OPTION_ERASE);

    client_begin(invocation->client, "POST", "/v1/namespaces/%s/raid", namespace);
    client_add_query(invocation->client, "erase", erase ? "true" : NULL);
    client_wait_long(invocation->client, invocation->env, "Raiding");
    json_auto_t *report = client_send(invocation->client, error);
    if (report == NULL) {
        return error_wrap(error, "cannot raid the namespace %s", namespace);
    }

    if (invocation_has(invocation, OPTION_JSON)) {
        json_object_set_new(report, "namespace", json_string(namespace));
        terminal_json(report);
    } else {
        print_report(namespace, report, erase);
    }
    return terminal_flush(error);
}

static bool raid(const struct invocation *invocation, struct error *error)
{
    const json_t *status = invocation->status;
    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        if (!raid_namespace(invocation, field_text(namespace, "name"), error)) {
            return false;
        }
    }
    return true;
}

enum exit_status command_raid(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description = "Runs the tomb raider now, in every namespace or in the one of\n"
                       "--namespace, and says what it reaped and what it held.\n",
        .examples = "  tombship raid\n"
                    "  tombship raid --erase --namespace users\n",
        .takes = {[OPTION_URL] = true,
                  [OPTION_NAMESPACE] = true,
                  [OPTION_ERASE] = true,
                  [OPTION_JSON] = true},
        .reads_status = true,
        .run = raid,
    };
    return invocation_run(&subcommand, argc, argv);
}
