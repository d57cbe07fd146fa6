/* Turns replies into Lua's values and back, by the rules of Redis. */
#pragma once

#include "server/resp/script/sandbox.h"

/* Pushes the reply at the start of `bytes`, which this server has made. */
void values_push_reply(lua_State *lua, struct reader *bytes);

/* Pushes a table with one field, such as `ok` or `err`. */
void values_push_tagged(lua_State *lua, const char *tag, struct slice text);

/* Pops a value, and appends it to the reply of the script's call. */
void values_reply(lua_State *lua);
