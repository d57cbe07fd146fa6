#include "cli/remote.h"
#include "cli/terminal.h"

struct order {
    const char *name;
    const char *outcome; /* is followed by the destination's name */
    const char *warning; /* of an order about withheld records, which asks first */
    bool takes_time;
};

static const struct order orders[] = {
    {"pause", .outcome = "Paused shipping to"},
    {"resume", .outcome = "Resumed shipping to"},
    {"rewind", .outcome = "Rewound the stream to", .takes_time = true},
    {"reconcile", .outcome = "Began a reconcile with"},
    {"subtract", .outcome = "Began to remove the withheld records from",
     .warning = "They will be deleted there, and kept for a while in its quarantine."},
    {"refill", .outcome = "Began to take back the withheld records from",
     .warning = "They will come back here, even if they were deleted here on purpose."},
};

static const struct order *find_order(const char *name, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        if (strcmp(orders[i].name, name) == 0) {
            return &orders[i];
        }
    }

    error_set(error, ERROR_INVALID, "unknown order '%s'; see 'tombship ship --help'", name);
    return NULL;
}

static bool confirm_withheld(const struct invocation *invocation, const struct order *order,
                             const char *destination, struct error *error)
{
    json_auto_t *status = remote_status(invocation->client, NULL, error);
    if (status == NULL) {
        return false;
    }

    uint64_t withheld = 0;
    const json_t *namespace = NULL;
    FOR_EACH_IN_FIELD (namespace, status, "namespaces") {
        withheld += field_count(remote_stream(namespace, destination), "withheld_records");
    }
    if (withheld == 0) {
        return error_set(error, ERROR_NOT_FOUND,
                         "no records are withheld at a destination %s, so there is nothing to %s",
                         destination, order->name);
    }

    terminal_note("%s has %s that %s once had and no longer has.", destination,
                  counted(withheld, "record").text, field_text(status, "site"));
    terminal_note("%s", order->warning);
    return invocation_confirm(invocation, error);
}

static bool steer(const struct invocation *invocation, struct error *error)
{
    const char *destination = invocation->arguments[1];
    const struct order *order = find_order(invocation->arguments[0], error);
    if (order == NULL || !remote_check_name("destination", destination, error)) {
        return false;
    }
    if (invocation_has(invocation, OPTION_TO) && !order->takes_time) {
        return error_set(error, ERROR_INVALID, "--to is only for rewind");
    }
    if (order->warning != NULL && !confirm_withheld(invocation, order, destination, error)) {
        return false;
    }

    client_begin(invocation->client, "POST", "/v1/destinations/%s/%s", destination, order->name);
    client_add_query(invocation->client, "to", invocation->options[OPTION_TO]);
    return remote_order(invocation, error, "%s %s. Follow it with: tombship status", order->outcome,
                        destination);
}

enum exit_status command_ship(int argc, char **argv)
{
    static const struct subcommand subcommand = {
        .synopsis = "ORDER NAME",
        .description = "Steers the streams to the destination NAME, in every namespace. It\n"
                       "returns once the order is durable, and the work goes on. ORDER is one of:\n"
                       "\n"
                       "  pause      Stop shipping, also across restarts; tombstones wait\n"
                       "  resume     Ship again\n"
                       "  rewind     Ship again all that was written since --to, or everything\n"
                       "  reconcile  Compare the two sites, and repair the destination\n"
                       "  subtract   Delete there the records that status shows as withheld\n"
                       "  refill     Take those records back here\n"
                       "\n"
                       "The last two ask first. TIME is RFC 3339, or nanoseconds of Unix time.\n",
        .examples = "  tombship ship pause west\n"
                    "  tombship ship rewind west --to 2026-01-31T08:00:00Z\n",
        .arguments_min = 2,
        .arguments_max = 2,
        .takes =
            {[OPTION_URL] = true, [OPTION_TO] = true, [OPTION_YES] = true, [OPTION_JSON] = true},
        .run = steer,
    };
    return invocation_run(&subcommand, argc, argv);
}
