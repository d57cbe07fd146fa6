/* Lua's own libraries, less what reaches outside the script, and with a guard before each function
 * that could change a shared table, or run long without Lua's hooks seeing it. */
#include "server/resp/script/libraries.h"

#include <limits.h>
#include <lua-bitop.h>
#include <lualib.h>

/* A list that is longer than this cannot fit in a script's memory, so it is mostly gaps. */
#define LIST_LENGTH_MAX (SCRIPT_MEMORY_MAX / (2 * sizeof(lua_Number)))

#define HEX_DIGITS_MAX 8

/* A guard has the function that it guards as its upvalue. */
static int go_on(lua_State *lua)
{
    return lua_tocfunction(lua, lua_upvalueindex(1))(lua);
}

static int guard_change(lua_State *lua)
{
    sandbox_check_writable(lua);
    return go_on(lua);
}

static int guard_list_change(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    luaL_argcheck(lua, lua_objlen(lua, 1) <= LIST_LENGTH_MAX, 1, "table too sparse");
    return guard_change(lua);
}

static int guard_insert(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) != 3 || luaL_checkint(lua, 2) >= -(int)LIST_LENGTH_MAX, 2,
                  "position out of bounds");
    return guard_list_change(lua);
}

static int is_less(lua_State *lua)
{
    lua_pushboolean(lua, lua_lessthan(lua, 1, 2));
    return 1;
}

/* With an order to call, the hook sees each comparison. */
static int guard_sort(lua_State *lua)
{
    if (lua_gettop(lua) > 0 && lua_isnoneornil(lua, 2)) {
        lua_settop(lua, 1);
        lua_pushcfunction(lua, is_less);
    }
    return guard_list_change(lua);
}

static int guard_unpack(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    int64_t first = luaL_optint(lua, 2, 1);
    int64_t last = luaL_optint(lua, 3, (int)lua_objlen(lua, 1));
    if (last - first >= LUAI_MAXCSTACK || (last == INT_MAX && first <= last)) {
        return luaL_error(lua, "too many results to unpack");
    }
    return go_on(lua);
}

static int guard_rep(lua_State *lua)
{
    if (sandbox_check_slice(lua, 1).size == 0) {
        luaL_checkint(lua, 2);
        lua_settop(lua, 1);
        return 1;
    }
    return go_on(lua);
}

/* The library overruns its buffer for the lowest number of digits. */
static int guard_tohex(lua_State *lua)
{
    if (!lua_isnoneornil(lua, 2)) {
        lua_Number digits = luaL_checknumber(lua, 2);
        lua_pushnumber(lua,
                       digits >= -HEX_DIGITS_MAX ? MIN(digits, HEX_DIGITS_MAX) : -HEX_DIGITS_MAX);
        lua_replace(lua, 2);
    }
    return go_on(lua);
}

/* The collector's settings would outlast the script, so changing them does nothing. */
static int guard_collect(lua_State *lua)
{
    const char *option = luaL_optstring(lua, 1, "collect");
    if (strcmp(option, "stop") == 0 || strcmp(option, "setpause") == 0 ||
        strcmp(option, "setstepmul") == 0) {
        lua_pushinteger(lua, 0);
        return 1;
    }
    return go_on(lua);
}

/* As in Redis, an error that is a table with `err` is caught as that text. */
static int guard_pcall(lua_State *lua)
{
    int count = go_on(lua);
    sandbox_check(lua);
    if (!lua_toboolean(lua, 1) && lua_istable(lua, 2)) {
        lua_getfield(lua, 2, "err");
        if (lua_isstring(lua, -1)) {
            lua_replace(lua, 2);
        }
        lua_settop(lua, 2);
    }
    return count;
}

static int load_source(lua_State *lua)
{
    struct slice source = sandbox_check_slice(lua, 1);
    if (sandbox_compile(lua, source, luaL_optstring(lua, 2, lua_tostring(lua, 1))) == 0) {
        return 1;
    }
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

static const struct {
    const char *library;
    const char *name;
    lua_CFunction guard; /* NULL: the function is removed */
} changes[] = {
    {"_G", "collectgarbage", guard_collect},
    {"_G", "dofile", NULL},
    {"_G", "getfenv", NULL},
    {"_G", "load", NULL},
    {"_G", "loadfile", NULL},
    {"_G", "loadstring", load_source},
    {"_G", "newproxy", NULL},
    {"_G", "pcall", guard_pcall},
    {"_G", "print", NULL},
    {"_G", "rawset", guard_change},
    {"_G", "setfenv", NULL},
    {"_G", "setmetatable", guard_change},
    {"_G", "unpack", guard_unpack},
    {"bit", "tohex", guard_tohex},
    {"string", "dump", NULL},
    {"string", "rep", guard_rep},
    {"table", "insert", guard_insert},
    {"table", "remove", guard_list_change},
    {"table", "sort", guard_sort},
};

void open_standard_libraries(lua_State *lua)
{
    static const lua_CFunction openers[] = {luaopen_base, luaopen_table, luaopen_string,
                                            luaopen_math, luaopen_bit};
    for (size_t i = 0; i < COUNT_OF(openers); i++) {
        lua_pushcfunction(lua, openers[i]);
        lua_call(lua, 0, 0);
    }

    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        lua_getglobal(lua, changes[i].library);
        if (changes[i].guard == NULL) {
            lua_pushnil(lua);
        } else {
            lua_getfield(lua, -1, changes[i].name);
            lua_pushcclosure(lua, changes[i].guard, 1);
        }
        lua_setfield(lua, -2, changes[i].name);
        lua_pop(lua, 1);
    }

    lua_getglobal(lua, "string");
    add_string_search(lua);
    lua_pop(lua, 1);
}
