/* cmsgpack: MessagePack, with the choices that Redis makes. */
#include "server/resp/script/libraries.h"
#include "server/resp/script/packing.h"

#include <math.h>

#define PACK_DEPTH_MAX 16 /* a deeper table is packed as nil */
#define UNPACK_DEPTH_MAX 1000

/* A tag with a size after it is the first of a run, in which the size doubles. */
enum tag {
    TAG_SHORT_MAP = 0x80,
    TAG_SHORT_LIST = 0x90,
    TAG_SHORT_STRING = 0xa0,
    TAG_NIL = 0xc0,
    TAG_FALSE = 0xc2,
    TAG_TRUE = 0xc3,
    TAG_FLOAT_4 = 0xca,
    TAG_UNSIGNED_1 = 0xcc,
    TAG_SIGNED_1 = 0xd0,
    TAG_EXTENSION = 0xd4,
    TAG_STRING_1 = 0xd9,
    TAG_LIST_2 = 0xdc,
    TAG_MAP_2 = 0xde,
    TAG_SHORT_NEGATIVE = 0xe0,
};

/* ---- Packing ---- */

static void put_tagged(struct buffer *bytes, int tag, uint64_t bits, size_t size)
{
    buffer_put_u8(bytes, (uint8_t)tag);
    packing_put(bytes, bits, (struct layout){size, true});
}

/* Uses the first tag of a run whose size holds `magnitude`. */
static void put_shortest(struct buffer *bytes, int tag, size_t size, uint64_t magnitude,
                         uint64_t bits)
{
    for (; size < sizeof bits && magnitude >> (size * CHAR_BIT) != 0; size *= 2) {
        tag++;
    }
    put_tagged(bytes, tag, bits, size);
}

static void pack_number(struct buffer *bytes, double value)
{
    if (!(value >= (double)INT64_MIN && value < -(double)INT64_MIN) || value != floor(value)) {
        bool is_wide = (float)value != value;
        size_t size = is_wide ? sizeof(double) : sizeof(float);
        put_tagged(bytes, TAG_FLOAT_4 + is_wide, packing_bits_of_float(value, size), size);
        return;
    }

    uint64_t bits = (uint64_t)(int64_t)value;
    if (value < TAG_SHORT_MAP && value >= TAG_SHORT_NEGATIVE - (UINT8_MAX + 1)) {
        buffer_put_u8(bytes, (uint8_t)bits);
    } else if (value > 0) {
        put_shortest(bytes, TAG_UNSIGNED_1, 1, bits, bits);
    } else {
        put_shortest(bytes, TAG_SIGNED_1, 1, ~bits << 1, bits);
    }
}

static void pack_string(struct buffer *bytes, struct slice text)
{
    if (text.size < TAG_NIL - TAG_SHORT_STRING) {
        buffer_put_u8(bytes, (uint8_t)(TAG_SHORT_STRING + text.size));
    } else {
        put_shortest(bytes, TAG_STRING_1, 1, text.size, text.size);
    }
    buffer_put_slice(bytes, text);
}

/* A list has exactly the keys 1 to its count. */
static bool count_entries(lua_State *lua, size_t *count)
{
    bool has_only_positions = true;
    double highest = 0;
    for (lua_pushnil(lua); lua_next(lua, -2) != 0; lua_pop(lua, 1)) {
        double key = lua_type(lua, -2) == LUA_TNUMBER ? lua_tonumber(lua, -2) : 0;
        has_only_positions = has_only_positions && key >= 1 && key == floor(key);
        highest = MAX(highest, key);
        ++*count;
    }
    return has_only_positions && highest == (double)*count;
}

static void pack_value(lua_State *lua, struct buffer *bytes, int depth);

static void pack_table(lua_State *lua, struct buffer *bytes, int depth)
{
    luaL_checkstack(lua, 4, "nesting");
    size_t count = 0;
    bool is_list = count_entries(lua, &count);
    if (count < TAG_SHORT_LIST - TAG_SHORT_MAP) {
        buffer_put_u8(bytes, (uint8_t)((is_list ? TAG_SHORT_LIST : TAG_SHORT_MAP) + count));
    } else {
        put_shortest(bytes, is_list ? TAG_LIST_2 : TAG_MAP_2, 2, count, count);
    }

    if (is_list) {
        for (size_t i = 1; i <= count; i++) {
            lua_rawgeti(lua, -1, (int)i);
            pack_value(lua, bytes, depth + 1);
        }
        return;
    }
    for (lua_pushnil(lua); lua_next(lua, -2) != 0;) {
        lua_pushvalue(lua, -2);
        pack_value(lua, bytes, depth + 1);
        pack_value(lua, bytes, depth + 1);
    }
}

/* Pops it. */
static void pack_value(lua_State *lua, struct buffer *bytes, int depth)
{
    int type = lua_type(lua, -1);
    packing_check_room(lua, bytes, type == LUA_TSTRING ? lua_objlen(lua, -1) : 0);

    if (type == LUA_TSTRING) {
        pack_string(bytes, sandbox_slice_at(lua, -1));
    } else if (type == LUA_TNUMBER) {
        pack_number(bytes, lua_tonumber(lua, -1));
    } else if (type == LUA_TBOOLEAN) {
        buffer_put_u8(bytes, lua_toboolean(lua, -1) ? TAG_TRUE : TAG_FALSE);
    } else if (type == LUA_TTABLE && depth < PACK_DEPTH_MAX) {
        pack_table(lua, bytes, depth);
    } else {
        buffer_put_u8(bytes, TAG_NIL);
    }
    lua_pop(lua, 1);
}

static int pack(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) > 0, 0, "MessagePack pack needs input.");
    struct buffer *bytes = packing_begin(lua);
    for (int i = 1; i <= lua_gettop(lua); i++) {
        lua_pushvalue(lua, i);
        pack_value(lua, bytes, 0);
    }
    sandbox_push_slice(lua, buffer_slice(bytes));
    return 1;
}

/* ---- Unpacking ---- */

static struct slice take(lua_State *lua, struct reader *input, uint64_t size)
{
    if (size > input->rest.size) {
        luaL_error(lua, "Missing bytes in input.");
    }
    return reader_take(input, size);
}

static uint64_t take_bits(lua_State *lua, struct reader *input, size_t size)
{
    struct slice bytes = take(lua, input, size);
    return packing_get(bytes.data, (struct layout){bytes.size, true});
}

static void unpack_value(lua_State *lua, struct reader *input, int depth);

static void unpack_table(lua_State *lua, struct reader *input, bool is_list, uint64_t count,
                         int depth)
{
    if (depth >= UNPACK_DEPTH_MAX) {
        luaL_error(lua, "Input is nested too deeply.");
    }

    lua_newtable(lua);
    for (uint64_t i = 1; i <= count; i++) {
        if (is_list) {
            lua_pushnumber(lua, (lua_Number)i);
        } else {
            unpack_value(lua, input, depth + 1);
        }
        unpack_value(lua, input, depth + 1);
        lua_rawset(lua, -3);
    }
}

static void unpack_number(lua_State *lua, struct reader *input, int tag)
{
    if (tag < TAG_UNSIGNED_1) {
        size_t size = sizeof(float) << (tag - TAG_FLOAT_4);
        lua_pushnumber(lua, packing_float_of_bits(take_bits(lua, input, size), size));
        return;
    }

    bool is_signed = tag >= TAG_SIGNED_1;
    size_t size = (size_t)1 << (tag - (is_signed ? TAG_SIGNED_1 : TAG_UNSIGNED_1));
    uint64_t bits = take_bits(lua, input, size);
    lua_pushnumber(lua, is_signed ? packing_signed(bits, size) : (lua_Number)bits);
}

static void unpack_value(lua_State *lua, struct reader *input, int depth)
{
    sandbox_check(lua);
    luaL_checkstack(lua, 3, "too many return values at once; use unpack_one or unpack_limit");
    int tag = (int)take_bits(lua, input, 1);

    if (tag < TAG_SHORT_MAP || tag >= TAG_SHORT_NEGATIVE) {
        lua_pushnumber(lua, packing_signed((uint64_t)tag, 1));
    } else if (tag < TAG_SHORT_STRING) {
        unpack_table(lua, input, tag >= TAG_SHORT_LIST, (uint64_t)tag & 0xf, depth);
    } else if (tag < TAG_NIL) {
        sandbox_push_slice(lua, take(lua, input, (uint64_t)(tag - TAG_SHORT_STRING)));
    } else if (tag == TAG_NIL) {
        lua_pushnil(lua);
    } else if (tag == TAG_FALSE || tag == TAG_TRUE) {
        lua_pushboolean(lua, tag == TAG_TRUE);
    } else if (tag >= TAG_FLOAT_4 && tag < TAG_EXTENSION) {
        unpack_number(lua, input, tag);
    } else if (tag >= TAG_LIST_2) {
        uint64_t count = take_bits(lua, input, (size_t)2 << (tag & 1));
        unpack_table(lua, input, tag < TAG_MAP_2, count, depth);
    } else if (tag >= TAG_STRING_1) {
        uint64_t size = take_bits(lua, input, (size_t)1 << (tag - TAG_STRING_1));
        sandbox_push_slice(lua, take(lua, input, size));
    } else {
        luaL_error(lua, "Bad data format in input.");
    }
}

static int unpack_values(lua_State *lua, struct reader *input, int most)
{
    int count = 0;
    for (; count < most && input->rest.size > 0; count++) {
        unpack_value(lua, input, 0);
    }
    return count;
}

static int unpack(lua_State *lua)
{
    struct reader input = reader_of(sandbox_check_slice(lua, 1));
    return unpack_values(lua, &input, INT_MAX);
}

/* Before the values comes the offset of the next, or -1 at the end. */
static int unpack_some(lua_State *lua, int most, int offset)
{
    struct slice all = sandbox_check_slice(lua, 1);
    if (most < 0 || offset < 0 || (size_t)offset > all.size) {
        return luaL_error(lua, "Invalid request to unpack with offset of %d and limit of %d.",
                          offset, most);
    }

    struct reader input = reader_of(slice_of(all.data + offset, all.size - (size_t)offset));
    int count = unpack_values(lua, &input, most);
    lua_pushinteger(lua, input.rest.size == 0 ? -1 : (lua_Integer)(all.size - input.rest.size));
    lua_insert(lua, -count - 1);
    return count + 1;
}

static int unpack_one(lua_State *lua)
{
    return unpack_some(lua, 1, luaL_optint(lua, 2, 0));
}

static int unpack_limit(lua_State *lua)
{
    return unpack_some(lua, luaL_checkint(lua, 2), luaL_optint(lua, 3, 0));
}

void open_cmsgpack(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"pack", pack},
        {"unpack", unpack},
        {"unpack_limit", unpack_limit},
        {"unpack_one", unpack_one},
        {NULL, NULL},
    };
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
}
