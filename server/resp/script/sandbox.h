/* The Lua 5.1 state in which scripts run. It has no files and loads no bytecode. Its globals and
 * libraries are read-only, so that no script leaves anything behind for the next.
 *
 * A script runs within `atomic.h`. Once that has failed, for time, memory or any other reason,
 * every allocation is refused. Lua calls no handler for such an error, and one that pcall catches
 * is raised again at once.
 *
 * Any call into Lua may jump out of the caller, so C code here keeps nothing that must be freed
 * in a local variable. */
#pragma once

#include "server/resp/call.h"

#include <lauxlib.h>
#include <lua.h>

#define SCRIPT_MEMORY_MAX (256 * MIB)

/* Zeroed, it is closed and ready. */
struct sandbox {
    lua_State *lua;
    size_t memory_size;
    size_t memory_peak;
    size_t live_size; /* after the last full collection */
    unsigned allocations;
    int globals; /* in the registry: the table behind the read-only view */

    /* While a script runs. */
    struct call *call;
    bool has_grace; /* a library runs that would leak if it were stopped */
    bool is_read_only;
    unsigned lines_logged;
    LIST(struct slice) arguments; /* of a command of the script */
    struct reply reply;           /* to that command, in the protocol that the script chose */
};

/* Calls `function` under the limits, with `context` as its one argument, a light userdata. If that
 * raises an error, the call's atomic run has failed. */
void sandbox_run(struct sandbox *sandbox, struct call *call, lua_CFunction function, void *context);

/* Drops the state, with all that was compiled. */
void sandbox_close(struct sandbox *sandbox);

/* ---- For code that Lua calls ---- */

struct sandbox *sandbox_of(lua_State *lua);

/* Does not return if the script's time is up, or it has failed otherwise. */
void sandbox_check(lua_State *lua);

/* As luaL_loadbuffer, for source text only. */
int sandbox_compile(lua_State *lua, struct slice source, const char *name);

/* Pops a value, and makes it a global. */
void sandbox_set_global(lua_State *lua, const char *name);

/* Raises an error if the first argument is a read-only table. */
void sandbox_check_writable(lua_State *lua);

/* Empty unless the value is a string or a number, which it turns into a string. */
static inline struct slice sandbox_slice_at(lua_State *lua, int index)
{
    size_t size = 0;
    const char *text = lua_tolstring(lua, index, &size);
    return slice_of(text, size);
}

static inline struct slice sandbox_check_slice(lua_State *lua, int argument)
{
    luaL_checkstring(lua, argument);
    return sandbox_slice_at(lua, argument);
}

static inline void sandbox_push_slice(lua_State *lua, struct slice bytes)
{
    lua_pushlstring(lua, bytes.size == 0 ? "" : (const char *)bytes.data, bytes.size);
}
