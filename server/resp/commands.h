/* The table of commands, and the way from a request to its handler. */
#pragma once

#include "server/resp/call.h"

#define COMMANDS_MAX 256

enum command_flag {
    COMMAND_VALUE = 1 << 0,     /* it reads the values of its keys, which are worth fetching */
    COMMAND_GROUP = 1 << 1,     /* it runs as one group in the store, undone if a write fails */
    COMMAND_TRUNCATES = 1 << 2, /* it writes, though it does not need the role for that */
    COMMAND_LOADING = 1 << 3,   /* it runs while the node is not ready */
    COMMAND_NO_LOGIN = 1 << 4,  /* it runs before a login */
    COMMAND_UNQUEUED = 1 << 5,  /* it runs at once after MULTI */
    COMMAND_NO_MULTI = 1 << 6,
    COMMAND_NO_SCRIPT = 1 << 7,
};

/* Where the keys are among the arguments. */
enum command_keys {
    KEYS_NONE,
    KEYS_FIRST,
    KEYS_TWO,
    KEYS_ALL,
    KEYS_PAIRED,  /* each is followed by a value */
    KEYS_COUNTED, /* they follow a script and their number */
};

struct command {
    const char *name; /* in lower case; a subcommand is "client|id", and follows its parent */
    void (*run)(struct call *call); /* NULL: it needs a subcommand */
    int arity;                      /* arguments with the name; negative: that many at least */
    unsigned roles; /* it needs all of these; with none, any of read, write and admin */
    unsigned flags;
    enum command_keys keys;
};

extern const struct command command_table[];
extern const size_t command_count;

static inline bool command_is_subcommand(const struct command *command)
{
    return strchr(command->name, '|') != NULL;
}

static inline bool command_writes(const struct command *command)
{
    return (command->roles & ROLE_WRITE) != 0 || (command->flags & COMMAND_TRUNCATES) != 0;
}

/* Whether it reads or removes records without naming them. */
static inline bool command_covers_node(const struct command *command)
{
    return command->keys == KEYS_NONE && (command->roles == ROLE_READ || command_writes(command));
}

static inline bool command_takes(const struct command *command, size_t count)
{
    return command->arity > 0 ? count == (size_t)command->arity : count >= (size_t)-command->arity;
}

/* Whether the argument after the name is a key. `command` may be NULL. */
static inline bool command_has_leading_key(const struct command *command, size_t count)
{
    return command != NULL && count > 1 && command->keys != KEYS_NONE &&
           command->keys != KEYS_COUNTED;
}

/* Indexes of arguments. */
struct key_range {
    size_t first;
    size_t end;
    size_t step;
};

struct key_range command_key_range(const struct command *command, const struct slice *arguments,
                                   size_t count);

/* The subcommand of that name, or NULL. A command that has none is returned itself. */
const struct command *command_choose(const struct command *command, struct slice name);

/* How many rows after this one are its subcommands. */
size_t command_subcommand_count(const struct command *command);

struct command_index *command_index_new(void);
void command_index_free(struct command_index *index);

/* Finds a command, but no subcommand, by its name in any case. NULL if there is none. */
const struct command *command_find(const struct command_index *index, struct slice name);

/* ---- dispatch.c ---- */

bool command_is_allowed(const struct command *command, unsigned roles);

/* Replies that the connection lacks one of these roles. Returns false. */
bool command_refuse_role(struct call *call, unsigned needed);

/* Checks the arguments and runs the handler, or replies with an error. The call's `command` is the
 * result of command_find, and its `key` is set if that has a leading key. */
void command_run(struct call *call);
