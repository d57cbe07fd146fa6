#include "cli/remote.h"
#include "cli/terminal.h"

static size_t print_settings(const json_t *changes, const char *field, const char *verdict)
{
    const json_t *setting = NULL;
    FOR_EACH_IN_FIELD (setting, changes, field) {
        terminal_say("%s: %s", verdict, text_of(setting));
    }
    return json_array_size(json_object_get(changes, field));
}

static bool reload(const struct invocation *invocation, struct error *error)
{
    client_begin(invocation->client, "POST", "/v1/reload");
    json_auto_t *changes = client_send(invocation->client, error);
    if (changes == NULL) {
        return false;
    }
    if (invocation_has(invocation, OPTION_JSON)) {
        terminal_json(changes);
        return true;
    }

    size_t count = print_settings(changes, "applied", "Applied");
    count += print_settings(changes, "need_restart", "Needs a restart");
    if (count == 0) {
        terminal_say("Reloaded; no setting has changed.");
    }
    return true;
}

enum exit_status command_reload(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description = "Has a node read its configuration file again, as SIGHUP does, and says\n"
                       "how that went. A file with an error changes nothing. A setting that needs\n"
                       "a restart is named.\n",
        .examples = "  tombship reload\n"
                    "  tombship reload --user ops --password-file ops.password --ca ca.crt\n",
        .takes = {[OPTION_URL] = true, [OPTION_JSON] = true},
        .run = reload,
    };
    return invocation_run(&subcommand, argc, argv);
}
