#include "cli/remote.h"
#include "cli/terminal.h"

#include <inttypes.h>

static void print_report(const json_t *report, const char *destination)
{
    struct table table = {0};
    table_row(&table, "NAMESPACE\tCOMPARED\tONLY HERE\tONLY THERE\tDIFFERENT");

    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, report, "namespaces") {
        table_row(&table, "%s\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64 "\t%" PRIu64,
                  field_text(namespace, "name"), field_count(namespace, "compared"),
                  field_count(namespace, "only_here"), field_count(namespace, "only_there"),
                  field_count(namespace, "different"));
    }
    table_print(&table);

    if (field_is_true(report, "equal")) {
        putchar('\n');
        terminal_say("%s has the same records.", destination);
    }
}

static bool verify(const struct invocation *invocation, struct error *error)
{
    const char *destination = invocation->arguments[0];
    if (!remote_check_name("destination", destination, error)) {
        return false;
    }

    client_begin(invocation->client, "POST", "/v1/destinations/%s/verify", destination);
    client_add_query(invocation->client, "namespace", invocation->options[OPTION_NAMESPACE]);
    client_wait_long(invocation->client, invocation->env, "Comparing");
    json_auto_t *report = client_send(invocation->client, error);
    if (report == NULL) {
        return false;
    }

    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(report);
    } else {
        print_report(report, destination);
    }

    uint64_t differences = field_count(report, "only_here") + field_count(report, "only_there") +
                           field_count(report, "different");
    return field_is_true(report, "equal") ||
           error_set(error, ERROR_DAMAGED,
                     "%s differs in %s, counting writes on their way; if that lasts: tombship "
                     "ship reconcile %s",
                     destination, counted(differences, "record").text, destination);
}

enum exit_status command_verify(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "NAME",
        .description = "Compares this node's live records with those of the destination NAME, in\n"
                       "every namespace that it receives, and changes nothing. It exits with 1 if\n"
                       "they differ. Writes that are on their way count as differences.\n",
        .examples = "  tombship verify west\n"
                    "  tombship verify west --namespace users --json\n",
        .arguments_min = 1,
        .arguments_max = 1,
        .takes = {[OPTION_URL] = true, [OPTION_NAMESPACE] = true, [OPTION_JSON] = true},
        .run = verify,
    };
    return invocation_run(&subcommand, argc, argv);
}
