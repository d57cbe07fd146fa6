/* One request of a stream, from its filling to its acknowledgement. */
#pragma once

#include "shipper/transport.h"
#include "shipper/wire/columns.h"
#include "store/replica.h"

/* Marks as they stood at a time. A time of 0 stands for none. */
struct cut {
    uint64_t time;
    struct buffer marks;
};

/* A range of digests in a comparison. */
struct compared_range {
    struct digest_range range;
    uint64_t items; /* how many records and tombstones are in it here */
};

enum flight_state {
    FLIGHT_FILLING, /* its records are being read */
    FLIGHT_HELD,    /* until what it has read is durable here */
    FLIGHT_SENT,
    FLIGHT_FAILED, /* it will be sent again */
    FLIGHT_DONE,   /* acknowledged, or it had nothing to send */
};

struct flight {
    struct stream *stream;
    struct flight *next;
    enum flight_state state;
    bool is_abandoned; /* its session has ended, and it is freed when its callback comes */
    bool is_greeting;
    bool is_free; /* of the cap on bytes */
    uint64_t id;
    struct exchange exchange;
    struct store_waiter waiter;
    uint64_t commit;
    uint64_t sent_at; /* steady time */
    uint64_t sent_wall;
    unsigned failures;

    LIST(struct digest) digests; /* of its records, in order; of a list, those in it */
    LIST(uint32_t) slots;        /* of those in the index, when they were chosen */
    size_t read_count;           /* how many of them have been read, and how many were kept */
    size_t record_count;
    size_t bytes;
    size_t bytes_max;
    LIST(struct compared_range) ranges;
    bool is_list;

    /* What the destination has once this and all before it are acknowledged. It counts only if
     * `vouches`: nothing earlier is left out. */
    bool vouches;
    bool delivers; /* with it, `own_through` holds for the awaited partitions, despite a gap */
    uint64_t own_through;
    uint64_t all_through;
    struct cut reached;
    bool ends_task; /* `reached` is the task's cut, which holds by itself */

    uint64_t carried_cut_time; /* of an earlier flight's cut that this one delivers */
};

static inline void cut_clear(struct cut *cut)
{
    buffer_free(&cut->marks);
    cut->time = 0;
}

/* Leaves `from` empty, and keeps the later of the two. */
static inline void cut_take(struct cut *into, struct cut *from)
{
    if (from->time != 0 && from->time >= into->time) {
        struct cut older = *into;
        *into = *from;
        *from = older;
    }
    cut_clear(from);
}

/* Adds a flight to the end of a stream's. */
struct flight *flight_new(struct stream *stream);

/* Frees it, or has that done when the callback that it waits for comes. */
void flight_abandon(struct flight *flight);

/* The fields that every request has. The request points into the stream. */
Ship__Request flight_request(struct flight *flight);

/* Packs the request, and sends it once the flight's commit is durable. With NULL, there is nothing
 * to send and the flight is then done. */
void flight_launch(struct flight *flight, const Ship__Request *request);

void flight_send(struct flight *flight);
