/* The rules for users, TLS and the logins of destinations. */
#pragma once

#include "config/config.h"
#include "config/source.h"

bool security_check(const struct config *config, struct source root);

/* Whether a port listens beyond loopback. */
bool security_is_exposed(const struct config *config);
