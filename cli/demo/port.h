/* Free ports on loopback. */
#pragma once

#include "base/error.h"

#include <netinet/in.h>
#include <stdint.h>

/* A bound socket. While it is open the system gives its port to nobody else, but a server that
 * sets SO_REUSEADDR can listen there, so a site keeps its ports across its restarts. */
struct port {
    int socket;
    uint16_t number; /* 0: none is reserved */
};

bool port_reserve(struct port *port, struct error *error);

/* Two ports, of which the second follows the first. */
bool port_reserve_pair(struct port pair[2], struct error *error);

/* Does nothing to a zeroed port. */
void port_release(struct port *port);

struct sockaddr_in port_address(uint16_t number);
