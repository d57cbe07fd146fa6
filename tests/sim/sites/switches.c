#include "tests/sim/sites/switches.h"

/* RULE_HOLDS takes no context, so that it costs a released binary nothing. */
static unsigned rules_off; /* NOLINT(cppcoreguidelines-avoid-non-const-global-variables) */

const char *rule_name(int rule)
{
    static const char *const names[RULE_COUNT] = {
        [RULE_LAST_SHIP_TIME] = "last-ship-time",
        [RULE_AWAITING_WRITER] = "awaiting-writer",
        [RULE_OLDER_COPY] = "older-copy",
        [RULE_FENCE] = "fence",
        [RULE_SUBTRACT] = "subtract",
        [RULE_ORIGIN_PER_START] = "origin-per-start",
        [RULE_TICKET] = "ticket",
        [RULE_AWAIT_COPIES] = "await-copies",
        [RULE_LEASE] = "lease",
        [RULE_STAMP_FLOOR] = "stamp-floor",
        [RULE_DOUBTFUL_DELETE] = "doubtful-delete",
        [RULE_PLACEMENT] = "placement",
    };
    return names[rule];
}

void switch_rules_off(unsigned rules)
{
    rules_off = rules;
}

bool rule_is_off(enum rule rule)
{
    return (rules_off & (1U << rule)) != 0;
}
