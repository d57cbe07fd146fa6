/* Who may ask. */
#pragma once

#include "server/http/call.h"

/* Judges a call by its head, and by its route if it has one. False if it has replied. */
bool guard_lets_in(struct call *call);
