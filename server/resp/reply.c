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

void reply_line(struct reply *reply, char type, struct slice text)
{
    buffer_put_u8(&reply->bytes, (uint8_t)type);
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        buffer_put_u8(&reply->bytes, byte == '\r' || byte == '\n' ? ' ' : byte);
    }
    end_line(reply);
}

void reply_error(struct reply *reply, const char *message)
{
    reply_line(reply, '-', slice_of_text(message));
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
    reply_verbatim_as(reply, "txt", text);
}

void reply_verbatim_as(struct reply *reply, const char *format, struct slice text)
{
    if (!reply->is_resp3) {
        reply_bulk(reply, text);
        return;
    }

    reply_number_line(reply, '=', (int64_t)(strlen(format) + 1 + text.size));
    buffer_printf(&reply->bytes, "%s:", format);
    buffer_put_slice(&reply->bytes, text);
    end_line(reply);
}

void reply_null(struct reply *reply)
{
    buffer_put_slice(&reply->bytes, slice_of_text(reply->is_resp3 ? "_\r\n" : "$-1\r\n"));
}

void reply_null_array(struct reply *reply)
{
    buffer_put_slice(&reply->bytes, slice_of_text(reply->is_resp3 ? "_\r\n" : "*-1\r\n"));
}
