#include "cli/demo/topic.h"

#include "cli/terminal.h"
#include "server/json.h"

#include <librdkafka/rdkafka.h>

#define MESSAGE_WAIT_MS 30000
#define PARTITION 0

static bool print_message(const rd_kafka_message_t *message, struct error *error)
{
    int key_size = (int)message->key_len;
    if (message->payload == NULL) {
        terminal_say("   kafka %.*s -> null, so that compaction removes the key", key_size,
                     (const char *)message->key);
        return true;
    }

    json_auto_t *value = json_parse(slice_of(message->payload, message->len), error);
    if (value == NULL) {
        return error_wrap(error, "a message from Kafka");
    }
    const char *const left_out[] = {
        "namespace", "key", "kind", "expires_at", "generation", "last_update_time", "version"};
    for (size_t i = 0; i < COUNT_OF(left_out); i++) {
        json_object_del(value, left_out[i]);
    }

    struct buffer text = {0};
    json_print(value, &text);
    terminal_say("   kafka %.*s -> %.*s", key_size, (const char *)message->key, (int)text.size,
                 (const char *)text.data);
    buffer_free(&text);
    return true;
}

static bool read_to_end(struct stage *stage, rd_kafka_topic_t *topic, struct sample sample,
                        struct error *error)
{
    bool is_as_expected = false;
    bool goes_on = true;
    rd_kafka_resp_err_t code = RD_KAFKA_RESP_ERR_NO_ERROR;
    while (goes_on) {
        rd_kafka_message_t *message = rd_kafka_consume(topic, PARTITION, MESSAGE_WAIT_MS);
        code = message == NULL ? RD_KAFKA_RESP_ERR__TIMED_OUT : message->err;
        goes_on = code == RD_KAFKA_RESP_ERR_NO_ERROR;
        if (goes_on) {
            stage->next_offset = message->offset + 1;
            goes_on = print_message(message, error);
        }
        if (goes_on &&
            slice_equal(slice_of(message->key, message->key_len), slice_of_text(sample.key))) {
            is_as_expected = (message->payload == NULL) == (sample.bins == NULL);
        }
        if (message != NULL) {
            rd_kafka_message_destroy(message);
        }
    }

    if (code != RD_KAFKA_RESP_ERR__PARTITION_EOF) {
        return code != RD_KAFKA_RESP_ERR_NO_ERROR &&
               error_set(error, ERROR_UNREACHABLE, "cannot read from Kafka: %s",
                         rd_kafka_err2str(code));
    }
    return is_as_expected || error_set(error, ERROR_DAMAGED, "Kafka does not have %s as %s",
                                       sample.key, sample.bins == NULL ? "deleted" : "written");
}

static rd_kafka_t *new_consumer(const struct service_process *broker, struct error *error)
{
    char problem[ERROR_MESSAGE_SIZE];
    rd_kafka_conf_t *settings = rd_kafka_conf_new();
    rd_kafka_conf_set_log_cb(settings, NULL);
    rd_kafka_conf_set(settings, "bootstrap.servers", broker->address, problem, sizeof problem);
    rd_kafka_conf_set(settings, "enable.partition.eof", "true", problem, sizeof problem);
    rd_kafka_conf_set(settings, "enable.auto.commit", "false", problem, sizeof problem);

    rd_kafka_t *consumer = rd_kafka_new(RD_KAFKA_CONSUMER, settings, problem, sizeof problem);
    if (consumer == NULL) {
        rd_kafka_conf_destroy(settings);
        error_set(error, ERROR_IO, "cannot make a consumer: %s", problem);
    }
    return consumer;
}

static bool print_new_messages(struct stage *stage, struct sample sample, struct error *error)
{
    rd_kafka_t *consumer = new_consumer(&stage->broker, error);
    if (consumer == NULL) {
        return false;
    }

    rd_kafka_topic_t *topic = rd_kafka_topic_new(consumer, DEMO_TOPIC, NULL);
    rd_kafka_consume_start(topic, PARTITION, stage->next_offset);
    bool ok = read_to_end(stage, topic, sample, error);
    rd_kafka_consume_stop(topic, PARTITION);
    rd_kafka_topic_destroy(topic);
    rd_kafka_destroy(consumer);
    return ok;
}

bool topic_await(struct stage *stage, struct sample sample, struct error *error)
{
    return stage->broker.program == NULL || (probe_await_feed(stage, &stage->sites[WEST], error) &&
                                             print_new_messages(stage, sample, error));
}
