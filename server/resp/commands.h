/* The table of commands, and the way from a request to its handler. */
#pragma once

#include "server/resp/call.h"

enum command_flag {
    COMMAND_READ = 1 << 0,
    COMMAND_WRITE = 1 << 1,
    COMMAND_LOADING = 1 << 2, /* it runs while the node is not ready */
    COMMAND_VALUE = 1 << 3,   /* it reads the value of its first key, which is worth fetching */
};

/* Where the keys are among the arguments. The first is always right after the name. */
enum command_keys {
    KEYS_NONE,
    KEYS_FIRST,
    KEYS_ALL,
    KEYS_PAIRED, /* each is followed by a value */
};

struct command {
    const char *name; /* in lower case; a subcommand is "client|id", and follows its parent */
    void (*run)(struct call *call); /* NULL: it needs a subcommand */
    int arity;                      /* arguments with the name; negative: that many at least */
    unsigned flags;
    enum command_keys keys;
};

extern const struct command command_table[];
extern const size_t command_count;

static inline bool command_is_subcommand(const struct command *command)
{
    return strchr(command->name, '|') != NULL;
}

/* How many rows after this one are its subcommands. */
size_t command_subcommand_count(const struct command *command);

struct command_index *command_index_new(void);
void command_index_free(struct command_index *index);

/* Finds a command, but no subcommand, by its name in any case. NULL if there is none. */
const struct command *command_find(const struct command_index *index, struct slice name);

/* Checks the arguments and runs the handler, or replies with an error. The call's `command` is the
 * result of command_find, and its `key` is set if that takes keys and there is a second argument.
 */
void command_run(struct call *call);
