/* Numbers as bytes, for cmsgpack and struct. */
#pragma once

#include "server/resp/script/sandbox.h"

#include <limits.h>

/* Of an integer or a float; `size` is 1 to 8 bytes. */
struct layout {
    size_t size;
    bool is_big_endian;
};

/* Where a byte of the number lies, as a count of bits. */
static inline size_t packing_shift(struct layout layout, size_t index)
{
    return CHAR_BIT * (layout.is_big_endian ? layout.size - 1 - index : index);
}

static inline void packing_put(struct buffer *bytes, uint64_t bits, struct layout layout)
{
    for (size_t i = 0; i < layout.size; i++) {
        buffer_put_u8(bytes, (uint8_t)(bits >> packing_shift(layout, i)));
    }
}

static inline uint64_t packing_get(const uint8_t *bytes, struct layout layout)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < layout.size; i++) {
        bits |= (uint64_t)bytes[i] << packing_shift(layout, i);
    }
    return bits;
}

static inline lua_Number packing_signed(uint64_t bits, size_t size)
{
    uint64_t sign = UINT64_C(1) << ((size * CHAR_BIT - 1) % 64);
    return (lua_Number)(int64_t)((bits ^ sign) - sign);
}

union packed_float {
    float narrow;
    double wide;
    uint32_t narrow_bits;
    uint64_t wide_bits;
};

static inline uint64_t packing_bits_of_float(double value, size_t size)
{
    return size == sizeof(float) ? (union packed_float){.narrow = (float)value}.narrow_bits
                                 : (union packed_float){.wide = value}.wide_bits;
}

static inline double packing_float_of_bits(uint64_t bits, size_t size)
{
    return size == sizeof(float) ? (union packed_float){.narrow_bits = (uint32_t)bits}.narrow
                                 : (union packed_float){.wide_bits = bits}.wide;
}

/* An empty buffer that is not lost if Lua jumps out. It is free between a script's commands. */
static inline struct buffer *packing_begin(lua_State *lua)
{
    struct buffer *bytes = &sandbox_of(lua)->reply.bytes;
    bytes->size = 0;
    return bytes;
}

/* Raises an error unless the buffer may grow by this much. */
static inline void packing_check_room(lua_State *lua, const struct buffer *bytes, size_t size)
{
    sandbox_check(lua);
    if (bytes->size + size > SCRIPT_MEMORY_MAX / 4) {
        luaL_error(lua, "the packed string would be too large");
    }
}
