/* COMMAND and CONFIG GET, which tools ask as they connect, and TIME. */
#include "server/resp/commands.h"
#include "server/resp/handlers.h"
#include "server/resp/pattern.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#define DESCRIPTION_FIELD_COUNT 10

static void reply_flags(struct reply *reply, const struct command *command)
{
    const struct {
        bool is_set;
        const char *name;
    } flags[] = {
        {command_writes(command), "write"},
        {command->roles == ROLE_READ, "readonly"},
        {command->roles == ROLE_ADMIN, "admin"},
        {(command->flags & COMMAND_NO_SCRIPT) != 0, "noscript"},
        {(command->flags & COMMAND_LOADING) != 0, "loading"},
        {(command->flags & COMMAND_NO_LOGIN) != 0, "no_auth"},
        {(command->flags & COMMAND_NO_MULTI) != 0, "no_multi"},
        {command->keys == KEYS_COUNTED, "movablekeys"},
    };

    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        count += flags[i].is_set;
    }

    reply_set(reply, count);
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (flags[i].is_set) {
            reply_status(reply, flags[i].name);
        }
    }
}

/* All of a description but its subcommands, which the caller adds. */
static void begin_description(struct reply *reply, const struct command *command)
{
    static const struct {
        int first;
        int last;
        int step;
    } positions[] = {
        [KEYS_NONE] = {0, 0, 0},    [KEYS_FIRST] = {1, 1, 1}, [KEYS_TWO] = {1, 2, 1},
        [KEYS_COUNTED] = {0, 0, 0}, [KEYS_ALL] = {1, -1, 1},  [KEYS_PAIRED] = {1, -1, 2},
    };

    reply_array(reply, DESCRIPTION_FIELD_COUNT);
    reply_text(reply, command->name);
    reply_integer(reply, command->arity);
    reply_flags(reply, command);
    reply_integer(reply, positions[command->keys].first);
    reply_integer(reply, positions[command->keys].last);
    reply_integer(reply, positions[command->keys].step);
    reply_set(reply, 0); /* access control categories */
    reply_set(reply, 0); /* tips */
    reply_set(reply, 0); /* key specifications */
    reply_array(reply, command_subcommand_count(command));
}

static void reply_description(struct reply *reply, const struct command *command)
{
    size_t count = command_subcommand_count(command);
    for (size_t i = 0; i <= count; i++) {
        begin_description(reply, &command[i]);
    }
}

static size_t count_commands(void)
{
    size_t count = 0;
    for (size_t i = 0; i < command_count; i++) {
        count += !command_is_subcommand(&command_table[i]);
    }
    return count;
}

void run_command(struct call *call)
{
    reply_array(call->reply, count_commands());
    for (size_t i = 0; i < command_count; i++) {
        begin_description(call->reply, &command_table[i]);
    }
}

void run_command_count(struct call *call)
{
    reply_integer(call->reply, (int64_t)count_commands());
}

/* A subcommand's is like "client|id". */
static const struct command *find_by_full_name(const struct call *call, struct slice name)
{
    const uint8_t *bar = name.size == 0 ? NULL : memchr(name.data, '|', name.size);
    if (bar == NULL) {
        return command_find(call->commands, name);
    }

    size_t size = (size_t)(bar - name.data);
    const struct command *parent = command_find(call->commands, slice_of(name.data, size));
    const struct command *command =
        parent == NULL ? NULL : command_choose(parent, slice_of(bar + 1, name.size - size - 1));
    return command == parent ? NULL : command;
}

void run_command_info(struct call *call)
{
    if (call->count == 2) {
        run_command(call);
        return;
    }

    reply_array(call->reply, call->count - 2);
    for (size_t i = 2; i < call->count && call_check_reply_size(call); i++) {
        const struct command *command = find_by_full_name(call, call->arguments[i]);
        if (command == NULL) {
            reply_null(call->reply);
        } else {
            reply_description(call->reply, command);
        }
    }
}

void run_command_list(struct call *call)
{
    if (call->count > 2) {
        call_error(call, "ERR the options of COMMAND LIST are not supported by tombship");
        return;
    }

    reply_array(call->reply, command_count);
    for (size_t i = 0; i < command_count; i++) {
        reply_text(call->reply, command_table[i].name);
    }
}

void run_command_getkeys(struct call *call)
{
    const struct slice *arguments = call->arguments + 2;
    size_t count = call->count - 2;
    const struct command *command = command_find(call->commands, arguments[0]);

    if (command == NULL) {
        call_error(call, "ERR Invalid command specified");
    } else if (command->keys == KEYS_NONE) {
        call_error(call, "ERR The command has no key arguments");
    } else if (!command_takes(command, count)) {
        call_error(call, "ERR Invalid number of arguments specified for command");
    } else {
        struct key_range keys = command_key_range(command, arguments, count);
        reply_array(call->reply, (keys.end - keys.first + keys.step - 1) / keys.step);
        for (size_t i = keys.first; i < keys.end; i += keys.step) {
            reply_bulk(call->reply, arguments[i]);
        }
    }
}

void run_time(struct call *call)
{
    struct env *env = node_env(call->node);
    uint64_t now_ns = env->wall_ns(env);
    const struct bin parts[] = {
        {.type = BIN_INTEGER, .integer = (int64_t)(now_ns / SECOND)},
        {.type = BIN_INTEGER, .integer = (int64_t)(now_ns % SECOND / MICROSECOND)},
    };

    reply_array(call->reply, COUNT_OF(parts));
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        struct bin_text room;
        reply_bulk(call->reply, records_bin_text(&parts[i], &room));
    }
}

struct parameter {
    const char *name;
    const char *text; /* NULL: it is a number */
    uint64_t number;
};

static bool is_asked_for(struct call *call, const char *name)
{
    for (size_t i = 2; i < call->count; i++) {
        struct slice pattern = call->arguments[i];
        call->scratch.size = 0;
        for (size_t at = 0; at < pattern.size; at++) {
            buffer_put_u8(&call->scratch, (uint8_t)tolower(pattern.data[at]));
        }

        if (pattern_matches(buffer_slice(&call->scratch), slice_of_text(name))) {
            return true;
        }
    }
    return false;
}

static void reply_parameters(struct call *call, const struct parameter *parameters, size_t count)
{
    struct reply found = {0};
    size_t found_count = 0;

    for (const struct parameter *next = parameters; next < parameters + count; next++) {
        if (is_asked_for(call, next->name)) {
            char number[sizeof "18446744073709551615"];
            snprintf(number, sizeof number, "%" PRIu64, next->number);
            reply_text(&found, next->name);
            reply_text(&found, next->text != NULL ? next->text : number);
            found_count++;
        }
    }

    reply_map(call->reply, found_count);
    buffer_put_slice(&call->reply->bytes, buffer_slice(&found.bytes));
    buffer_free(&found.bytes);
}

/* Gives the settings of the selected namespace under Redis's nearest names. */
void run_config_get(struct call *call)
{
    for (size_t i = 2; i < call->count; i++) {
        if (!call_check_pattern(call, call->arguments[i])) {
            return;
        }
    }

    const struct config *config = node_config(call->node);
    const struct namespace_config *selected = &config->namespaces[call->namespace_index];
    const struct parameter parameters[] = {
        {"appendonly", .text = selected->storage == STORAGE_DEVICE ? "yes" : "no"},
        {"appendfsync", .text = selected->commit == COMMIT_DEVICE ? "always" : "everysec"},
        {"save", .text = ""},
        {"databases", .number = config->namespace_count},
        {"maxclients", .number = call->limits.connections},
        {"maxmemory", .number = selected->max_memory_size},
        {"lua-time-limit", .number = ATOMIC_TIME_MAX / MILLISECOND},
        {"port", .number = config->resp_address.port},
        {"proto-max-bulk-len", .number = call->limits.request_size},
        {"timeout", .number = 0},
    };
    reply_parameters(call, parameters, COUNT_OF(parameters));
}
