#include "base/format.h"
#include "cli/remote.h"
#include "cli/terminal.h"

static void warn(const struct invocation *invocation, const json_t *status, const char *scope)
{
    const json_t *namespace = remote_namespace(status);
    const char *before = invocation->options[OPTION_BEFORE];

    terminal_note(
        "This deletes every record of %s on the site %s%s%s.", scope, field_text(status, "site"),
        before == NULL ? "" : " that was last written at or before ", before == NULL ? "" : before);
    terminal_note("The whole namespace has %s. A truncation cannot be undone.",
                  counted(field_count(namespace, "records"), "record").text);

    const json_t *stream = NULL;
    FOR_EACH_IN_FIELD (stream, namespace, "destinations") {
        terminal_note("It ships to %s like any delete, as far as that stream's filter lets it.",
                      field_text(stream, "name"));
    }
}

static bool truncate_scope(const struct invocation *invocation, const json_t *status,
                           const char *scope, struct error *error)
{
    warn(invocation, status, scope);
    if (!invocation_confirm(invocation, error)) {
        return false;
    }

    struct client *client = invocation->client;
    client_begin(client, "POST", "/v1/namespaces/%s/truncate", remote_namespace_name(status));
    client_add_query(client, "set", invocation->options[OPTION_SET]);
    client_add_query(client, "before", invocation->options[OPTION_BEFORE]);
    json_auto_t *reply = client_send(client, error);
    if (reply == NULL) {
        return false;
    }

    uint64_t before = field_count(reply, "before");
    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(reply);
    } else {
        terminal_say("Truncated %s up to %s.", scope,
                     before == 0 ? "now" : format_time(before).text);
    }
    return true;
}

static bool truncate_records(const struct invocation *invocation, struct error *error)
{
    const json_t *status = invocation->status;
    struct buffer scope = {0};
    if (invocation_has(invocation, OPTION_SET)) {
        buffer_printf(&scope, "the set '%s' in ", invocation->options[OPTION_SET]);
    }
    buffer_printf(&scope, "the namespace %s", remote_namespace_name(status));

    bool done = truncate_scope(invocation, status, (const char *)scope.data, error);
    buffer_free(&scope);
    return done;
}

enum exit_status command_truncate(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description = "Deletes the records of a set or of a whole namespace, at once and\n"
                       "durably, here and at the destinations. It uses the node's first\n"
                       "namespace, unless --namespace names another, and asks first.\n"
                       "TIME is RFC 3339, or nanoseconds of Unix time.\n",
        .examples = "  tombship truncate --set session\n"
                    "  tombship truncate --namespace logs --before 2026-01-01T00:00:00Z --yes\n",
        .takes = {[OPTION_URL] = true,
                  [OPTION_NAMESPACE] = true,
                  [OPTION_SET] = true,
                  [OPTION_BEFORE] = true,
                  [OPTION_YES] = true,
                  [OPTION_JSON] = true},
        .reads_status = true,
        .run = truncate_records,
    };
    return invocation_run(&subcommand, argc, argv);
}
