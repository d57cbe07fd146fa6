/* A connection's bytes give the same requests whole and in pieces, and none passes a limit. */
#include "server/http/message.h"
#include "tests/fuzz/fuzz.h"

#include <stdlib.h>

#define BODY_SIZE_MAX 256
#define PIECE_SIZE_MAX 16

static void spell(const struct message *message, struct buffer *into)
{
    const char *host = message_header(message, "Host");
    FUZZ_REQUIRE(message->has_head && message->body.size <= BODY_SIZE_MAX);
    FUZZ_REQUIRE(message->is_chunked || message->body.size == message->declared_size);
    FUZZ_REQUIRE(strpbrk(message->target, " \r\n") == NULL);

    buffer_printf(into, "%s %s %d [%s]\n", message->method, message->target, message->keeps_alive,
                  host == NULL ? "none" : host);
    buffer_put_sized(into, buffer_slice(&message->body));
}

/* Spells each request that ends in this piece. False once the connection is over. */
static bool take_piece(struct message *message, struct slice piece, struct buffer *into)
{
    for (;;) {
        switch (message_read(message, &piece)) {
        case MESSAGE_MORE:
            FUZZ_REQUIRE(piece.size == 0);
            return true;
        case MESSAGE_HEAD:
            message->body_size_max = BODY_SIZE_MAX;
            break;
        case MESSAGE_WHOLE:
            spell(message, into);
            if (!message->keeps_alive) {
                return false;
            }
            message_clear(message);
            break;
        case MESSAGE_BAD:
            FUZZ_REQUIRE(message->error.message[0] != '\0');
            return false;
        }
    }
}

static void transcribe(struct slice input, size_t piece_size, struct buffer *into)
{
    struct message message = {0};
    message_clear(&message);

    bool goes_on = true;
    for (size_t at = 0; goes_on && at < input.size; at += piece_size) {
        size_t size = MIN(piece_size, input.size - at);
        uint8_t *piece = memory_copy(input.data + at, size);
        goes_on = take_piece(&message, slice_of(piece, size), into);
        free(piece);
    }
    message_free(&message);
}

void fuzz_one(struct slice input)
{
    struct buffer whole = {0};
    struct buffer in_pieces = {0};
    transcribe(input, input.size, &whole);
    transcribe(input, 1 + input.size % PIECE_SIZE_MAX, &in_pieces);
    FUZZ_REQUIRE(slice_equal(buffer_slice(&whole), buffer_slice(&in_pieces)));
    buffer_free(&whole);
    buffer_free(&in_pieces);
}

void fuzz_make_seeds(void)
{
    fuzz_add_seed(slice_of_text("GET /v1/status?a=%20 HTTP/1.1\r\nHost: a\r\nEmpty:\r\n\r\n"
                                "GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"));
    fuzz_add_seed(slice_of_text("PUT /k HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\n"
                                "Content-Length: 2\r\n\r\n{}"));
    fuzz_add_seed(slice_of_text("POST /k HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"
                                "1;x=y\r\n{\r\n1\r\n}\r\n0\r\nHost: b\r\n\r\n"));
}
