/* One request of another site, from its bytes to its parts. Nothing in it is trusted. */
#pragma once

#include "shipper/comparison.h"
#include "shipper/wire/envelope.h"

struct reception {
    struct shipper *shipper;
    struct reception *next;
    void (*done)(void *context, struct slice reply, bool understood);
    void *context;
    char tied_site[NAME_SIZE]; /* the only one that its login may speak for; empty: any */
    struct job job;
    struct envelope_codec *codec;
    size_t weight; /* what it counts against the receiver's bound on memory */

    /* Filled by reception_decode. */
    struct buffer sealed;
    Ship__Request *request; /* NULL if it is not well formed */
    struct key_filter filter;
    struct partitions lazy;
    struct records records;
    struct digest *digests;
    struct marks cut;
    uint64_t newest_stamp;

    /* The answer. */
    struct keyspace *keyspace;
    struct site *sender;
    struct store_waiter waiter;
    Ship__Refusal refusal;
    struct error problem;
    uint64_t ticket;
    LIST(uint32_t) refused_records;
    struct findings findings;
};

/* Opens the envelope, and checks all that needs no state. On failure `problem` says why. Safe on
 * any thread. */
void reception_decode(struct reception *reception, struct slice sealed, size_t size_max);

void reception_free(struct reception *reception);
