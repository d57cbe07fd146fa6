#include "base/format.h"
#include "cli/remote.h"
#include "cli/terminal.h"

static bool trust_clock(const struct invocation *invocation, struct error *error)
{
    const json_t *status = invocation->status;
    terminal_note("The clock of the node %s reads %s.", field_text(status, "node"),
                  format_time(field_count(status, "time")).text);
    terminal_note("Once it is trusted, every record that has expired by that time goes for good.");
    if (!invocation_confirm(invocation, error)) {
        return false;
    }

    client_begin(invocation->client, "POST", "/v1/clock/trust");
    return remote_order(invocation, error, "The node %s trusts its clock.",
                        field_text(status, "node"));
}

enum exit_status command_trust_clock(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .description = "Confirms a node's clock after a jump forward that no peer has confirmed.\n"
                       "Until then, what the jump expired is hidden but kept. It shows the node's\n"
                       "time and asks first. If that time is wrong, correct the clock instead.\n",
        .examples = "  tombship trust-clock\n",
        .takes = {[OPTION_URL] = true, [OPTION_YES] = true, [OPTION_JSON] = true},
        .reads_status = true,
        .run = trust_clock,
    };
    return invocation_run(&subcommand, argc, argv);
}
