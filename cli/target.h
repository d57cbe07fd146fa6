/* Which node a subcommand talks to, and as whom: from the options, or else the environment. */
#pragma once

#include "cli/invocation.h"

#define TARGET_DEFAULT_ADDRESS "127.0.0.1:8480"

/* Sends nothing yet. On a terminal it asks for a password that it lacks. Every failure but that of
 * libcurl is ERROR_INVALID. */
struct client *target_connect(const struct invocation *invocation, struct error *error);
