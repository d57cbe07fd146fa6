/* Takes rules out of the simulator's own copy of the product. */
#pragma once

#include "store/rules.h"

const char *rule_name(int rule);

/* `rules` has a bit for each that is off from now on. */
void switch_rules_off(unsigned rules);
