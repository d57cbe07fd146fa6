/* The checks between a request and its handler, in the order in which Redis makes them. */
#include "server/resp/commands.h"
#include "server/resp/transaction.h"

#define ROLES_OF_CLIENTS (ROLE_READ | ROLE_WRITE | ROLE_ADMIN)

/* Clients that probe for a command look for the first words, which are Redis's. */
static bool refuse_unknown(struct call *call, const char *what, struct slice name)
{
    return call_error(call, "ERR unknown %s '%s': it is not supported by tombship", what,
                      slice_printable(name).text);
}

bool command_is_allowed(const struct command *command, unsigned roles)
{
    return (command->roles & ~roles) == 0 &&
           ((roles & ROLES_OF_CLIENTS) != 0 || (command->flags & COMMAND_NO_LOGIN) != 0);
}

bool command_refuse_role(struct call *call, unsigned needed)
{
    unsigned missing = needed & ~call->session->roles;
    enum role first = missing == 0 ? ROLE_READ : (enum role)(missing & (0 - missing));
    return call_error(call,
                      "NOPERM this user has no permissions to run the '%s' command: it lacks the "
                      "role '%s'",
                      call->command->name, access_role_name(first));
}

static bool check_syntax(struct call *call)
{
    if (call->command == NULL) {
        return refuse_unknown(call, "command", call->arguments[0]);
    }
    if (call->command->keys == KEYS_NONE && call->count > 1) {
        call->command = command_choose(call->command, call->arguments[1]);
        if (call->command == NULL) {
            return refuse_unknown(call, "subcommand", call->arguments[1]);
        }
    }
    return command_takes(call->command, call->count) || call_arity_error(call);
}

static bool check_state(struct call *call)
{
    const struct session *session = call->session;
    const struct command *command = call->command;

    if (!session->is_logged_in && (command->flags & COMMAND_NO_LOGIN) == 0) {
        return call_error(call, "NOAUTH Authentication required.");
    }
    if (session->transaction.is_open && (command->flags & COMMAND_NO_MULTI) != 0) {
        return call_error(call, "ERR Command not allowed inside a transaction");
    }
    return command_is_allowed(command, session->roles) || command_refuse_role(call, command->roles);
}

static bool check_loaded(struct call *call)
{
    if (call->store == NULL && (call->command->flags & COMMAND_LOADING) == 0) {
        node_explain_wait(call->node, &call->access.error);
        return call_error(call, "LOADING %s", call->access.error.message);
    }
    return true;
}

static void run_as_group(struct call *call)
{
    struct store *store = call->store;
    call->has_store_failed = false;

    store_begin(store);
    call->command->run(call);
    if (call->has_store_failed) {
        store_undo(store);
    }
    store_end(store);
}

void command_run(struct call *call)
{
    if (!check_syntax(call) || !check_state(call)) {
        transaction_note_refusal(call);
        return;
    }
    if (call->cluster != NULL && !routing_admit(call)) {
        return;
    }
    if (!check_loaded(call)) {
        transaction_note_refusal(call);
        return;
    }

    const struct command *command = call->command;
    call->session->last_command = command;
    if (call->session->transaction.is_open && (command->flags & COMMAND_UNQUEUED) == 0) {
        transaction_queue(call);
        return;
    }

    if ((command->flags & COMMAND_GROUP) != 0) {
        run_as_group(call);
    } else {
        command->run(call);
    }
    if (command_writes(command)) {
        call_note_write(call);
    }
}
