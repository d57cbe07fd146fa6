#include "server/resp/commands.h"

#include "server/resp/handlers.h"

#include <stdlib.h>

/* docs/commands.md has a row for each of these. */
const struct command command_table[] = {
    {"ping", run_ping, -1, 0, KEYS_NONE},
    {"echo", run_echo, 2, COMMAND_LOADING, KEYS_NONE},
    {"quit", run_quit, -1, COMMAND_LOADING, KEYS_NONE},
    {"hello", run_hello, -1, COMMAND_LOADING, KEYS_NONE},
    {"select", run_select, 2, COMMAND_LOADING, KEYS_NONE},
    {"client", NULL, -2, COMMAND_LOADING, KEYS_NONE},
    {"client|getname", run_client_getname, 2, COMMAND_LOADING, KEYS_NONE},
    {"client|id", run_client_id, 2, COMMAND_LOADING, KEYS_NONE},
    {"client|setinfo", run_client_setinfo, 4, COMMAND_LOADING, KEYS_NONE},
    {"client|setname", run_client_setname, 3, COMMAND_LOADING, KEYS_NONE},

    {"command", run_command, -1, COMMAND_LOADING, KEYS_NONE},
    {"command|count", run_command_count, 2, COMMAND_LOADING, KEYS_NONE},
    {"command|info", run_command_info, -2, COMMAND_LOADING, KEYS_NONE},
    {"config", NULL, -2, COMMAND_LOADING, KEYS_NONE},
    {"config|get", run_config_get, -3, COMMAND_LOADING, KEYS_NONE},
    {"info", run_info, -1, COMMAND_LOADING, KEYS_NONE},

    {"get", run_get, 2, COMMAND_READ | COMMAND_VALUE, KEYS_FIRST},
    {"mget", run_mget, -2, COMMAND_READ | COMMAND_VALUE, KEYS_ALL},
    {"set", run_set, -3, COMMAND_WRITE, KEYS_FIRST},
    {"mset", run_mset, -3, COMMAND_WRITE, KEYS_PAIRED},

    {"hget", run_hget, 3, COMMAND_READ | COMMAND_VALUE, KEYS_FIRST},
    {"hmget", run_hmget, -3, COMMAND_READ | COMMAND_VALUE, KEYS_FIRST},
    {"hgetall", run_hgetall, 2, COMMAND_READ | COMMAND_VALUE, KEYS_FIRST},
    {"hlen", run_hlen, 2, COMMAND_READ | COMMAND_VALUE, KEYS_FIRST},
    {"hset", run_hset, -4, COMMAND_WRITE | COMMAND_VALUE, KEYS_FIRST},
    {"hdel", run_hdel, -3, COMMAND_WRITE | COMMAND_VALUE, KEYS_FIRST},

    {"exists", run_exists, -2, COMMAND_READ, KEYS_ALL},
    {"type", run_type, 2, COMMAND_READ, KEYS_FIRST},
    {"del", run_del, -2, COMMAND_WRITE, KEYS_ALL},
    {"unlink", run_del, -2, COMMAND_WRITE, KEYS_ALL},
    {"scan", run_scan, -2, COMMAND_READ, KEYS_NONE},
    {"keys", run_keys, 2, COMMAND_READ, KEYS_NONE},
    {"dbsize", run_dbsize, 1, COMMAND_READ, KEYS_NONE},
    {"flushdb", run_flushdb, -1, COMMAND_WRITE, KEYS_NONE},
    {"flushall", run_flushall, -1, COMMAND_WRITE, KEYS_NONE},

    {"expire", run_expire, -3, COMMAND_WRITE | COMMAND_VALUE, KEYS_FIRST},
    {"pexpire", run_pexpire, -3, COMMAND_WRITE | COMMAND_VALUE, KEYS_FIRST},
    {"expireat", run_expireat, -3, COMMAND_WRITE | COMMAND_VALUE, KEYS_FIRST},
    {"pexpireat", run_pexpireat, -3, COMMAND_WRITE | COMMAND_VALUE, KEYS_FIRST},
    {"persist", run_persist, 2, COMMAND_WRITE | COMMAND_VALUE, KEYS_FIRST},
    {"ttl", run_ttl, 2, COMMAND_READ, KEYS_FIRST},
    {"pttl", run_pttl, 2, COMMAND_READ, KEYS_FIRST},
    {"expiretime", run_expiretime, 2, COMMAND_READ, KEYS_FIRST},
    {"pexpiretime", run_pexpiretime, 2, COMMAND_READ, KEYS_FIRST},

    {"expunge", run_expunge, -2, COMMAND_WRITE, KEYS_ALL},
    {"durabledelete", run_durabledelete, 2, COMMAND_LOADING, KEYS_NONE},
    {"waitship", run_waitship, -2, 0, KEYS_NONE},
    {"meta", run_meta, 2, COMMAND_READ, KEYS_FIRST},
};

const size_t command_count = COUNT_OF(command_table);

#define SLOT_BITS 9
#define SLOT_COUNT ((size_t)1 << SLOT_BITS)
#define NAME_SIZE_MAX 32
#define LOWER_CASE_BIT 0x20
#define HASH_MULTIPLIER 0x9e3779b1U

_Static_assert(COUNT_OF(command_table) < SLOT_COUNT / 2, "the index needs more slots");

struct command_index {
    const struct command *slots[SLOT_COUNT];
};

static size_t slot_of(struct slice name)
{
    uint32_t hash = 0;
    for (size_t i = 0; i < name.size; i++) {
        hash = (hash + (name.data[i] | LOWER_CASE_BIT)) * HASH_MULTIPLIER;
    }
    return hash >> (32 - SLOT_BITS);
}

/* is_word, without the calls into the C library that every command would pay for. */
static bool has_name(const struct command *command, struct slice name)
{
    for (size_t i = 0; i < name.size; i++) {
        uint8_t byte = name.data[i];
        if (byte >= 'A' && byte <= 'Z') {
            byte |= LOWER_CASE_BIT;
        }
        if (byte == '\0' || byte != (uint8_t)command->name[i]) {
            return false;
        }
    }
    return command->name[name.size] == '\0';
}

size_t command_subcommand_count(const struct command *command)
{
    if (command_is_subcommand(command)) {
        return 0;
    }

    const struct command *next = command + 1;
    while (next < command_table + command_count && command_is_subcommand(next)) {
        next++;
    }
    return (size_t)(next - command) - 1;
}

struct command_index *command_index_new(void)
{
    struct command_index *index = memory_new(1, sizeof *index);
    for (size_t i = 0; i < command_count; i += 1 + command_subcommand_count(&command_table[i])) {
        size_t slot = slot_of(slice_of_text(command_table[i].name));
        while (index->slots[slot] != NULL) {
            slot = (slot + 1) % SLOT_COUNT;
        }
        index->slots[slot] = &command_table[i];
    }
    return index;
}

void command_index_free(struct command_index *index)
{
    free(index);
}

const struct command *command_find(const struct command_index *index, struct slice name)
{
    if (name.size > NAME_SIZE_MAX) {
        return NULL;
    }

    size_t slot = slot_of(name);
    while (index->slots[slot] != NULL && !has_name(index->slots[slot], name)) {
        slot = (slot + 1) % SLOT_COUNT;
    }
    return index->slots[slot];
}

/* Clients that probe for a command look for the first words, which are Redis's. */
static bool refuse_unknown(struct call *call, const char *what, struct slice name)
{
    return call_error(call, "ERR unknown %s '%s': it is not supported by tombship", what,
                      slice_printable(name).text);
}

static bool choose_subcommand(struct call *call)
{
    const struct command *parent = call->command;
    size_t count = command_subcommand_count(parent);
    size_t prefix_size = strlen(parent->name) + 1;

    for (size_t i = 1; i <= count; i++) {
        if (is_word(call->arguments[1], parent[i].name + prefix_size)) {
            call->command = &parent[i];
            return true;
        }
    }
    return count == 0 || refuse_unknown(call, "subcommand", call->arguments[1]);
}

/* A client sends a whole transaction before it reads the refusal of its MULTI. Were the commands to
 * run, it would report a failure for writes that happened. Returns whether this one may run. */
static bool check_in_transaction(struct call *call)
{
    struct slice name = call->arguments[0];
    if (is_word(name, "exec")) {
        call->session->is_in_transaction = false;
        return call_error(call, "EXECABORT Transaction discarded because MULTI is not supported "
                                "by tombship; none of its commands ran");
    }
    if (is_word(name, "discard")) {
        call->session->is_in_transaction = false;
        reply_ok(call->reply);
        return false;
    }
    return is_word(name, "quit") ||
           call_error(call, "ERR not run: MULTI is not supported by tombship; send DISCARD, and "
                            "then the commands without a transaction");
}

static bool check_command(struct call *call)
{
    if (call->session->is_in_transaction && !check_in_transaction(call)) {
        return false;
    }
    if (call->command == NULL) {
        call->session->is_in_transaction = is_word(call->arguments[0], "multi");
        return refuse_unknown(call, "command", call->arguments[0]);
    }
    if (call->command->keys == KEYS_NONE && call->count > 1 && !choose_subcommand(call)) {
        return false;
    }

    int arity = call->command->arity;
    if (arity > 0 ? call->count != (size_t)arity : call->count < (size_t)-arity) {
        return call_arity_error(call);
    }

    if (call->store == NULL && (call->command->flags & COMMAND_LOADING) == 0) {
        node_explain_wait(call->node, &call->access.error);
        return call_error(call, "LOADING %s", call->access.error.message);
    }
    return true;
}

void command_run(struct call *call)
{
    if (!check_command(call)) {
        return;
    }

    const struct command *command = call->command;
    command->run(call);

    if ((command->flags & COMMAND_WRITE) != 0) {
        call_note_write(call);
    }
}
