#include "shipper/wire/columns.h"

#include "base/reader.h"

#include <stdlib.h>

/* Above what this version sends, to leave later ones room. */
#define RECORDS_TAKEN_MAX 65536

/* A batch that repeats more origins than this lists some of them twice. */
#define ORIGINS_SEARCHED 16

#define COLUMNS_SIZE_KEPT (4 * MIB)

void columns_free(struct columns *columns)
{
    buffer_free(&columns->kinds);
    free(columns->key_sizes.items);
    free(columns->body_sizes.items);
    free(columns->stamp_deltas.items);
    free(columns->origin_numbers.items);
    free(columns->origins.items);
    free(columns->generations.items);
    free(columns->expiries_ms.items);
    buffer_free(&columns->keys);
    buffer_free(&columns->bodies);
    *columns = (struct columns){0};
}

void columns_clear(struct columns *columns)
{
    if (columns->bodies.capacity > COLUMNS_SIZE_KEPT) {
        buffer_free(&columns->bodies);
    }
    columns->kinds.size = 0;
    columns->key_sizes.count = 0;
    columns->body_sizes.count = 0;
    columns->stamp_deltas.count = 0;
    columns->origin_numbers.count = 0;
    columns->origins.count = 0;
    columns->generations.count = 0;
    columns->expiries_ms.count = 0;
    columns->keys.size = 0;
    columns->bodies.size = 0;
    columns->last_stamp = 0;
}

static uint32_t origin_number(struct columns *columns, uint64_t origin)
{
    size_t count = columns->origins.count;
    for (size_t back = 1; back <= MIN(count, ORIGINS_SEARCHED); back++) {
        if (columns->origins.items[count - back] == origin) {
            return (uint32_t)(count - back);
        }
    }
    LIST_PUSH(columns->origins, origin);
    return (uint32_t)count;
}

void columns_add(struct columns *columns, const struct record *record)
{
    uint32_t origin = origin_number(columns, record->version.origin);
    buffer_put_u8(&columns->kinds, (uint8_t)record->kind);
    LIST_PUSH(columns->key_sizes, (uint32_t)record->key.size);
    LIST_PUSH(columns->body_sizes, (uint32_t)record->body.size);
    LIST_PUSH(columns->stamp_deltas, (int64_t)(record->version.stamp - columns->last_stamp));
    LIST_PUSH(columns->origin_numbers, origin);
    LIST_PUSH(columns->generations, record->generation);
    LIST_PUSH(columns->expiries_ms, record->expires_at_ms);
    buffer_put_slice(&columns->keys, record->key);
    buffer_put_slice(&columns->bodies, record->body);
    columns->last_stamp = record->version.stamp;
}

Ship__Records columns_message(const struct columns *columns)
{
    Ship__Records message = SHIP__RECORDS__INIT;
    size_t count = columns_count(columns);
    message.kinds = wire_bytes(buffer_slice(&columns->kinds));
    message.n_key_sizes = count;
    message.key_sizes = columns->key_sizes.items;
    message.n_body_sizes = count;
    message.body_sizes = columns->body_sizes.items;
    message.n_stamp_deltas = count;
    message.stamp_deltas = columns->stamp_deltas.items;
    message.n_origin_numbers = count;
    message.origin_numbers = columns->origin_numbers.items;
    message.n_origins = columns->origins.count;
    message.origins = columns->origins.items;
    message.n_generations = count;
    message.generations = columns->generations.items;
    message.n_expiries_ms = count;
    message.expiries_ms = columns->expiries_ms.items;
    message.keys = wire_bytes(buffer_slice(&columns->keys));
    message.bodies = wire_bytes(buffer_slice(&columns->bodies));
    return message;
}

bool columns_read(const Ship__Records *message, struct records *records)
{
    size_t count = message->kinds.len;
    if (count > RECORDS_TAKEN_MAX || message->n_key_sizes != count ||
        message->n_body_sizes != count || message->n_stamp_deltas != count ||
        message->n_origin_numbers != count || message->n_generations != count ||
        message->n_expiries_ms != count) {
        return false;
    }

    struct reader keys = reader_of(wire_slice(message->keys));
    struct reader bodies = reader_of(wire_slice(message->bodies));
    uint64_t stamp = 0;
    for (size_t i = 0; i < count; i++) {
        if (message->origin_numbers[i] >= message->n_origins) {
            return false;
        }
        stamp += (uint64_t)message->stamp_deltas[i];
        struct record record = {
            .kind = message->kinds.data[i],
            .key = reader_take(&keys, message->key_sizes[i]),
            .body = reader_take(&bodies, message->body_sizes[i]),
            .version = {stamp, message->origins[message->origin_numbers[i]]},
            .generation = message->generations[i],
            .expires_at_ms = message->expiries_ms[i],
        };
        LIST_PUSH(records->list, record);
    }
    return reader_finished(&keys) && reader_finished(&bodies);
}
