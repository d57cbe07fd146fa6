/* Rests a producer whose brokers are silent. While an idempotent producer has messages both on the
 * wire and queued for one partition, librdkafka polls without a pause, and so takes a core from the
 * clients. It leaves a paused partition alone. So after some silence all partitions are paused, and
 * let go for a moment now and then, in which the library can retry.
 *
 * This only delays messages; it never drops or reorders one. It is for the producer's thread. */
#pragma once

#include "shipper/kafka/rdkafka/agent.h"

struct lull_topic {
    const char *name;
    uint32_t partition_count;
};

/* With its agent set and the rest zeroed, it is ready. */
struct lull {
    struct agent *agent;
    LIST(struct lull_topic) topics;
    rd_kafka_topic_partition_list_t *paused; /* NULL while the producer runs */
    uint64_t turns_at; /* steady time of the next pause or resumption; 0: no silence has begun */
};

/* The name must outlive the lull. */
void lull_add_topic(struct lull *lull, const char *name, uint32_t partition_count);

/* Call it while reports are awaited. Returns the milliseconds until it must be called again. */
int lull_keep(struct lull *lull);

/* A report has come. */
void lull_end(struct lull *lull);

/* Call it before the agent disconnects. */
void lull_free(struct lull *lull);
