/* Records to and from the columns of the wire. Safe on any thread. */
#pragma once

#include "shipper/wire/wire.h"
#include "store/record.h"

/* Zeroed, it is empty and ready. */
struct columns {
    struct buffer kinds;
    LIST(uint32_t) key_sizes;
    LIST(uint32_t) body_sizes;
    LIST(int64_t) stamp_deltas;
    LIST(uint32_t) origin_numbers;
    LIST(uint64_t) origins;
    LIST(uint32_t) generations;
    LIST(uint64_t) expiries_ms;
    struct buffer keys;
    struct buffer bodies;
    uint64_t last_stamp;
};

struct records {
    LIST(struct record) list;
};

void columns_free(struct columns *columns);
void columns_clear(struct columns *columns);
void columns_add(struct columns *columns, const struct record *record);

static inline size_t columns_count(const struct columns *columns)
{
    return columns->kinds.size;
}

/* The result points into the columns. */
Ship__Records columns_message(const struct columns *columns);

/* Appends the records of a message, which point into it. False if its columns do not fit together.
 * The records themselves are not checked. */
bool columns_read(const Ship__Records *message, struct records *records);
