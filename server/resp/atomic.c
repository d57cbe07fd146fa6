#include "base/format.h"
#include "server/resp/commands.h"

#include <stdarg.h>
#include <stdio.h>

bool atomic_want_keys(struct call *call, const struct slice *arguments, size_t count,
                      size_t *position)
{
    const struct command *command = command_find(call->commands, arguments[0]);
    if (call->store == NULL || command == NULL || (command->flags & COMMAND_VALUE) == 0) {
        return true;
    }

    struct key_range keys = command_key_range(command, arguments, count);
    for (*position = MAX(*position, keys.first); *position < keys.end; *position += keys.step) {
        struct digest digest = digest_of(arguments[*position]);
        struct store_access access = {0};
        struct record record;
        if (store_get(call->store, &digest, &access, &record) == STORE_COLD &&
            !call_want(call, &digest)) {
            return false;
        }
    }
    return true;
}

static size_t store_count_of(const struct call *call)
{
    return call->store == NULL ? 0 : node_config(call->node)->namespace_count;
}

void atomic_begin(struct call *call)
{
    struct atomic *atomic = &call->atomic;
    if (atomic->depth++ > 0) {
        return;
    }

    struct env *env = node_env(call->node);
    atomic->deadline_ns = env->steady_ns(env) + ATOMIC_TIME_MAX;
    atomic->has_failed = false;
    for (size_t i = 0; i < store_count_of(call); i++) {
        atomic->commits[i] = 0;
        store_begin(node_store(call->node, i));
    }
}

bool atomic_end(struct call *call)
{
    struct atomic *atomic = &call->atomic;
    if (--atomic->depth > 0) {
        return !atomic->has_failed;
    }

    struct env *env = node_env(call->node);
    call->ends_turn = env->steady_ns(env) + ATOMIC_TIME_MAX - atomic->deadline_ns >= TURN_NS;

    for (size_t i = 0; i < store_count_of(call); i++) {
        struct store *store = node_store(call->node, i);
        if (atomic->has_failed) {
            store_undo(store);
        }
        store_end(store);
        outbox_add_condition(&call->session->outbox, call->reply_start, store, atomic->commits[i]);
    }
    return !atomic->has_failed;
}

bool atomic_fail(struct call *call, const char *format, ...)
{
    struct atomic *atomic = &call->atomic;
    if (!atomic->has_failed) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(atomic->failure.text, sizeof atomic->failure.text, format, arguments);
        va_end(arguments);
        atomic->has_failed = true;
    }
    return false;
}

bool atomic_check_time(struct call *call)
{
    struct env *env = node_env(call->node);
    if (env->steady_ns(env) > call->atomic.deadline_ns) {
        atomic_fail(call, "ERR a transaction or a script may run for %s at most",
                    format_duration(ATOMIC_TIME_MAX).text);
    }
    return !call->atomic.has_failed;
}

static void check_writes(struct call *call)
{
    size_t written = 0;
    for (size_t i = 0; i < store_count_of(call); i++) {
        written += store_has_written(node_store(call->node, i));
    }

    if (written > 1) {
        atomic_fail(call, "ERR a transaction or a script may write to one namespace only");
    } else if (call->store != NULL) {
        store_condense(call->store);
    }
}

/* It cannot wait, so one that would yield goes straight on. */
static void run_to_end(struct call *call, const struct command *command)
{
    do {
        call->reply->bytes.size = call->reply_start;
        call->command = command;
        call->outcome = CALL_DONE;
        call->access.may_block = true;
        call->wanted_count = 0;
        command_run(call);
        call->session->progress.is_used = true;
    } while (atomic_check_time(call) && call->outcome != CALL_DONE);

    call->outcome = CALL_DONE;
    session_clear_progress(call->session);
}

bool atomic_run(struct call *call, const struct slice *arguments, size_t count)
{
    const struct command *outer_command = call->command;
    const struct slice *outer_arguments = call->arguments;
    const struct store_key *outer_key = call->key;
    size_t outer_count = call->count;
    size_t outer_start = call->reply_start;

    const struct command *command = command_find(call->commands, arguments[0]);
    struct store_key key = {0};
    if (command_has_leading_key(command, count)) {
        key = store_key_of(arguments[1]);
    }

    call->arguments = arguments;
    call->count = count;
    call->key = &key;
    call->reply_start = call->reply->bytes.size;
    session_clear_progress(call->session);
    run_to_end(call, command);
    check_writes(call);

    call->command = outer_command;
    call->arguments = outer_arguments;
    call->key = outer_key;
    call->count = outer_count;
    call->reply_start = outer_start;
    return !call->atomic.has_failed;
}
