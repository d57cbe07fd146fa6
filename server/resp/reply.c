#include "server/resp/reply.h"

#define NUMBER_LINE_SIZE_MAX sizeof "$-9223372036854775808\r\n"

static void end_line(struct reply *reply)
{
    buffer_put(&reply->bytes, "\r\n", 2);
}

void reply_number_line(struct reply *reply, char type, int64_t number)
{
    uint8_t *next = buffer_reserve(&reply->bytes, NUMBER_LINE_SIZE_MAX);
    *next++ = (uint8_t)type;

    uint64_t magnitude = (uint64_t)number;
    if (number < 0) {
        *next++ = '-';
        magnitude = 0 - magnitude;
    }

    for (uint64_t rest = magnitude; rest >= 10; rest /= 10) {
        next++;
    }
    uint8_t *end = next + 1;
    do {
        *next-- = (uint8_t)('0' + magnitude % 10);
        magnitude /= 10;
    } while (magnitude > 0);

    *end++ = '\r';
    *end++ = '\n';
    reply->bytes.size = (size_t)(end - reply->bytes.data);
}

void reply_map(struct reply *reply, size_t count)
{
    if (reply->is_resp3) {
        reply_number_line(reply, '%', (int64_t)count);
    } else {
        reply_array(reply, 2 * count);
    }
}

void reply_set(struct reply *reply, size_t count)
{
    reply_number_line(reply, reply->is_resp3 ? '~' : '*', (int64_t)count);
}

void reply_status(struct reply *reply, const char *text)
{
    buffer_put_u8(&reply->bytes, '+');
    buffer_put_slice(&reply->bytes, slice_of_text(text));
    end_line(reply);
}

void reply_error(struct reply *reply, const char *message)
{
    buffer_put_u8(&reply->bytes, '-');
    for (const char *next = message; *next != '\0'; next++) {
        buffer_put_u8(&reply->bytes, *next == '\r' || *next == '\n' ? ' ' : (uint8_t)*next);
    }
    end_line(reply);
}

void reply_bulk(struct reply *reply, struct slice bytes)
{
    reply_number_line(reply, '$', (int64_t)bytes.size);
    buffer_put_slice(&reply->bytes, bytes);
    end_line(reply);
}

void reply_text(struct reply *reply, const char *text)
{
    reply_bulk(reply, slice_of_text(text));
}

void reply_verbatim(struct reply *reply, struct slice text)
{
    if (!reply->is_resp3) {
        reply_bulk(reply, text);
        return;
    }

    struct slice format = slice_of_text("txt:");
    reply_number_line(reply, '=', (int64_t)(format.size + text.size));
    buffer_put_slice(&reply->bytes, format);
    buffer_put_slice(&reply->bytes, text);
    end_line(reply);
}

void reply_null(struct reply *reply)
{
    buffer_put_slice(&reply->bytes, slice_of_text(reply->is_resp3 ? "_\r\n" : "$-1\r\n"));
}
