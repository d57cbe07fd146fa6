/* Listening sockets. */
#pragma once

#include "base/error.h"
#include "config/config.h"

/* "127.0.0.1:8480" or "[::1]:8480". Use it in place. */
struct address_text {
    char text[sizeof(struct address) + sizeof "[]:65535"];
};
struct address_text address_text(const struct address *address);

/* Returns a socket that listens and does not block, or -1. Its connections send small replies at
 * once. `setting` is the name of the address in the configuration, for the error. */
int listen_at(const struct address *address, const char *setting, struct error *error);
