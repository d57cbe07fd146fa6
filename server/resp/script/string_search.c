/* string.find, match, gmatch and gsub, as the manual of Lua 5.1 has them, on `matcher.h`. */
#include "server/resp/script/libraries.h"
#include "server/resp/script/matcher.h"

#include <ctype.h>

#define SPECIAL_BYTES "^$*+?.([%-"

/* Offsets in the text. */
struct match {
    size_t start;
    size_t end;
};

/* Finds the first match that starts at or, unless it is anchored, after `from`. */
static bool search(struct matcher *matcher, const char *pattern, bool is_anchored, size_t from,
                   struct match *found)
{
    size_t last = is_anchored ? from : matcher->text.size;
    for (size_t start = from; start <= last; start++) {
        const uint8_t *end = matcher_try(matcher, matcher->text.data + start, pattern);
        if (end != NULL) {
            *found = (struct match){start, (size_t)(end - matcher->text.data)};
            return true;
        }
    }
    return false;
}

static void push_whole(const struct matcher *matcher, struct match found)
{
    sandbox_push_slice(matcher->lua,
                       slice_of(matcher->text.data + found.start, found.end - found.start));
}

/* In a pattern without captures, the whole match counts as the first. */
static void push_capture(const struct matcher *matcher, int index, struct match found)
{
    lua_State *lua = matcher->lua;
    const struct capture *capture = &matcher->captures[index];

    if (index == 0 && matcher->capture_count == 0) {
        push_whole(matcher, found);
    } else if (index >= matcher->capture_count) {
        luaL_error(lua, "invalid capture index");
    } else if (capture->end == NULL) {
        luaL_error(lua, "unfinished capture");
    } else if (capture->is_position) {
        lua_pushinteger(lua, capture->start - matcher->text.data + 1);
    } else {
        sandbox_push_slice(lua, slice_of(capture->start, (size_t)(capture->end - capture->start)));
    }
}

static int push_captures(const struct matcher *matcher, struct match found, int least)
{
    int count = MAX(matcher->capture_count, least);
    luaL_checkstack(matcher->lua, count, "too many captures");
    for (int i = 0; i < count; i++) {
        push_capture(matcher, i, found);
    }
    return count;
}

/* The third argument counts from 1, or from the back if it is negative. */
static size_t start_of_search(lua_State *lua, size_t size)
{
    lua_Integer position = luaL_optinteger(lua, 3, 1);
    position = position < 0 ? position + (lua_Integer)size : position - 1;
    return MIN((size_t)MAX(position, 0), size);
}

static bool search_plainly(struct slice text, struct slice wanted, size_t from, struct match *found)
{
    const uint8_t *start = memmem(text.data + from, text.size - from, wanted.data, wanted.size);
    if (start != NULL) {
        found->start = (size_t)(start - text.data);
        found->end = found->start + wanted.size;
    }
    return start != NULL;
}

static bool search_arguments(struct matcher *matcher, bool may_be_plain, struct match *found)
{
    lua_State *lua = matcher->lua;
    matcher->text = sandbox_check_slice(lua, 1);
    const char *pattern = luaL_checkstring(lua, 2);
    size_t from = start_of_search(lua, matcher->text.size);

    if (may_be_plain && (lua_toboolean(lua, 4) || strpbrk(pattern, SPECIAL_BYTES) == NULL)) {
        return search_plainly(matcher->text, sandbox_slice_at(lua, 2), from, found);
    }
    bool is_anchored = *pattern == '^';
    return search(matcher, pattern + is_anchored, is_anchored, from, found);
}

static int string_find(lua_State *lua)
{
    struct matcher matcher = {.lua = lua};
    struct match found;
    if (!search_arguments(&matcher, true, &found)) {
        lua_pushnil(lua);
        return 1;
    }

    lua_pushinteger(lua, (lua_Integer)found.start + 1);
    lua_pushinteger(lua, (lua_Integer)found.end);
    return 2 + push_captures(&matcher, found, 0);
}

static int string_match(lua_State *lua)
{
    struct matcher matcher = {.lua = lua};
    struct match found;
    if (!search_arguments(&matcher, false, &found)) {
        lua_pushnil(lua);
        return 1;
    }
    return push_captures(&matcher, found, 1);
}

/* An empty match must not be found again. */
static size_t next_start(struct match found)
{
    return MAX(found.end, found.start + 1);
}

/* Its upvalues are the text, the pattern, and where to go on. */
static int next_match(lua_State *lua)
{
    struct matcher matcher = {.lua = lua, .text = sandbox_slice_at(lua, lua_upvalueindex(1))};
    const char *pattern = lua_tostring(lua, lua_upvalueindex(2));
    size_t from = (size_t)lua_tointeger(lua, lua_upvalueindex(3));
    struct match found;
    if (!search(&matcher, pattern, false, from, &found)) {
        return 0;
    }

    lua_pushinteger(lua, (lua_Integer)next_start(found));
    lua_replace(lua, lua_upvalueindex(3));
    return push_captures(&matcher, found, 1);
}

static int string_gmatch(lua_State *lua)
{
    luaL_checkstring(lua, 1);
    luaL_checkstring(lua, 2);
    lua_settop(lua, 2);
    lua_pushinteger(lua, 0);
    lua_pushcclosure(lua, next_match, 3);
    return 1;
}

static void fill_template(struct matcher *matcher, struct match found, luaL_Buffer *result)
{
    struct slice template = sandbox_slice_at(matcher->lua, 3);
    for (size_t i = 0; i < template.size; i++) {
        /* After a last '%' comes the NUL that ends every string of Lua's. */
        bool is_escaped = template.data[i] == '%';
        i += is_escaped;
        uint8_t byte = template.data[i];
        matcher_spend(matcher, 1);

        if (!is_escaped || !isdigit(byte)) {
            luaL_addchar(result, byte);
            continue;
        }
        if (byte == '0') {
            push_whole(matcher, found);
        } else {
            push_capture(matcher, byte - '1', found);
        }
        luaL_addvalue(result);
    }
}

static void add_replacement(struct matcher *matcher, struct match found, luaL_Buffer *result)
{
    lua_State *lua = matcher->lua;
    if (lua_isstring(lua, 3)) {
        fill_template(matcher, found, result);
        return;
    }

    if (lua_istable(lua, 3)) {
        push_capture(matcher, 0, found);
        lua_gettable(lua, 3);
    } else {
        lua_pushvalue(lua, 3);
        lua_call(lua, push_captures(matcher, found, 1), 1);
    }

    if (!lua_toboolean(lua, -1)) {
        lua_pop(lua, 1);
        push_whole(matcher, found);
    } else if (!lua_isstring(lua, -1)) {
        luaL_error(lua, "invalid replacement value (a %s)", luaL_typename(lua, -1));
    }
    luaL_addvalue(result);
}

static int string_gsub(lua_State *lua)
{
    struct matcher matcher = {.lua = lua, .text = sandbox_check_slice(lua, 1)};
    const char *text = (const char *)matcher.text.data;
    const char *pattern = luaL_checkstring(lua, 2);
    bool is_anchored = *pattern == '^';
    int most = luaL_optint(lua, 4, (int)matcher.text.size + 1);
    most = is_anchored ? MIN(most, 1) : most;
    luaL_argcheck(lua, lua_isstring(lua, 3) || lua_istable(lua, 3) || lua_isfunction(lua, 3), 3,
                  "string/function/table expected");

    luaL_Buffer result;
    luaL_buffinit(lua, &result);
    struct match found;
    size_t copied = 0;
    size_t from = 0;
    int count = 0;
    while (count < most && search(&matcher, pattern + is_anchored, is_anchored, from, &found)) {
        luaL_addlstring(&result, text + copied, found.start - copied);
        add_replacement(&matcher, found, &result);
        copied = found.end;
        from = next_start(found);
        count++;
    }

    luaL_addlstring(&result, text + copied, matcher.text.size - copied);
    luaL_pushresult(&result);
    lua_pushinteger(lua, count);
    return 2;
}

void add_string_search(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"find", string_find}, {"gfind", string_gmatch}, {"gmatch", string_gmatch},
        {"gsub", string_gsub}, {"match", string_match},  {NULL, NULL},
    };
    luaL_register(lua, NULL, functions);
}
