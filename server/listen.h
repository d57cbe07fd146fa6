/* Listening sockets. */
#pragma once

#include "base/system.h"
#include "config/config.h"

/* "127.0.0.1:8480" or "[::1]:8480". Use it in place. */
struct address_text {
    char text[sizeof(struct address) + sizeof "[]:65535"];
};
struct address_text address_text(const struct address *address);

struct listener;

struct listener_options {
    struct system *system;
    const struct address *address;
    const char *setting; /* the address's name in the configuration, for an error */
    const char *client;  /* "a Redis client", for the log */
    /* It owns the socket, which does not block and sends small replies at once. */
    void (*accept)(void *context, int socket);
    void *context;
};

struct listener *listener_new(const struct listener_options *options, struct error *error);
void listener_free(struct listener *listener);
