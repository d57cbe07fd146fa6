#include "server/resp/script/values.h"

#include <stdio.h>

#define DEPTH_MAX 1000
#define STACK_PER_LEVEL 6
#define FORMAT_SIZE 3 /* of a verbatim string, such as "txt" */

/* ---- From a reply ---- */

static struct slice read_line(struct reader *bytes)
{
    const uint8_t *end = memchr(bytes->rest.data, '\r', bytes->rest.size);
    struct slice line = reader_take(bytes, (size_t)(end - bytes->rest.data));
    reader_take(bytes, 2);
    return line;
}

/* Replaces the value on top by a table that has it in one field. */
static void wrap(lua_State *lua, const char *tag)
{
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, tag);
}

void values_push_tagged(lua_State *lua, const char *tag, struct slice text)
{
    sandbox_push_slice(lua, text);
    wrap(lua, tag);
}

static void push_bulk(lua_State *lua, struct reader *bytes, uint8_t type, size_t size)
{
    struct slice text = reader_take(bytes, size);
    reader_take(bytes, 2);
    if (type == '$') {
        sandbox_push_slice(lua, text);
        return;
    }

    values_push_tagged(lua, "format", slice_of(text.data, FORMAT_SIZE));
    sandbox_push_slice(lua, slice_of(text.data + FORMAT_SIZE + 1, size - FORMAT_SIZE - 1));
    lua_setfield(lua, -2, "string");
    wrap(lua, "verbatim_string");
}

static void push_aggregate(lua_State *lua, struct reader *bytes, uint8_t type, int count)
{
    luaL_checkstack(lua, STACK_PER_LEVEL, "nesting");
    lua_createtable(lua, type == '*' ? count : 0, 0);
    for (int i = 1; i <= count; i++) {
        if (type == '*') {
            lua_pushinteger(lua, i);
        } else {
            values_push_reply(lua, bytes);
        }
        if (type == '~') {
            lua_pushboolean(lua, true);
        } else {
            values_push_reply(lua, bytes);
        }
        lua_rawset(lua, -3);
    }

    if (type != '*') {
        wrap(lua, type == '%' ? "map" : "set");
    }
}

void values_push_reply(lua_State *lua, struct reader *bytes)
{
    uint8_t type = reader_u8(bytes);
    struct slice line = read_line(bytes);
    int64_t number = 0;

    if (type == '+' || type == '-') {
        values_push_tagged(lua, type == '+' ? "ok" : "err", line);
    } else if (!parse_integer(line, &number)) {
        lua_pushnil(lua);
    } else if (type == ':') {
        lua_pushnumber(lua, (lua_Number)number);
    } else if (number < 0) {
        lua_pushboolean(lua, false);
    } else if (type == '$' || type == '=') {
        push_bulk(lua, bytes, type, (size_t)number);
    } else {
        push_aggregate(lua, bytes, type, (int)number);
    }
}

/* ---- To a reply. Each function leaves its value on top. ---- */

static void reply_value(lua_State *lua, struct reply *reply, int depth);

/* Pushes a field of the table on top, if it is of this type. */
static bool push_field(lua_State *lua, const char *name, int type)
{
    lua_pushstring(lua, name);
    lua_rawget(lua, -2);
    if (lua_type(lua, -1) == type) {
        return true;
    }
    lua_pop(lua, 1);
    return false;
}

/* RESP2 has a bulk string in place of the types that it lacks. */
static void reply_typed_line(struct reply *reply, char type, struct slice text)
{
    if (!reply->is_resp3) {
        reply_number_line(reply, '$', (int64_t)text.size);
    }

    size_t start = reply->bytes.size;
    reply_line(reply, type, text);
    if (!reply->is_resp3) {
        reply->bytes.size--;
        memmove(reply->bytes.data + start, reply->bytes.data + start + 1,
                reply->bytes.size - start);
    }
}

static void reply_double(struct reply *reply, double value)
{
    struct bin_text room;
    snprintf(room.text, sizeof room.text, "%.17g", value);
    reply_typed_line(reply, ',', slice_of_text(room.text));
}

static void reply_entries(lua_State *lua, struct reply *reply, bool is_map, int depth)
{
    size_t count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        count++;
    }

    (is_map ? reply_map : reply_set)(reply, count);
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        lua_pushvalue(lua, -2);
        reply_value(lua, reply, depth + 1);
        lua_pop(lua, 1);
        if (is_map) {
            reply_value(lua, reply, depth + 1);
        }
    }
}

/* A list ends at its first nil. */
static void reply_list(lua_State *lua, struct reply *reply, int depth)
{
    int count = 0;
    for (lua_rawgeti(lua, -1, 1); !lua_isnil(lua, -1); lua_rawgeti(lua, -1, count + 1)) {
        lua_pop(lua, 1);
        count++;
    }
    lua_pop(lua, 1);

    reply_array(reply, (size_t)count);
    for (int i = 1; i <= count; i++) {
        lua_rawgeti(lua, -1, i);
        reply_value(lua, reply, depth + 1);
        lua_pop(lua, 1);
    }
}

static bool reply_if_verbatim(lua_State *lua, struct reply *reply)
{
    int top = lua_gettop(lua);
    char format[FORMAT_SIZE + 1];
    bool is_verbatim =
        push_field(lua, "verbatim_string", LUA_TTABLE) && push_field(lua, "format", LUA_TSTRING);
    if (is_verbatim) {
        snprintf(format, sizeof format, "%-3.3s", lua_tostring(lua, -1));
        lua_pop(lua, 1);
        is_verbatim = push_field(lua, "string", LUA_TSTRING);
    }
    if (is_verbatim) {
        reply_verbatim_as(reply, format, sandbox_slice_at(lua, -1));
    }
    lua_settop(lua, top);
    return is_verbatim;
}

static void reply_table(lua_State *lua, struct reply *reply, int depth)
{
    int top = lua_gettop(lua);
    if (depth > DEPTH_MAX || !lua_checkstack(lua, STACK_PER_LEVEL)) {
        reply_error(reply, "ERR reached lua stack limit");
    } else if (push_field(lua, "err", LUA_TSTRING)) {
        reply_error(reply, lua_tostring(lua, -1));
    } else if (push_field(lua, "ok", LUA_TSTRING)) {
        reply_line(reply, '+', slice_of_text(lua_tostring(lua, -1)));
    } else if (push_field(lua, "double", LUA_TNUMBER)) {
        reply_double(reply, lua_tonumber(lua, -1));
    } else if (push_field(lua, "big_number", LUA_TSTRING)) {
        reply_typed_line(reply, '(', sandbox_slice_at(lua, -1));
    } else if (reply_if_verbatim(lua, reply)) {
        return;
    } else if (push_field(lua, "map", LUA_TTABLE)) {
        reply_entries(lua, reply, true, depth);
    } else if (push_field(lua, "set", LUA_TTABLE)) {
        reply_entries(lua, reply, false, depth);
    } else {
        reply_list(lua, reply, depth);
    }
    lua_settop(lua, top);
}

static void reply_boolean(lua_State *lua, struct reply *reply)
{
    bool value = lua_toboolean(lua, -1);
    bool script_has_booleans = sandbox_of(lua)->reply.is_resp3;
    if (script_has_booleans && reply->is_resp3) {
        reply_line(reply, '#', slice_of_text(value ? "t" : "f"));
    } else if (script_has_booleans || value) {
        reply_integer(reply, value);
    } else {
        reply_null(reply);
    }
}

/* A number that does not fit becomes the lowest, as in Redis on x86-64. */
static int64_t whole_part(double value)
{
    return value > (double)INT64_MIN && value < -(double)INT64_MIN ? (int64_t)value : INT64_MIN;
}

static void reply_value(lua_State *lua, struct reply *reply, int depth)
{
    /* A small table can hold itself, or another, any number of times. */
    call_check_reply_size(sandbox_of(lua)->call);
    sandbox_check(lua);

    switch (lua_type(lua, -1)) {
    case LUA_TSTRING:
        reply_bulk(reply, sandbox_slice_at(lua, -1));
        break;
    case LUA_TNUMBER:
        reply_integer(reply, whole_part(lua_tonumber(lua, -1)));
        break;
    case LUA_TBOOLEAN:
        reply_boolean(lua, reply);
        break;
    case LUA_TTABLE:
        reply_table(lua, reply, depth);
        break;
    default:
        reply_null(reply);
    }
}

void values_reply(lua_State *lua)
{
    reply_value(lua, sandbox_of(lua)->call->reply, 1);
    lua_pop(lua, 1);
}
