#include "cli/commands.h"

#include "base/memory.h"

static const struct command commands[] = {
    {"serve", "Run a node", command_serve},
    {"check-config", "Check a configuration file", command_check_config},
    {"demo", "Show a delete that outlasts an outage, on two local sites", command_demo},
    {"status", "Show a node, and whether its destinations are up to date", command_status},
    {"why", "Say what holds a key's tombstone", command_why},
    {"raid", "Run the tomb raider now", command_raid},
    {"truncate", "Delete a set or a namespace", command_truncate},
    {"ship", "Pause, resume, rewind or reconcile a destination", command_ship},
    {"verify", "Compare a node with a destination", command_verify},
    {"retire", "Stop waiting for a site that is gone", command_retire},
    {"cluster", "Show a cluster, or drain or remove a member", command_cluster},
    {"quarantine", "List the records that a reconcile removed", command_quarantine},
    {"trust-clock", "Confirm a jump of a node's clock", command_trust_clock},
    {"reload", "Have a node read its configuration file again", command_reload},
    {"backup", "Copy a running node's data to a folder", command_backup},
    {"restore", "Fill an empty data folder from a backup", command_restore},
    {"export", "Write records as JSON lines", command_export},
    {"import", "Read records from JSON lines", command_import},
    {"inspect", "Check a data folder or a backup offline", command_inspect},
};

const struct command *commands_list(size_t *count)
{
    *count = COUNT_OF(commands);
    return commands;
}
