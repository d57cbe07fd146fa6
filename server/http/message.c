#include "server/http/message.h"

#include <http_parser.h>
#include <stdlib.h>
#include <strings.h>

#define HEAD_CAPACITY_KEPT (4 * KIB)
#define TLS_HANDSHAKE_BYTE 0x16

/* With two values of one of these, a proxy and the node could each believe another. */
static const char *const single_headers[] = {
    "Authorization", "Host",           "If-Match",          "If-None-Match",
    "Origin",        "Tombship-Relay", "Transfer-Encoding",
};

/* ---- Headers ---- */

static const char *after(const char *text)
{
    return text + strlen(text) + 1;
}

/* The name of the header that follows the target or a value, or NULL. */
static const char *next_name(const struct message *message, const char *previous)
{
    const char *name = after(previous);
    return name < (const char *)message->head.data + message->head.size ? name : NULL;
}

static const char *find_header(const struct message *message, const char *previous,
                               const char *wanted)
{
    const char *name = next_name(message, previous);
    while (name != NULL && strcasecmp(name, wanted) != 0) {
        name = next_name(message, after(name));
    }
    return name == NULL ? NULL : after(name);
}

const char *message_header(const struct message *message, const char *name)
{
    return find_header(message, (const char *)message->head.data, name);
}

static bool check_names(const struct message *message, struct error *error)
{
    for (const char *name = next_name(message, (const char *)message->head.data); name != NULL;
         name = next_name(message, after(name))) {
        if (strchr(name, ' ') != NULL) {
            return error_set(error, ERROR_INVALID, "the name of a header has a space");
        }
    }

    for (size_t i = 0; i < COUNT_OF(single_headers); i++) {
        const char *first = message_header(message, single_headers[i]);
        if (first != NULL && find_header(message, first, single_headers[i]) != NULL) {
            return error_set(error, ERROR_INVALID, "the request has the header %s twice",
                             single_headers[i]);
        }
    }
    return true;
}

static bool check_coding(const struct message *message, const char *name, const char *supported,
                         struct error *error)
{
    const char *coding = message_header(message, name);
    return coding == NULL || strcasecmp(coding, supported) == 0 ||
           error_set(error, ERROR_UNSUPPORTED, "%s is \"%s\"; send the body without that coding",
                     name, slice_printable(slice_of_text(coding)).text);
}

/* A request to a proxy names the host too. */
static const char *without_host(const char *target)
{
    const char *host = target[0] == '/' ? NULL : strstr(target, "://");
    if (host == NULL) {
        return target;
    }
    host += strlen("://");
    return host + strcspn(host, "/?#");
}

static bool finish_head(struct message *message)
{
    const struct http_parser *parser = message->parser;
    struct error *error = &message->error;
    const char *expectation = message_header(message, "Expect");

    message->has_head = true;
    message->method = http_method_str(parser->method);
    message->target = without_host((const char *)message->head.data);
    message->is_chunked = (parser->flags & F_CHUNKED) != 0;
    message->declared_size = (parser->flags & F_CONTENTLENGTH) != 0 ? parser->content_length : 0;
    message->keeps_alive = http_should_keep_alive(parser) != 0 && parser->method != HTTP_CONNECT;
    message->expects_continue = parser->http_minor > 0 && expectation != NULL &&
                                strcasecmp(expectation, "100-continue") == 0;

    if (parser->http_major != 1) {
        return error_set(error, ERROR_UNSUPPORTED, "this port speaks HTTP/1.1 and HTTP/1.0");
    }
    return check_names(message, error) &&
           check_coding(message, "Transfer-Encoding", "chunked", error) &&
           check_coding(message, "Content-Encoding", "identity", error);
}

/* ---- The parser's callbacks: a text may come in any number of parts ---- */

static int on_target(struct http_parser *parser, const char *part, size_t size)
{
    struct message *message = parser->data;
    buffer_put(&message->head, part, size);
    return 0;
}

static void end_text(struct buffer *head)
{
    while (head->size > 0 &&
           (head->data[head->size - 1] == ' ' || head->data[head->size - 1] == '\t')) {
        head->size--;
    }
    buffer_put_u8(head, 0);
}

static int on_name(struct http_parser *parser, const char *part, size_t size)
{
    struct message *message = parser->data;
    if (message->has_head) {
        return 0; /* a trailer */
    }

    if (!message->is_in_name) {
        end_text(&message->head);
    }
    message->is_in_name = true;
    buffer_put(&message->head, part, size);
    return 0;
}

static int on_value(struct http_parser *parser, const char *part, size_t size)
{
    struct message *message = parser->data;
    if (message->has_head) {
        return 0;
    }

    if (message->is_in_name) {
        buffer_put_u8(&message->head, 0);
    }
    message->is_in_name = false;
    buffer_put(&message->head, part, size);

    /* The parser does not check the first byte of each part. */
    return size > 0 && memchr(part, 0, size) != NULL ? -1 : 0;
}

static int on_head(struct http_parser *parser)
{
    struct message *message = parser->data;
    end_text(&message->head);
    if (message->is_in_name || !finish_head(message)) {
        return -1;
    }
    http_parser_pause(parser, 1);
    return 0;
}

static int on_body(struct http_parser *parser, const char *part, size_t size)
{
    struct message *message = parser->data;
    if (message->skips_body) {
        return 0;
    }

    if (size > message->body_size_max - message->body.size) {
        error_set(&message->error, ERROR_TOO_LARGE,
                  "the body has more than the %zu bytes that this route takes",
                  message->body_size_max);
        return -1;
    }
    buffer_put(&message->body, part, size);
    return 0;
}

static int on_end(struct http_parser *parser)
{
    struct message *message = parser->data;
    message->is_whole = true;
    http_parser_pause(parser, 1);
    return 0;
}

/* ---- Reading ---- */

static enum message_step explain(struct message *message, bool is_tls)
{
    enum http_errno failure = HTTP_PARSER_ERRNO(message->parser);
    if (message->error.code != ERROR_NONE) {
        return MESSAGE_BAD;
    }

    const char *cause = http_errno_description(failure);
    if (is_tls) {
        cause = "it looks like TLS, which this node is not set up for; use http://";
    } else if (failure == HPE_INVALID_CONSTANT || failure == HPE_INVALID_URL) {
        cause =
            "its first line should be like GET /healthz HTTP/1.1; write a space in a path as %20";
    } else if (failure == HPE_CB_header_value || failure == HPE_CB_headers_complete) {
        cause = http_errno_description(HPE_INVALID_HEADER_TOKEN);
    }
    error_set(&message->error, ERROR_INVALID, "the request is not well-formed HTTP: %s", cause);
    return MESSAGE_BAD;
}

enum message_step message_read(struct message *message, struct slice *input)
{
    static const struct http_parser_settings callbacks = {
        .on_url = on_target,
        .on_header_field = on_name,
        .on_header_value = on_value,
        .on_headers_complete = on_head,
        .on_body = on_body,
        .on_message_complete = on_end,
    };
    /* To the parser, no input means the end of the connection. */
    if (input->size == 0) {
        return MESSAGE_MORE;
    }

    bool had_head = message->has_head;
    bool is_tls = !message->has_begun && input->data[0] == TLS_HANDSHAKE_BYTE;
    message->has_begun = true;

    size_t size =
        had_head ? input->size : MIN(input->size, MESSAGE_HEAD_SIZE_MAX - message->head_size);
    size_t used = http_parser_execute(message->parser, &callbacks, (const char *)input->data, size);
    message->head_size += had_head ? 0 : used;
    *input = slice_of(input->data + used, input->size - used);

    if (HTTP_PARSER_ERRNO(message->parser) == HPE_PAUSED) {
        http_parser_pause(message->parser, 0);
        return had_head ? MESSAGE_WHOLE : MESSAGE_HEAD;
    }
    if (HTTP_PARSER_ERRNO(message->parser) != HPE_OK) {
        return explain(message, is_tls);
    }
    if (!had_head && message->head_size == MESSAGE_HEAD_SIZE_MAX) {
        error_set(&message->error, ERROR_TOO_LARGE,
                  "the request line and the headers may have %zu bytes together",
                  MESSAGE_HEAD_SIZE_MAX);
        return MESSAGE_BAD;
    }
    return MESSAGE_MORE;
}

void message_clear(struct message *message)
{
    buffer_free(&message->body);
    if (message->head.capacity > HEAD_CAPACITY_KEPT) {
        buffer_free(&message->head);
    }
    message->head.size = 0;

    struct http_parser *parser =
        message->parser != NULL ? message->parser : memory_new(1, sizeof *parser);
    *message = (struct message){.parser = parser, .head = message->head};
    http_parser_init(parser, HTTP_REQUEST);
    parser->data = message;
}

void message_free(struct message *message)
{
    buffer_free(&message->body);
    buffer_free(&message->head);
    free(message->parser);
    *message = (struct message){0};
}
