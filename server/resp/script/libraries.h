/* What scripts find in their globals, by the file that has it. */
#pragma once

#include "server/resp/script/sandbox.h"

/* guards.c: opens Lua's own libraries and `bit` in the globals, without what is not safe. */
void open_standard_libraries(lua_State *lua);

/* string_search.c: puts find, gmatch, gsub and match in the table on top. */
void add_string_search(lua_State *lua);

/* These push a new table. */
void open_cjson(lua_State *lua);    /* json.c */
void open_cmsgpack(lua_State *lua); /* msgpack.c */
void open_struct(lua_State *lua);   /* structs.c */
void open_redis(lua_State *lua);    /* redis_library.c */
