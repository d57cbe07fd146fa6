#include "base/format.h"
#include "server/resp/script/libraries.h"

#include <stdlib.h>

#define INSTRUCTIONS_PER_CHECK 64
#define ALLOCATIONS_PER_CHECK 256
#define GARBAGE_SIZE_MIN (8 * MIB)
#define SOURCE_BYTES_PER_CHECK KIB

/* A state that has grown past this is dropped, which also bounds what stays compiled. */
#define MEMORY_SIZE_KEPT (32 * MIB)

#define READ_ONLY_ERROR "Attempt to modify a readonly table"

struct sandbox *sandbox_of(lua_State *lua)
{
    void *sandbox = NULL;
    lua_getallocf(lua, &sandbox);
    return sandbox;
}

/* ---- Limits ---- */

static bool is_grace_over(struct call *call)
{
    struct env *env = node_env(call->node);
    return env->steady_ns(env) > call->atomic.deadline_ns + ATOMIC_TIME_MAX;
}

static bool may_grow(struct sandbox *sandbox, size_t growth)
{
    struct call *call = sandbox->call;
    if (call == NULL) {
        return true;
    }

    bool is_check_due = ++sandbox->allocations % ALLOCATIONS_PER_CHECK == 0 || growth > MIB;
    if (sandbox->has_grace) {
        return !is_check_due || !is_grace_over(call) || atomic_check_time(call);
    }
    if (growth > SCRIPT_MEMORY_MAX || sandbox->memory_size + growth > SCRIPT_MEMORY_MAX) {
        return atomic_fail(call, "ERR a script may use %s of memory at most",
                           format_size(SCRIPT_MEMORY_MAX).text);
    }
    return is_check_due ? atomic_check_time(call) : !call->atomic.has_failed;
}

static void *allocate(void *context, void *block, size_t old_size, size_t size)
{
    struct sandbox *sandbox = context;
    if (size > old_size && !may_grow(sandbox, size - old_size)) {
        return NULL;
    }

    sandbox->memory_size += size - old_size;
    sandbox->memory_peak = MAX(sandbox->memory_peak, sandbox->memory_size);
    if (size == 0) {
        free(block);
        return NULL;
    }
    return memory_resize(block, size, 1);
}

/* An ordinary error would run the script's handler, and from within a hook that has no limit. */
void sandbox_check(lua_State *lua)
{
    struct sandbox *sandbox = sandbox_of(lua);
    if (sandbox->call != NULL && !sandbox->has_grace && !atomic_check_time(sandbox->call)) {
        lua_newuserdata(lua, 1);
    }
}

/* Lua collects a little for each allocation, whatever its size, and so lags with large strings. */
static void collect_if_due(lua_State *lua)
{
    struct sandbox *sandbox = sandbox_of(lua);
    size_t live = MIN(sandbox->live_size, SCRIPT_MEMORY_MAX);
    size_t allowance = MAX(MIN(live, (SCRIPT_MEMORY_MAX - live) / 2), GARBAGE_SIZE_MIN);
    if (sandbox->call != NULL && sandbox->memory_size > live + allowance) {
        lua_gc(lua, LUA_GCCOLLECT, 0);
        sandbox->live_size = sandbox->memory_size;
    }
}

static void on_hook(lua_State *lua, lua_Debug *event)
{
    (void)event;
    sandbox_check(lua);
    collect_if_due(lua);
}

static const char *read_source(lua_State *lua, void *context, size_t *size)
{
    sandbox_check(lua);
    struct reader *source = context;
    struct slice part = reader_take(source, MIN(source->rest.size, SOURCE_BYTES_PER_CHECK));
    *size = part.size;
    return (const char *)part.data;
}

int sandbox_compile(lua_State *lua, struct slice source, const char *name)
{
    if (source.size > 0 && source.data[0] == LUA_SIGNATURE[0]) {
        lua_pushliteral(lua, "a script must be source text, not bytecode");
        return LUA_ERRSYNTAX;
    }

    struct reader reader = reader_of(source);
    int status = lua_load(lua, read_source, &reader, name);
    sandbox_check(lua);
    return status;
}

/* ---- Read-only globals ---- */

static int refuse_change(lua_State *lua)
{
    return luaL_error(lua, READ_ONLY_ERROR);
}

static int refuse_unknown_global(lua_State *lua)
{
    return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
                      luaL_checkstring(lua, 2));
}

void sandbox_check_writable(lua_State *lua)
{
    if (luaL_getmetafield(lua, 1, "__newindex") == 0) {
        return;
    }

    if (lua_tocfunction(lua, -1) == refuse_change) {
        lua_pushliteral(lua, READ_ONLY_ERROR);
        lua_error(lua);
    }
    lua_pop(lua, 1);
}

/* Replaces the table on top by an empty one that reads from it. */
static void make_view(lua_State *lua)
{
    lua_newtable(lua);
    lua_newtable(lua);
    lua_pushvalue(lua, -3);
    lua_setfield(lua, -2, "__index");
    lua_pushcfunction(lua, refuse_change);
    lua_setfield(lua, -2, "__newindex");
    lua_pushboolean(lua, false);
    lua_setfield(lua, -2, "__metatable");
    lua_setmetatable(lua, -2);
    lua_replace(lua, -2);
}

static void protect_libraries(lua_State *lua)
{
    lua_pushnil(lua);
    while (lua_next(lua, LUA_GLOBALSINDEX) != 0) {
        if (lua_istable(lua, -1)) {
            make_view(lua);
        }
        lua_pushvalue(lua, -2);
        lua_insert(lua, -2);
        lua_rawset(lua, LUA_GLOBALSINDEX);
    }

    /* The metatable of strings is shared too. */
    lua_pushliteral(lua, "");
    lua_getmetatable(lua, -1);
    lua_newtable(lua);
    lua_getglobal(lua, "string");
    lua_setfield(lua, -2, "__index");
    make_view(lua);
    lua_setfield(lua, -2, "__metatable");
    lua_pop(lua, 2);
}

static void protect_globals(lua_State *lua)
{
    lua_newtable(lua);
    lua_pushcfunction(lua, refuse_unknown_global);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, LUA_GLOBALSINDEX);

    lua_pushvalue(lua, LUA_GLOBALSINDEX);
    sandbox_of(lua)->globals = luaL_ref(lua, LUA_REGISTRYINDEX);
    lua_pushvalue(lua, LUA_GLOBALSINDEX);
    make_view(lua);
    lua_pushvalue(lua, -1);
    sandbox_set_global(lua, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);
}

void sandbox_set_global(lua_State *lua, const char *name)
{
    lua_rawgeti(lua, LUA_REGISTRYINDEX, sandbox_of(lua)->globals);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, name);
    lua_pop(lua, 1);
}

/* ---- Its life ---- */

/* Nothing is refused yet, so nothing here raises an error. */
static void open_state(struct sandbox *sandbox)
{
    static const struct {
        const char *name;
        void (*open)(lua_State *lua);
    } libraries[] = {
        {"cjson", open_cjson},
        {"cmsgpack", open_cmsgpack},
        {"struct", open_struct},
        {"redis", open_redis},
    };

    lua_State *lua = lua_newstate(allocate, sandbox);
    sandbox->lua = lua;
    open_standard_libraries(lua);
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        libraries[i].open(lua);
        lua_setglobal(lua, libraries[i].name);
    }

    protect_libraries(lua);
    protect_globals(lua);
    lua_sethook(lua, on_hook, LUA_MASKCALL | LUA_MASKCOUNT, INSTRUCTIONS_PER_CHECK);
}

void sandbox_close(struct sandbox *sandbox)
{
    if (sandbox->lua != NULL) {
        lua_close(sandbox->lua);
    }
    free(sandbox->arguments.items);
    buffer_free(&sandbox->reply.bytes);
    *sandbox = (struct sandbox){0};
}

void sandbox_run(struct sandbox *sandbox, struct call *call, lua_CFunction function, void *context)
{
    if (sandbox->lua == NULL) {
        open_state(sandbox);
    }

    sandbox->call = call;
    sandbox->lines_logged = 0;
    sandbox->reply.is_resp3 = false;
    if (lua_cpcall(sandbox->lua, function, context) != 0) {
        bool has_text = lua_type(sandbox->lua, -1) == LUA_TSTRING;
        atomic_fail(call, "ERR %s",
                    has_text ? lua_tostring(sandbox->lua, -1) : "the script failed");
    }
    sandbox->call = NULL;

    if (call->atomic.has_failed ||
        sandbox->memory_peak + sandbox->reply.bytes.capacity > MEMORY_SIZE_KEPT) {
        sandbox_close(sandbox);
    }
}
