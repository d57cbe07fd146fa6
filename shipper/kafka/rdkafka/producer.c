#include "shipper/kafka/rdkafka/producer.h"

#include "shipper/kafka/format.h"
#include "shipper/kafka/rdkafka/lull.h"
#include "shipper/kafka/rdkafka/transactions.h"

#include <stdio.h>
#include <stdlib.h>

#define IDLE_WAIT_MS 1000
#define BUSY_WAIT_MS 10

/* At the close, what is on the wire gets this long, so that it does not land after what the next
 * link sends. */
#define LAST_WAIT_MS 300

struct producer {
    struct agent *agent;
    LIST(rd_kafka_topic_t *) topics; /* by the feed's number; NULL until the first use */
    size_t in_flight;                /* messages */
    LIST(struct kafka_batch *) uncommitted;
    struct lull lull;
};

static void count_report(struct producer *producer, struct kafka_batch *batch)
{
    if (--batch->unreported == 0) {
        agent_post(producer->agent, &batch->request.job);
    }
}

/* After one message has failed, nothing more is sent: the feed goes back and reads again. */
static void settle(struct producer *producer, struct kafka_message *message,
                   rd_kafka_resp_err_t code)
{
    struct agent *agent = producer->agent;
    struct kafka_batch *batch = message->batch;
    if (code == RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE ||
        code == RD_KAFKA_RESP_ERR_RECORD_LIST_TOO_LARGE) {
        message->is_too_large = true;
    } else if (code != RD_KAFKA_RESP_ERR_NO_ERROR) {
        char what[ERROR_MESSAGE_SIZE];
        if (agent->breakage.code == ERROR_NONE &&
            rd_kafka_fatal_error(agent->handle, what, sizeof what) != RD_KAFKA_RESP_ERR_NO_ERROR) {
            error_set(&agent->breakage, ERROR_INVALID, "Kafka at %s: the producer has failed: %s",
                      agent->brokers, secrets_hide(&agent->secrets, what).text);
        } else if (agent->breakage.code == ERROR_NONE) {
            (void)snprintf(what, sizeof what, "the topic %s did not take a message",
                           (const char *)batch->bytes.data + message->topic_offset);
            agent_fail(agent, &agent->breakage, code, what);
        }
        batch->request.error = agent->breakage;
    }
    count_report(producer, batch);
}

static void take_reports(struct producer *producer, int timeout_ms)
{
    if (producer->in_flight > 0) {
        int turn_ms = lull_keep(&producer->lull);
        timeout_ms = MIN(timeout_ms, turn_ms);
    }

    rd_kafka_event_t *event;
    for (; (event = agent_wait(producer->agent, timeout_ms)) != NULL; timeout_ms = 0) {
        lull_end(&producer->lull);
        const rd_kafka_message_t *report;
        while ((report = rd_kafka_event_message_next(event)) != NULL) {
            producer->in_flight--;
            settle(producer, report->_private, report->err);
        }
        rd_kafka_event_destroy(event);
    }
}

static rd_kafka_topic_t *topic_of(struct producer *producer, const struct kafka_message *message)
{
    while (producer->topics.count <= message->topic) {
        LIST_PUSH(producer->topics, NULL);
    }

    rd_kafka_topic_t **topic = &producer->topics.items[message->topic];
    if (*topic == NULL) {
        const char *name = (const char *)message->batch->bytes.data + message->topic_offset;
        *topic = rd_kafka_topic_new(producer->agent->handle, name, NULL);
        if (*topic != NULL) {
            lull_add_topic(&producer->lull, rd_kafka_topic_name(*topic), message->partition_count);
        }
    }
    return *topic;
}

/* The library copies the key and the headers, and only points at the value. */
static rd_kafka_resp_err_t enqueue(struct producer *producer, struct kafka_message *message)
{
    rd_kafka_topic_t *topic = topic_of(producer, message);
    if (topic == NULL) {
        return rd_kafka_last_error();
    }

    rd_kafka_headers_t *headers = rd_kafka_headers_new(2);
    rd_kafka_header_add(headers, VERSION_HEADER, -1, format_version(message->version).text,
                        VERSION_TEXT_SIZE);
    if (message->cause != NULL) {
        rd_kafka_header_add(headers, CAUSE_HEADER, -1, message->cause, -1);
    }

    uint8_t *bytes = message->batch->bytes.data;
    void *value = message->value.size == 0 ? NULL : bytes + message->value.offset;
    rd_kafka_resp_err_t code = rd_kafka_producev(
        producer->agent->handle, RD_KAFKA_V_RKT(topic), RD_KAFKA_V_PARTITION(message->partition),
        RD_KAFKA_V_KEY(bytes + message->key.offset, message->key.size),
        RD_KAFKA_V_VALUE(value, message->value.size), RD_KAFKA_V_HEADERS(headers),
        RD_KAFKA_V_OPAQUE(message), RD_KAFKA_V_END);
    if (code != RD_KAFKA_RESP_ERR_NO_ERROR) {
        rd_kafka_headers_destroy(headers);
    }
    return code;
}

/* The queue can be full only where a property has made it small. */
static void send_message(struct producer *producer, struct kafka_message *message)
{
    rd_kafka_resp_err_t code;
    while ((code = enqueue(producer, message)) == RD_KAFKA_RESP_ERR__QUEUE_FULL &&
           producer->in_flight > 0 && !agent_is_closing(producer->agent)) {
        take_reports(producer, BUSY_WAIT_MS);
    }

    if (code == RD_KAFKA_RESP_ERR_NO_ERROR) {
        producer->in_flight++;
    } else {
        bool never_fits = code == RD_KAFKA_RESP_ERR__QUEUE_FULL && producer->in_flight == 0;
        settle(producer, message, never_fits ? RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE : code);
    }
}

/* Lets a batch end once each of its messages has had its report. */
static void release_batch(struct producer *producer, struct kafka_batch *batch)
{
    if (producer->agent->breakage.code != ERROR_NONE) {
        batch->request.error = producer->agent->breakage;
    }
    count_report(producer, batch);
}

static void send_batch(struct producer *producer, struct kafka_batch *batch)
{
    const struct error *breakage = &producer->agent->breakage;
    bool uses_transactions = producer->agent->spare_settings != NULL;
    if (uses_transactions && producer->uncommitted.count == 0) {
        transactions_begin(producer->agent);
    }

    batch->unreported = 1;
    for (size_t i = 0; i < batch->messages.count && breakage->code == ERROR_NONE; i++) {
        batch->unreported++;
        batch->messages.items[i].batch = batch;
        send_message(producer, &batch->messages.items[i]);
    }

    if (uses_transactions) {
        LIST_PUSH(producer->uncommitted, batch);
    } else {
        release_batch(producer, batch);
    }
}

/* A transaction takes all the batches that were waiting, so they grow with the load. */
static void commit(struct producer *producer)
{
    struct agent *agent = producer->agent;
    while (producer->in_flight > 0 && agent->breakage.code == ERROR_NONE) {
        if (agent_is_closing(agent)) {
            return;
        }
        take_reports(producer, BUSY_WAIT_MS);
    }

    if (agent->breakage.code == ERROR_NONE) {
        transactions_commit(agent);
    }
    for (size_t i = 0; i < producer->uncommitted.count; i++) {
        release_batch(producer, producer->uncommitted.items[i]);
    }
    producer->uncommitted.count = 0;
}

static void serve(struct producer *producer, struct kafka_request *request)
{
    struct agent *agent = producer->agent;
    if (!request->is_fencing) {
        send_batch(producer, (struct kafka_batch *)request);
        return;
    }

    if (producer->uncommitted.count > 0) {
        commit(producer);
    }
    transactions_fence(agent, (struct kafka_fencing *)request);
    request->error = agent->breakage;
    agent_post(agent, &request->job);
}

static void drain(struct producer *producer)
{
    struct agent *agent = producer->agent;
    rd_kafka_purge(agent->handle, RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_NON_BLOCKING);
    uint64_t deadline = agent->env->steady_ns(agent->env) + LAST_WAIT_MS * MILLISECOND;
    while (producer->in_flight > 0) {
        if (agent->env->steady_ns(agent->env) >= deadline) {
            rd_kafka_purge(agent->handle, RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_INFLIGHT);
        }
        take_reports(producer, BUSY_WAIT_MS);
    }
}

void producer_run(struct agent *agent)
{
    struct producer producer = {.agent = agent, .lull.agent = agent};
    agent_connect(agent);
    while (!agent_is_closing(agent)) {
        struct kafka_request *request = agent_take(agent);
        if (request != NULL) {
            serve(&producer, request);
        } else if (producer.uncommitted.count > 0) {
            commit(&producer);
        } else {
            take_reports(&producer, IDLE_WAIT_MS);
        }
        if (agent->handle != NULL) {
            take_reports(&producer, 0);
        }
    }

    error_set(&agent->breakage, ERROR_BUSY, "the link is closed");
    for (struct kafka_request *request; (request = agent_take(agent)) != NULL;) {
        serve(&producer, request);
    }
    commit(&producer);
    if (agent->handle != NULL) {
        drain(&producer);
        transactions_abort(agent);
    }
    free((void *)producer.uncommitted.items);
    lull_free(&producer.lull);

    for (size_t i = 0; i < producer.topics.count; i++) {
        if (producer.topics.items[i] != NULL) {
            rd_kafka_topic_destroy(producer.topics.items[i]);
        }
    }
    free((void *)producer.topics.items);
    agent_disconnect(agent);
}
