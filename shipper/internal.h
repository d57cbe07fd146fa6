/* The state that the files of shipper/ share. Nothing outside that folder includes this. */
#pragma once

#include "shipper/duty.h"
#include "shipper/kafka/feed.h"
#include "shipper/keyspace.h"
#include "shipper/orders.h"
#include "shipper/readiness.h"
#include "shipper/receiver/receiver.h"
#include "shipper/shipper.h"
#include "shipper/steering.h"
#include "shipper/stream/line.h"
#include "shipper/stream/stream.h"
#include "shipper/wire/envelope.h"

/* The log's lines of an outage, which serve all namespaces. They begin with the destination. */
#define LINK_DOWN_LINE "destination %s: down: %s"
#define LINK_UP_LINE "destination %s: the link is up"

/* What the streams of all namespaces to one site have in common. */
struct destination {
    const struct destination_config *config;
    uint64_t rested_at; /* steady time at which its cap on bytes allows the next request */
};

/* Counts bytes that left at a steady time against the cap. */
static inline void destination_charge(struct destination *destination, size_t bytes,
                                      uint64_t sent_at)
{
    uint64_t cap = destination->config->max_bytes_per_second;
    if (cap != 0) {
        destination->rested_at = MAX(destination->rested_at, sent_at) + bytes * SECOND / cap;
    }
}

struct shipper {
    struct env *env;
    struct disk *disk;
    const struct config *config;
    uint32_t site;
    struct kafka_driver *kafka;
    struct dialer dialer;
    struct line_list lines;
    struct destination home;          /* the other nodes of this cluster */
    struct destination *destinations; /* as in the configuration */
    struct keyspace *keyspaces;       /* as in the configuration */
    struct envelope_codec *codec;     /* for the loop's thread */
    bool running;
    bool is_on_duty;  /* it may ship and receive */
    struct duty duty; /* a lone node masters all */
    size_t pending;   /* jobs and fetches that shipper_close waits for */

    struct receiver receiver;
    struct readiness readiness;
    struct orders orders;
    callback_fn progress;
    void *progress_context;
};

/* Follows the configuration's destinations. No stream or feed may be left from the old ones. */
void shipper_take_destinations(struct shipper *shipper);

void shipper_go_on_duty(struct shipper *shipper);

/* The partitions for which a client may wait on this stream: at home those of an awaited copy, and
 * elsewhere those that both ends are master of. */
struct partitions duty_awaited_partitions(const struct stream *stream);

/* Lets the replies go whose writes all awaited copies have. */
void duty_confirm(struct keyspace *keyspace);

static inline uint64_t shipper_steady(const struct shipper *shipper)
{
    return shipper->env->steady_ns(shipper->env);
}
