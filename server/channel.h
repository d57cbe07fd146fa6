/* A client's socket, in plain text or through TLS. It never blocks, and the handshake happens
 * within the first reads. SIGPIPE must be ignored. */
#pragma once

#include "base/slice.h"

#include <openssl/types.h>
#include <sys/types.h>

/* A read with this much room leaves nothing behind in TLS that the socket would not announce. */
#define CHANNEL_READ_SIZE_MIN 16384

struct channel {
    int socket;
    SSL *tls; /* NULL: plain text */

    bool read_needs_room; /* TLS must send first: read again when the socket is writable */
    bool spoke_http;      /* the handshake failed because the client sent HTTP in plain text */
    bool has_failed;
};

/* Takes over the socket. `context` is NULL for plain text. If TLS cannot be set up, it closes the
 * socket and returns false. */
bool channel_open(struct channel *channel, int socket, SSL_CTX *context);

/* As recv: the number of bytes, 0 at the end, or -1. Then errno is EAGAIN unless the connection is
 * broken. `size` is at least CHANNEL_READ_SIZE_MIN. */
ssize_t channel_read(struct channel *channel, uint8_t *room, size_t size);

/* As send, with errno as above. After a short write, the next must begin with the bytes that were
 * left, though they may have moved and grown. */
ssize_t channel_write(struct channel *channel, struct slice bytes);

/* Tells the client that nothing more comes. Reading goes on. */
void channel_end_output(struct channel *channel);

/* Sets `socket` to -1. */
void channel_close(struct channel *channel);
