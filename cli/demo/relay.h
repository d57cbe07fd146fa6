/* The network between the demo's sites: a thread that passes TCP connections on to one port on
 * loopback, and can be told to drop them all. */
#pragma once

#include "base/error.h"

#include <stdint.h>

struct relay;

struct relay *relay_new(uint16_t target_port, struct error *error);

/* Accepts NULL. */
void relay_free(struct relay *relay);

uint16_t relay_port(const struct relay *relay);

/* Closes every connection. Once it returns, a relay that is cut passes no further byte. */
bool relay_set_cut(struct relay *relay, bool is_cut, struct error *error);
