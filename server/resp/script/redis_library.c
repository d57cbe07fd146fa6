/* The table `redis`, through which a script runs commands. */
#include "server/resp/commands.h"
#include "server/resp/info.h"
#include "server/resp/script/libraries.h"
#include "server/resp/script/scripts.h"
#include "server/resp/script/values.h"

#include <stdio.h>

#define LINES_LOGGED_MAX 100
#define REPLICATE_TO_ALL 3

static int push_error(lua_State *lua, const char *message)
{
    values_push_tagged(lua, "err", slice_of_text(message));
    return 1;
}

static int raise_error(lua_State *lua, const char *message)
{
    push_error(lua, message);
    return lua_error(lua);
}

/* Returns what is wrong with the arguments, or NULL. */
static const char *take_arguments(lua_State *lua, struct sandbox *sandbox)
{
    sandbox->arguments.count = 0;
    for (int i = 1; i <= lua_gettop(lua); i++) {
        /* Lua's own spelling of a number loses digits. */
        if (lua_type(lua, i) == LUA_TNUMBER) {
            struct bin_text room;
            snprintf(room.text, sizeof room.text, "%.17g", lua_tonumber(lua, i));
            lua_pushstring(lua, room.text);
            lua_replace(lua, i);
        }
        if (!lua_isstring(lua, i)) {
            return "ERR Lua redis lib command arguments must be strings or integers";
        }
        LIST_PUSH(sandbox->arguments, sandbox_slice_at(lua, i));
    }

    return sandbox->arguments.count > 0
               ? NULL
               : "ERR Please specify at least one argument for this redis lib call";
}

static const struct command *find_command(const struct sandbox *sandbox)
{
    const struct slice *arguments = sandbox->arguments.items;
    const struct command *command = command_find(sandbox->call->commands, arguments[0]);
    return command != NULL && sandbox->arguments.count > 1 ? command_choose(command, arguments[1])
                                                           : command;
}

static const char *check_command(const struct sandbox *sandbox)
{
    const struct command *command = find_command(sandbox);
    if (command == NULL) {
        return "ERR Unknown Redis command called from script";
    }
    if (!command_takes(command, sandbox->arguments.count)) {
        return "ERR Wrong number of args calling Redis command from script";
    }
    if ((command->flags & COMMAND_NO_SCRIPT) != 0) {
        return "ERR This Redis command is not allowed from script";
    }
    if (sandbox->is_read_only && command_writes(command)) {
        return "ERR Write commands are not allowed from read-only scripts.";
    }
    return NULL;
}

/* Pushes the command's reply, and returns whether it is an error. */
static bool run_arguments(lua_State *lua)
{
    struct sandbox *sandbox = sandbox_of(lua);
    const char *problem = take_arguments(lua, sandbox);
    if (problem == NULL) {
        problem = check_command(sandbox);
    }
    if (problem != NULL) {
        push_error(lua, problem);
        return true;
    }

    struct call *call = sandbox->call;
    struct reply *outer = call->reply;
    sandbox->reply.bytes.size = 0;
    call->reply = &sandbox->reply;
    atomic_run(call, sandbox->arguments.items, sandbox->arguments.count);
    call->reply = outer;
    sandbox_check(lua);

    struct reader bytes = reader_of(buffer_slice(&sandbox->reply.bytes));
    lua_settop(lua, 0);
    values_push_reply(lua, &bytes);
    return sandbox->reply.bytes.data[0] == '-';
}

static int redis_call(lua_State *lua)
{
    return run_arguments(lua) ? lua_error(lua) : 1;
}

static int redis_pcall(lua_State *lua)
{
    run_arguments(lua);
    return 1;
}

static int redis_acl_check_cmd(lua_State *lua)
{
    struct sandbox *sandbox = sandbox_of(lua);
    const char *problem = take_arguments(lua, sandbox);
    if (problem != NULL) {
        return raise_error(lua, problem);
    }

    const struct command *command = find_command(sandbox);
    if (command == NULL) {
        return raise_error(lua, "ERR Invalid command passed to redis.acl_check_cmd()");
    }
    lua_pushboolean(lua, command_is_allowed(command, sandbox->call->session->roles));
    return 1;
}

static bool has_one_string(lua_State *lua)
{
    return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING;
}

static int redis_status_reply(lua_State *lua)
{
    if (!has_one_string(lua)) {
        return push_error(lua, "ERR wrong number or type of arguments");
    }
    values_push_tagged(lua, "ok", sandbox_slice_at(lua, 1));
    return 1;
}

/* The first of several words is the code. One word alone gets the code ERR. */
static int redis_error_reply(lua_State *lua)
{
    if (!has_one_string(lua)) {
        return push_error(lua, "ERR wrong number or type of arguments");
    }

    const char *text = lua_tostring(lua, 1);
    text += *text == '-';
    struct slice message =
        slice_of_text(strchr(text, ' ') == NULL ? lua_pushfstring(lua, "ERR %s", text) : text);
    while (message.data[message.size - 1] == '\r' || message.data[message.size - 1] == '\n') {
        message.size--;
    }
    values_push_tagged(lua, "err", message);
    return 1;
}

static int redis_sha1hex(lua_State *lua)
{
    if (lua_gettop(lua) != 1) {
        return raise_error(lua, "ERR wrong number of arguments");
    }
    lua_pushstring(lua, script_name_of(sandbox_slice_at(lua, 1)).text);
    return 1;
}

static int redis_setresp(lua_State *lua)
{
    if (lua_gettop(lua) != 1) {
        return raise_error(lua, "ERR redis.setresp() requires one argument.");
    }

    lua_Integer version = lua_tointeger(lua, 1);
    if (version != 2 && version != 3) {
        return raise_error(lua, "ERR RESP version must be 2 or 3.");
    }
    sandbox_of(lua)->reply.is_resp3 = version == 3;
    return 0;
}

static int redis_log(lua_State *lua)
{
    static const enum log_level levels[] = {LOG_DEBUG, LOG_DEBUG, LOG_INFO, LOG_WARNING};
    int count = lua_gettop(lua);
    if (count < 2) {
        return raise_error(lua, "ERR redis.log() requires two arguments or more.");
    }
    if (!lua_isnumber(lua, 1)) {
        return raise_error(lua, "ERR First argument must be a number (log level).");
    }
    size_t level = (size_t)lua_tointeger(lua, 1);
    if (level >= COUNT_OF(levels)) {
        return raise_error(lua, "ERR Invalid debug level.");
    }

    struct sandbox *sandbox = sandbox_of(lua);
    struct buffer *line = &sandbox->reply.bytes;
    line->size = 0;
    for (int i = 2; i <= count && line->size < sizeof(struct printable); i++) {
        buffer_printf(line, " %s", slice_printable(sandbox_slice_at(lua, i)).text);
    }
    if (sandbox->lines_logged++ < LINES_LOGGED_MAX) {
        log_write(node_env(sandbox->call->node)->log, levels[level], "a script says:%s",
                  (const char *)line->data);
    }
    return 0;
}

/* The effects of a script are what ships, always. */
static int redis_replicate_commands(lua_State *lua)
{
    lua_pushboolean(lua, true);
    return 1;
}

static int redis_set_repl(lua_State *lua)
{
    return lua_tointeger(lua, 1) == REPLICATE_TO_ALL
               ? 0
               : raise_error(lua, "ERR every write ships: only REPL_ALL is supported by tombship");
}

void open_redis(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"acl_check_cmd", redis_acl_check_cmd},
        {"call", redis_call},
        {"error_reply", redis_error_reply},
        {"log", redis_log},
        {"pcall", redis_pcall},
        {"replicate_commands", redis_replicate_commands},
        {"set_repl", redis_set_repl},
        {"setresp", redis_setresp},
        {"sha1hex", redis_sha1hex},
        {"status_reply", redis_status_reply},
        {NULL, NULL},
    };
    static const struct {
        const char *name;
        int value;
    } numbers[] = {
        {"LOG_DEBUG", 0},
        {"LOG_VERBOSE", 1},
        {"LOG_NOTICE", 2},
        {"LOG_WARNING", 3},
        {"REPL_NONE", 0},
        {"REPL_AOF", 1},
        {"REPL_REPLICA", 2},
        {"REPL_SLAVE", 2},
        {"REPL_ALL", REPLICATE_TO_ALL},
        {"REDIS_VERSION_NUM", REDIS_VERSION_NUMBER},
    };

    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        lua_pushinteger(lua, numbers[i].value);
        lua_setfield(lua, -2, numbers[i].name);
    }
    lua_pushliteral(lua, REDIS_VERSION);
    lua_setfield(lua, -2, "REDIS_VERSION");
}
