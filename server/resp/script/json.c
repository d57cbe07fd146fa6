/* cjson. It takes memory that Lua does not count, and leaks it if Lua jumps out, so its input is
 * measured first and it is then left to finish. Its settings would outlast a script, and are not
 * offered. */
#include "base/format.h"
#include "server/resp/script/libraries.h"

#include <lua-cjson.h>

#define ENCODED_SIZE_MAX (32 * MIB) /* without escapes */
#define DECODED_SIZE_MAX (16 * MIB)
#define VALUE_SIZE_GUESS 8
#define DEPTH_MAX 1000 /* cjson's own */

/* Adds up the value on top. A table can hold one large value many times over. */
static void measure(lua_State *lua, int depth, size_t *size)
{
    *size += lua_type(lua, -1) == LUA_TSTRING ? lua_objlen(lua, -1) + 2 : VALUE_SIZE_GUESS;
    if (*size > ENCODED_SIZE_MAX) {
        luaL_error(lua, "Cannot serialise, more than %s", format_size(ENCODED_SIZE_MAX).text);
    }
    if (!lua_istable(lua, -1)) {
        return;
    }
    if (depth > DEPTH_MAX) {
        luaL_error(lua, "Cannot serialise, excessive nesting (%d)", depth);
    }

    sandbox_check(lua);
    luaL_checkstack(lua, 3, "nesting");
    lua_pushnil(lua);
    while (lua_next(lua, -2) != 0) {
        measure(lua, depth + 1, size);
        lua_pop(lua, 1);
        *size += lua_type(lua, -1) == LUA_TSTRING ? lua_objlen(lua, -1) : 0;
    }
}

static int call_cjson(lua_State *lua)
{
    struct sandbox *sandbox = sandbox_of(lua);
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_insert(lua, 1);

    sandbox->has_grace = true;
    int status = lua_pcall(lua, 1, 1, 0);
    sandbox->has_grace = false;
    sandbox_check(lua);

    return status == 0 ? 1 : luaL_error(lua, "%s", lua_tostring(lua, -1));
}

static int encode(lua_State *lua)
{
    size_t size = 0;
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    measure(lua, 1, &size);
    return call_cjson(lua);
}

static int decode(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    if (sandbox_check_slice(lua, 1).size > DECODED_SIZE_MAX) {
        return luaL_error(lua, "Cannot decode more than %s", format_size(DECODED_SIZE_MAX).text);
    }
    return call_cjson(lua);
}

void open_cjson(lua_State *lua)
{
    lua_newtable(lua);
    lua_pushcfunction(lua, luaopen_cjson);
    lua_call(lua, 0, 1);

    lua_getfield(lua, -1, "encode");
    lua_pushcclosure(lua, encode, 1);
    lua_setfield(lua, -3, "encode");
    lua_getfield(lua, -1, "decode");
    lua_pushcclosure(lua, decode, 1);
    lua_setfield(lua, -3, "decode");
    lua_getfield(lua, -1, "null");
    lua_setfield(lua, -3, "null");
    lua_pop(lua, 1);
}
