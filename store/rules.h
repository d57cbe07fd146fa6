/* The rules that keep a deleted record gone. The simulator builds its own copy of the store and
 * the shipper in which each can be switched off, to prove that it notices. In every other build
 * RULE_HOLDS is the constant true. */
#pragma once

#include <stdbool.h>

enum rule {
    RULE_LAST_SHIP_TIME,
    RULE_AWAITING_WRITER,
    RULE_OLDER_COPY,
    RULE_FENCE,
    RULE_SUBTRACT,
    RULE_ORIGIN_PER_START,
    RULE_TICKET,
    RULE_AWAIT_COPIES,
    RULE_LEASE,
    RULE_STAMP_FLOOR,
    RULE_DOUBTFUL_DELETE,
    RULE_PLACEMENT,
    RULE_COUNT,
};

#ifdef TOMBSHIP_RULE_SWITCHES
bool rule_is_off(enum rule rule);
#define RULE_HOLDS(rule) (!rule_is_off(rule))
#else
#define RULE_HOLDS(rule) true
#endif
