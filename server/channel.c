#include "server/channel.h"

#include <assert.h>
#include <errno.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>
#include <unistd.h>

bool channel_open(struct channel *channel, int socket, SSL_CTX *context)
{
    *channel = (struct channel){.socket = socket};
    if (context == NULL) {
        return true;
    }

    channel->tls = SSL_new(context);
    if (channel->tls == NULL || SSL_set_fd(channel->tls, socket) != 1) {
        ERR_clear_error();
        channel->has_failed = true;
        channel_close(channel);
        return false;
    }

    /* Both protocols mark the end of each request, so a cut connection cannot pass for one. */
    SSL_set_options(channel->tls, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_set_mode(channel->tls, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                                   SSL_MODE_RELEASE_BUFFERS);
    SSL_set_read_ahead(channel->tls, 0);
    SSL_set_accept_state(channel->tls);
    return true;
}

static ssize_t plain_result(ssize_t size)
{
    if (size < 0 && errno == EINTR) {
        errno = EAGAIN;
    }
    return size;
}

/* Why the last call of OpenSSL did not succeed. */
static int take_failure(struct channel *channel)
{
    int failure = SSL_get_error(channel->tls, 0);
    if (failure == SSL_ERROR_SSL || failure == SSL_ERROR_SYSCALL) {
        channel->spoke_http = ERR_GET_REASON(ERR_peek_error()) == SSL_R_HTTP_REQUEST;
        channel->has_failed = true;
    }
    ERR_clear_error();
    return failure;
}

static ssize_t tls_result(size_t size, int failure)
{
    if (size > 0) {
        return (ssize_t)size;
    }
    errno = failure == SSL_ERROR_WANT_READ || failure == SSL_ERROR_WANT_WRITE ? EAGAIN : EPROTO;
    return -1;
}

ssize_t channel_read(struct channel *channel, uint8_t *room, size_t size)
{
    assert(size >= CHANNEL_READ_SIZE_MIN);
    if (channel->tls == NULL) {
        return plain_result(recv(channel->socket, room, size, 0));
    }

    /* Each call gives one record of TLS. */
    size_t total = 0;
    int failure = channel->has_failed ? SSL_ERROR_SSL : SSL_ERROR_NONE;
    ERR_clear_error();
    while (failure == SSL_ERROR_NONE && size - total >= CHANNEL_READ_SIZE_MIN) {
        size_t part = 0;
        if (SSL_read_ex(channel->tls, room + total, size - total, &part) != 1) {
            failure = take_failure(channel);
        }
        total += part;
    }
    channel->read_needs_room = failure == SSL_ERROR_WANT_WRITE;

    /* An end or a failure behind the bytes is for the next read, which the socket must announce. */
    if (total > 0 && (channel->has_failed || failure == SSL_ERROR_ZERO_RETURN)) {
        shutdown(channel->socket, SHUT_RD);
    }
    return total == 0 && failure == SSL_ERROR_ZERO_RETURN ? 0 : tls_result(total, failure);
}

ssize_t channel_write(struct channel *channel, struct slice bytes)
{
    if (channel->tls == NULL || bytes.size == 0) {
        return plain_result(send(channel->socket, bytes.data, bytes.size, MSG_NOSIGNAL));
    }

    size_t total = 0;
    int failure = channel->has_failed ? SSL_ERROR_SSL : SSL_ERROR_NONE;
    ERR_clear_error();
    while (failure == SSL_ERROR_NONE && total < bytes.size) {
        size_t part = 0;
        if (SSL_write_ex(channel->tls, bytes.data + total, bytes.size - total, &part) != 1) {
            failure = take_failure(channel);
        }
        total += part;
    }
    return tls_result(total, failure);
}

static void send_close_notify(struct channel *channel)
{
    if (channel->tls != NULL && !channel->has_failed && SSL_is_init_finished(channel->tls) &&
        (SSL_get_shutdown(channel->tls) & SSL_SENT_SHUTDOWN) == 0) {
        SSL_shutdown(channel->tls);
        ERR_clear_error();
    }
}

void channel_end_output(struct channel *channel)
{
    send_close_notify(channel);
    shutdown(channel->socket, SHUT_WR);
}

void channel_close(struct channel *channel)
{
    send_close_notify(channel);
    SSL_free(channel->tls);
    close(channel->socket);
    *channel = (struct channel){.socket = -1};
}
