/* Matches Lua's patterns. Lua's own matcher can neither be stopped nor kept from overflowing the
 * stack, and a short pattern can keep it busy for years. This one counts its steps. */
#pragma once

#include "server/resp/script/sandbox.h"

struct capture {
    const uint8_t *start;
    const uint8_t *end; /* NULL while it is open */
    bool is_position;
};

/* Set the first two fields, and zero the rest. */
struct matcher {
    lua_State *lua;
    struct slice text;

    size_t steps;
    unsigned depth;
    int capture_count;
    struct capture captures[LUA_MAXCAPTURES];
};

/* Where a match that starts exactly at `start` ends, or NULL. As in Lua 5.1, a pattern ends at its
 * first NUL. It has no leading anchor. A malformed one raises an error. */
const uint8_t *matcher_try(struct matcher *matcher, const uint8_t *start, const char *pattern);

/* Counts other work towards the next look at the clock. */
void matcher_spend(struct matcher *matcher, size_t steps);
