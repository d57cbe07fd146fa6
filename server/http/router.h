/* Finds the route of a request, and checks all but the content of its body. These are the two
 * callbacks of `pool.h`, and their context is a `struct calls`. */
#pragma once

#include "server/http/connection.h"

bool router_admit(void *calls, struct http_connection *connection, size_t *size_max);

/* It checks everything again: while the body came, a reload may have taken the login away. */
void router_dispatch(void *calls, struct http_connection *connection);
