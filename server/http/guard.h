/* A node has no logins, so it serves only this machine. A browser there is the one way in from
 * elsewhere: a page can send it requests, and can give its own name a loopback address. */
#pragma once

#include "base/error.h"

/* Takes the values of the two headers, or NULL. The host must be a loopback one, on any port, and
 * an origin must be that host. */
bool guard_admits(const char *host, const char *origin, struct error *error);
