/* The thread that asks a cluster about its topics, and reads them. It joins no consumer group. */
#pragma once

#include "shipper/kafka/rdkafka/agent.h"

/* How long a broker may take over one question. */
#define ANSWER_TIMEOUT_MS 5000

/* A partition that is being read. */
struct source_partition {
    rd_kafka_topic_t *topic;
    int32_t number;
    int32_t count; /* of its topic's partitions */
    int64_t end;
    bool is_finished;
};

struct inspector {
    struct agent *agent;
    uint64_t new_partitions; /* of a topic that it creates; 0: the broker's default */
    uint64_t new_replicas;
    LIST(rd_kafka_topic_t *) topics; /* held, so that the library asks about them */

    /* The reading under way. */
    rd_kafka_queue_t *messages;
    LIST(struct source_partition) partitions;
    size_t unfinished;
};

/* ---- inspector.c ---- */

/* Serves the agent's surveys and readings until it is closed. */
void inspector_run(struct inspector *inspector);

/* Holds a topic until the end. NULL if the library refuses its name. */
rd_kafka_topic_t *inspector_topic(struct inspector *inspector, const char *name);

/* What the cluster says now of the topics that are held, or of all. The caller destroys it. */
const rd_kafka_metadata_t *inspector_ask(struct inspector *inspector, bool all_topics,
                                         struct error *error);

/* Adds a topic's partitions to a list for inspector_find_ends. False if it cannot be used now. */
bool inspector_list_partitions(const struct inspector *inspector,
                               const rd_kafka_metadata_topic_t *topic,
                               rd_kafka_topic_partition_list_t *list, struct error *error);

/* Sets each partition's offset to its end, or its error. */
bool inspector_find_ends(struct inspector *inspector, rd_kafka_topic_partition_list_t *list,
                         struct error *error);

/* ---- survey.c ---- */

void survey_answer(struct inspector *inspector, struct kafka_survey *survey);

/* ---- reading.c ---- */

void reading_answer(struct inspector *inspector, struct kafka_reading *reading);
void reading_stop(struct inspector *inspector);
