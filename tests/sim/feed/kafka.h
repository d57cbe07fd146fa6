/* A simulated Kafka with one topic of one partition, behind the interface of `link.h`. */
#pragma once

#include "shipper/kafka/link.h"
#include "tests/sim/scheduler.h"

#define SIM_KAFKA_KEY_SIZE 16

struct stored_message {
    char key[SIM_KAFKA_KEY_SIZE];
    struct version version;
    bool is_write;
};

struct sim_kafka {
    struct kafka_driver driver;
    struct scheduler *scheduler;
    LIST(struct stored_message) topic;
    bool has_topic;
    size_t pending; /* requests that have not ended */

    /* These may be changed at any time. */
    bool is_down;
    unsigned failure_percent; /* of batches, of which any part then arrives */
    bool delivers_late;       /* the batches of a closed link may land after those of the next */
    uint64_t size_max;        /* of a message */
    uint64_t delay_max_ns;
};

void sim_kafka_init(struct sim_kafka *kafka, struct scheduler *scheduler);

/* No request may be pending. */
void sim_kafka_free(struct sim_kafka *kafka);

/* NULL if the topic has no message with that key. */
const struct stored_message *sim_kafka_last(const struct sim_kafka *kafka, const char *key);
