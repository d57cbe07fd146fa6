/* The way from a stream to one destination: requests that each get one reply or one error. The
 * real one is HTTP (`http/transport.h`); the simulator has its own. */
#pragma once

#include "base/buffer.h"
#include "base/env.h"
#include "base/error.h"

/* The sender owns an exchange, and leaves it alone from `send` until `done`. */
struct exchange {
    struct buffer message; /* what to send */
    struct buffer request; /* if empty, the transport fills it: envelope_seal(message) */
    struct buffer reply;   /* the transport replaces it with the bytes that came back */
    /* ERROR_NONE if the peer answered with success. ERROR_TOO_LARGE if something on the way
     * refused the request's size. Otherwise it says what happened, and names the address. */
    struct error error;
    callback_fn done; /* called on the loop, exactly once, never from within `send` */
    void *context;
};

struct transport {
    /* Exchanges run side by side, and end in any order. Each ends within a bounded time. */
    void (*send)(struct transport *transport, struct exchange *exchange);
    /* Ends every exchange at once, calls their `done`, and frees the transport. */
    void (*close)(struct transport *transport);
};

struct destination_config;

/* Makes the transport to one URL of a destination. It keeps no pointer to either. */
struct dialer {
    struct transport *(*dial)(void *context, const struct destination_config *destination,
                              const char *url, struct error *error);
    void *context;
};
