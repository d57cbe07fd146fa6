/* struct: packs values as a format such as ">I2c0" lays them out. */
#include "server/resp/script/libraries.h"
#include "server/resp/script/packing.h"

#include <ctype.h>

#define ALIGNMENT_MAX 8

struct format {
    lua_State *lua;
    const char *next;
    bool is_big_endian;
    size_t alignment;
};

struct field {
    char letter;
    struct layout layout; /* a size of 0 is not known from the format */
    size_t padding;       /* before it */
};

static struct format format_of(lua_State *lua)
{
    return (struct format){lua, luaL_checkstring(lua, 1), BYTE_ORDER == BIG_ENDIAN, 1};
}

static size_t read_count(struct format *format, size_t usual)
{
    size_t count = isdigit((uint8_t)*format->next) ? 0 : usual;
    for (; isdigit((uint8_t)*format->next); format->next++) {
        count = 10 * count + (size_t)(*format->next - '0');
        if (count > INT_MAX) {
            luaL_error(format->lua, "integral size overflow");
        }
    }
    return count;
}

static size_t read_size(struct format *format, char letter)
{
    static const char letters[] = "bBxhHflLTds";
    static const uint8_t sizes[] = {1, 1, 1, 2, 2, 4, 8, 8, 8, 8, 0};

    const char *known = strchr(letters, letter);
    if (known != NULL) {
        return sizes[known - letters];
    }
    if (letter == 'c') {
        return read_count(format, 1);
    }
    if (letter != 'i' && letter != 'I') {
        luaL_argerror(format->lua, 1,
                      lua_pushfstring(format->lua, "invalid format option '%c'", letter));
    }

    size_t size = read_count(format, sizeof(int));
    if (size == 0 || size > sizeof(uint64_t)) {
        luaL_error(format->lua, "integral size %d is not from 1 to 8", (int)size);
    }
    return size;
}

static void read_settings(struct format *format)
{
    while (*format->next != '\0' && strchr(" <>!", *format->next) != NULL) {
        char sign = *format->next++;
        if (sign == '!') {
            format->alignment = read_count(format, ALIGNMENT_MAX);
        } else if (sign != ' ') {
            format->is_big_endian = sign == '>';
        }

        if (__builtin_popcountll(format->alignment) != 1) {
            luaL_error(format->lua, "alignment %d is not a power of 2", (int)format->alignment);
        }
    }
}

/* `offset` is where the field before it ended. */
static bool next_field(struct format *format, size_t offset, struct field *field)
{
    sandbox_check(format->lua);
    read_settings(format);
    if (*format->next == '\0') {
        return false;
    }

    field->letter = *format->next++;
    field->layout = (struct layout){read_size(format, field->letter), format->is_big_endian};
    size_t unit = field->letter == 'c' ? 1 : MAX(MIN(field->layout.size, format->alignment), 1);
    field->padding = (unit - (offset & (unit - 1))) & (unit - 1);
    return true;
}

static bool is_float(const struct field *field)
{
    return field->letter == 'f' || field->letter == 'd';
}

static bool is_text(const struct field *field)
{
    return field->letter == 'c' || field->letter == 's';
}

static uint64_t bits_of(const struct field *field, double value)
{
    if (is_float(field)) {
        return packing_bits_of_float(value, field->layout.size);
    }
    if (value >= 0 && value < -2 * (double)INT64_MIN) {
        return (uint64_t)value;
    }
    return value < 0 && value >= (double)INT64_MIN ? (uint64_t)(int64_t)value : 0;
}

static void pack_text(lua_State *lua, struct buffer *bytes, const struct field *field, int argument)
{
    struct slice text = sandbox_check_slice(lua, argument);
    luaL_argcheck(lua, text.size >= field->layout.size, argument + 1, "string too short");
    text.size = field->layout.size == 0 ? text.size : field->layout.size;

    packing_check_room(lua, bytes, text.size);
    buffer_put_slice(bytes, text);
    if (field->letter == 's') {
        buffer_put_u8(bytes, 0);
    }
}

static int pack(lua_State *lua)
{
    struct format format = format_of(lua);
    struct buffer *bytes = packing_begin(lua);
    int argument = 2;

    for (struct field field; next_field(&format, bytes->size, &field);) {
        packing_check_room(lua, bytes, 0);
        packing_put(bytes, 0, (struct layout){.size = field.padding});
        if (is_text(&field)) {
            pack_text(lua, bytes, &field, argument++);
        } else {
            double value = field.letter == 'x' ? 0 : luaL_checknumber(lua, argument++);
            packing_put(bytes, bits_of(&field, value), field.layout);
        }
    }
    sandbox_push_slice(lua, buffer_slice(bytes));
    return 1;
}

/* The size of "s" is up to its NUL, and that of "c0" is the last result, which it takes away. */
static size_t size_in_data(lua_State *lua, const struct field *field, struct slice rest)
{
    if (field->letter == 's') {
        const uint8_t *end = memchr(rest.data, 0, rest.size);
        return end == NULL ? (size_t)luaL_error(lua, "unfinished string in data")
                           : (size_t)(end - rest.data) + 1;
    }
    if (field->layout.size > 0) {
        return field->layout.size;
    }

    if (lua_gettop(lua) == 2 || !lua_isnumber(lua, -1)) {
        luaL_error(lua, "format 'c0' needs a previous size");
    }
    size_t size = (size_t)lua_tointeger(lua, -1);
    lua_pop(lua, 1);
    return size;
}

static void push_field(lua_State *lua, const struct field *field, struct slice bytes)
{
    if (is_text(field)) {
        sandbox_push_slice(lua, slice_of(bytes.data, bytes.size - (field->letter == 's')));
        return;
    }

    uint64_t bits = packing_get(bytes.data, field->layout);
    if (is_float(field)) {
        lua_pushnumber(lua, packing_float_of_bits(bits, bytes.size));
    } else if (field->letter != 'x') {
        lua_pushnumber(lua, islower(field->letter) ? packing_signed(bits, bytes.size)
                                                   : (lua_Number)bits);
    }
}

/* After the values comes the position of the next byte. */
static int unpack(lua_State *lua)
{
    struct format format = format_of(lua);
    struct slice data = sandbox_check_slice(lua, 2);
    lua_Integer position = luaL_optinteger(lua, 3, 1);
    luaL_argcheck(lua, position > 0, 3, "offset must be 1 or greater");
    size_t offset = (size_t)position - 1;
    lua_settop(lua, 2);

    for (struct field field; next_field(&format, offset, &field);) {
        offset += field.padding;
        luaL_argcheck(lua, offset <= data.size, 2, "data string too short");
        size_t size = size_in_data(lua, &field, slice_of(data.data + offset, data.size - offset));
        luaL_argcheck(lua, size <= data.size - offset, 2, "data string too short");

        luaL_checkstack(lua, 2, "too many results");
        push_field(lua, &field, slice_of(data.data + offset, size));
        offset += size;
    }
    lua_pushnumber(lua, (lua_Number)offset + 1);
    return lua_gettop(lua) - 2;
}

static int size_of(lua_State *lua)
{
    struct format format = format_of(lua);
    size_t size = 0;
    for (struct field field; next_field(&format, size, &field);) {
        luaL_argcheck(lua, field.layout.size > 0, 1, "options 'c0' - 's' have undefined sizes");
        size += field.padding + field.layout.size;
    }
    lua_pushnumber(lua, (lua_Number)size);
    return 1;
}

void open_struct(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"pack", pack},
        {"size", size_of},
        {"unpack", unpack},
        {NULL, NULL},
    };
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
}
