#include "base/format.h"
#include "cli/remote.h"
#include "cli/terminal.h"

#include <inttypes.h>
#include <stdlib.h>

/* Fixed widths, since the pages are printed as they come. */
#define ROW_FORMAT "%-24s  %-12s  %s"

static void print_row(const json_t *record, bool is_first)
{
    if (is_first) {
        terminal_say(ROW_FORMAT, "SUBTRACTED", "BY", "KEY");
    }

    char *key = terminal_json_key(json_object_get(record, "key"));
    terminal_say(ROW_FORMAT, format_time(field_count(record, "subtracted_at")).text,
                 field_text(record, "subtracted_by"), key);
    free(key);
}

static json_t *read_page(struct client *client, const char *namespace, uint64_t cursor,
                         struct error *error)
{
    client_begin(client, "GET", "/v1/namespaces/%s/quarantine?cursor=%" PRIu64, namespace, cursor);
    return client_send(client, error);
}

static bool list_quarantine(const struct invocation *invocation, struct error *error)
{
    const json_t *status = invocation->status;
    const char *namespace = remote_namespace_name(status);
    uint64_t cursor = 0;
    uint64_t count = 0;
    do {
        json_auto_t *page = read_page(invocation->client, namespace, cursor, error);
        if (page == NULL || !terminal_flush(error)) {
            return false;
        }

        const json_t *record = NULL;
        FOR_EACH_IN_FIELD (record, page, "records") {
            if (invocation_has(invocation, OPTION_JSON)) {
                terminal_json(record);
            } else {
                print_row(record, count == 0);
            }
            count++;
        }
        cursor = field_count(page, "cursor");
    } while (cursor != 0);

    terminal_note("The quarantine of the namespace %s holds %s.", namespace,
                  counted(count, "record").text);
    return true;
}

enum exit_status command_quarantine(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description = "Lists the records that a reconcile removed from this node on another\n"
                       "site's word, oldest first. With --json it prints them whole, one a line,\n"
                       "as import takes them. It reads the node's first namespace, unless\n"
                       "--namespace names another.\n",
        .examples = "  tombship quarantine\n"
                    "  tombship quarantine --json | grep '\"user:42\"' | tombship import\n",
        .takes = {[OPTION_URL] = true, [OPTION_NAMESPACE] = true, [OPTION_JSON] = true},
        .reads_status = true,
        .run = list_quarantine,
    };
    return invocation_run(&subcommand, argc, argv);
}
