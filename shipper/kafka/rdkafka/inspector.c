#include "shipper/kafka/rdkafka/inspector.h"

#include <stdio.h>
#include <stdlib.h>

#define IDLE_WAIT_MS 1000

/* A call cannot be interrupted, so while no broker is connected they are kept this short. */
#define CONNECTION_WAIT_MS 200

/* One broker that refuses is no outage while another may still answer. */
#define OTHER_BROKER_WAIT_MS 1500

rd_kafka_topic_t *inspector_topic(struct inspector *inspector, const char *name)
{
    for (size_t i = 0; i < inspector->topics.count; i++) {
        if (strcmp(rd_kafka_topic_name(inspector->topics.items[i]), name) == 0) {
            return inspector->topics.items[i];
        }
    }

    rd_kafka_topic_t *topic = rd_kafka_topic_new(inspector->agent->handle, name, NULL);
    if (topic != NULL) {
        LIST_PUSH(inspector->topics, topic);
    }
    return topic;
}

static void note_events(struct agent *agent, int timeout_ms)
{
    for (rd_kafka_event_t *event; (event = agent_wait(agent, timeout_ms)) != NULL;) {
        rd_kafka_event_destroy(event);
    }
}

static bool may_yet_connect(struct agent *agent, uint64_t began)
{
    uint64_t patience_ms =
        agent->trouble.code == ERROR_NONE ? ANSWER_TIMEOUT_MS : OTHER_BROKER_WAIT_MS;
    return agent->env->steady_ns(agent->env) - began < patience_ms * MILLISECOND &&
           !agent_is_closing(agent);
}

const rd_kafka_metadata_t *inspector_ask(struct inspector *inspector, bool all_topics,
                                         struct error *error)
{
    struct agent *agent = inspector->agent;
    uint64_t began = agent->env->steady_ns(agent->env);
    const rd_kafka_metadata_t *answer = NULL;
    rd_kafka_resp_err_t code;
    do {
        code = rd_kafka_metadata(agent->handle, all_topics, NULL, &answer, CONNECTION_WAIT_MS);
        note_events(agent, 0);
    } while (code == RD_KAFKA_RESP_ERR__TRANSPORT && may_yet_connect(agent, began));

    bool is_slow =
        code == RD_KAFKA_RESP_ERR__TIMED_OUT || code == RD_KAFKA_RESP_ERR__TIMED_OUT_QUEUE;
    if (is_slow && !agent_is_closing(agent)) {
        code = rd_kafka_metadata(agent->handle, all_topics, NULL, &answer, ANSWER_TIMEOUT_MS);
    }

    /* The library reports a trouble only once, so it stands until there is an answer. */
    if (code == RD_KAFKA_RESP_ERR_NO_ERROR) {
        agent->trouble.code = ERROR_NONE;
        return answer;
    }
    if (agent->trouble.code != ERROR_NONE) {
        *error = agent->trouble;
    } else {
        agent_fail(agent, error, code, "no broker answers");
    }
    return NULL;
}

bool inspector_list_partitions(const struct inspector *inspector,
                               const rd_kafka_metadata_topic_t *topic,
                               rd_kafka_topic_partition_list_t *list, struct error *error)
{
    if (topic->err == RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART) {
        return error_set(error, ERROR_NOT_FOUND,
                         "Kafka at %s: the topic %s does not exist; create it, or set "
                         "`create-topic: true`",
                         inspector->agent->brokers, topic->topic);
    }

    rd_kafka_resp_err_t code = topic->err;
    bool has_leaders = topic->partition_cnt > 0;
    for (int i = 0; i < topic->partition_cnt; i++) {
        has_leaders = has_leaders && topic->partitions[i].leader >= 0;
    }
    if (code != RD_KAFKA_RESP_ERR_NO_ERROR || !has_leaders) {
        char what[ERROR_MESSAGE_SIZE];
        (void)snprintf(what, sizeof what, "the topic %s cannot be used", topic->topic);
        code = code != RD_KAFKA_RESP_ERR_NO_ERROR ? code : RD_KAFKA_RESP_ERR_LEADER_NOT_AVAILABLE;
        return agent_fail(inspector->agent, error, code, what);
    }

    for (int i = 0; i < topic->partition_cnt; i++) {
        rd_kafka_topic_partition_list_add(list, topic->topic, topic->partitions[i].id)->offset =
            RD_KAFKA_OFFSET_END;
    }
    return true;
}

bool inspector_find_ends(struct inspector *inspector, rd_kafka_topic_partition_list_t *list,
                         struct error *error)
{
    struct agent *agent = inspector->agent;
    rd_kafka_resp_err_t code =
        list->cnt == 0 ? RD_KAFKA_RESP_ERR_NO_ERROR
                       : rd_kafka_offsets_for_times(agent->handle, list, ANSWER_TIMEOUT_MS);
    if (code != RD_KAFKA_RESP_ERR_NO_ERROR) {
        return agent_fail(agent, error, code, "a partition's leader does not tell its end");
    }

    for (int i = 0; i < list->cnt; i++) {
        if (list->elems[i].err == RD_KAFKA_RESP_ERR_NO_ERROR && list->elems[i].offset < 0) {
            list->elems[i].err = RD_KAFKA_RESP_ERR_OFFSET_NOT_AVAILABLE;
        }
    }
    return true;
}

static void answer(struct inspector *inspector, struct kafka_request *request)
{
    struct agent *agent = inspector->agent;
    if (agent->breakage.code != ERROR_NONE) {
        request->error = agent->breakage;
    } else if (request->is_reading) {
        reading_answer(inspector, (struct kafka_reading *)request);
    } else {
        survey_answer(inspector, (struct kafka_survey *)request);
    }

    if (!request->is_reading) {
        ((struct kafka_survey *)request)->is_broken = agent->breakage.code != ERROR_NONE;
    }
    agent_post(agent, &request->job);
}

void inspector_run(struct inspector *inspector)
{
    struct agent *agent = inspector->agent;
    agent_connect(agent);
    while (!agent_is_closing(agent)) {
        struct kafka_request *request = agent_take(agent);
        if (request != NULL) {
            answer(inspector, request);
        } else {
            note_events(agent, IDLE_WAIT_MS);
        }
    }

    error_set(&agent->breakage, ERROR_BUSY, "the link is closed");
    for (struct kafka_request *request; (request = agent_take(agent)) != NULL;) {
        answer(inspector, request);
    }

    reading_stop(inspector);
    for (size_t i = 0; i < inspector->topics.count; i++) {
        rd_kafka_topic_destroy(inspector->topics.items[i]);
    }
    free((void *)inspector->topics.items);
    free(inspector->partitions.items);
    agent_disconnect(agent);
}
