#include "shipper/kafka/format.h"
#include "shipper/kafka/rdkafka/inspector.h"

#include <stdio.h>

#define SIGHTINGS_MAX 4096
#define SIGHTING_BYTES_MAX MIB
#define MESSAGE_WAIT_MS 100
#define SILENCE_MAX (15 * SECOND)

void reading_stop(struct inspector *inspector)
{
    for (size_t i = 0; i < inspector->partitions.count; i++) {
        const struct source_partition *partition = &inspector->partitions.items[i];
        rd_kafka_consume_stop(partition->topic, partition->number);
    }
    inspector->partitions.count = 0;
    inspector->unfinished = 0;

    if (inspector->messages != NULL) {
        rd_kafka_queue_destroy(inspector->messages);
        inspector->messages = NULL;
    }
}

static bool fail(const struct inspector *inspector, struct error *error, rd_kafka_resp_err_t code,
                 const char *topic)
{
    char what[ERROR_MESSAGE_SIZE];
    (void)snprintf(what, sizeof what, "the topic %s cannot be read", topic);
    return agent_fail(inspector->agent, error, code, what);
}

static bool is_wanted(const struct kafka_reading *reading, const char *name)
{
    if (!reading->is_pattern) {
        return strcmp(name, reading->prefix.text) == 0;
    }
    size_t size = strlen(name);
    size_t prefix_size = strlen(reading->prefix.text);
    size_t suffix_size = strlen(reading->suffix.text);
    return size > prefix_size + suffix_size &&
           strncmp(name, reading->prefix.text, prefix_size) == 0 &&
           strcmp(name + size - suffix_size, reading->suffix.text) == 0;
}

static bool list_wanted(struct inspector *inspector, struct kafka_reading *reading,
                        rd_kafka_topic_partition_list_t *list)
{
    struct error *error = &reading->request.error;
    const rd_kafka_metadata_t *metadata = inspector_ask(inspector, reading->is_pattern, error);
    if (metadata == NULL) {
        return false;
    }

    bool ok = true;
    for (int i = 0; ok && i < metadata->topic_cnt; i++) {
        const rd_kafka_metadata_topic_t *topic = &metadata->topics[i];
        ok = !is_wanted(reading, topic->topic) ||
             inspector_list_partitions(inspector, topic, list, error);
    }
    rd_kafka_metadata_destroy(metadata);
    return ok;
}

static bool start_partition(struct inspector *inspector,
                            const rd_kafka_topic_partition_list_t *list,
                            const rd_kafka_topic_partition_t *listed, struct error *error)
{
    if (listed->err != RD_KAFKA_RESP_ERR_NO_ERROR) {
        return fail(inspector, error, listed->err, listed->topic);
    }
    if (listed->offset == 0) {
        return true;
    }

    struct source_partition partition = {.topic = inspector_topic(inspector, listed->topic),
                                         .number = listed->partition,
                                         .end = listed->offset};
    for (int i = 0; i < list->cnt; i++) {
        partition.count += strcmp(list->elems[i].topic, listed->topic) == 0 ? 1 : 0;
    }
    if (partition.topic == NULL ||
        rd_kafka_consume_start_queue(partition.topic, partition.number, RD_KAFKA_OFFSET_BEGINNING,
                                     inspector->messages) != 0) {
        return fail(inspector, error, rd_kafka_last_error(), listed->topic);
    }
    LIST_PUSH(inspector->partitions, partition);
    inspector->unfinished++;
    return true;
}

static bool begin(struct inspector *inspector, struct kafka_reading *reading)
{
    struct error *error = &reading->request.error;
    reading_stop(inspector);
    inspector->messages = rd_kafka_queue_new(inspector->agent->handle);

    rd_kafka_topic_partition_list_t *list = rd_kafka_topic_partition_list_new(0);
    bool ok = list_wanted(inspector, reading, list) && inspector_find_ends(inspector, list, error);
    for (int i = 0; ok && i < list->cnt; i++) {
        ok = start_partition(inspector, list, &list->elems[i], error);
    }
    rd_kafka_topic_partition_list_destroy(list);
    return ok;
}

static struct source_partition *partition_of(const struct inspector *inspector,
                                             const rd_kafka_message_t *message)
{
    for (size_t i = 0; i < inspector->partitions.count; i++) {
        struct source_partition *partition = &inspector->partitions.items[i];
        if (partition->topic == message->rkt && partition->number == message->partition) {
            return partition;
        }
    }
    return NULL;
}

static struct slice header_of(const rd_kafka_message_t *message, const char *name)
{
    rd_kafka_headers_t *headers;
    const void *value;
    size_t size;
    bool has_it =
        rd_kafka_message_headers(message, &headers) == RD_KAFKA_RESP_ERR_NO_ERROR &&
        rd_kafka_header_get_last(headers, name, &value, &size) == RD_KAFKA_RESP_ERR_NO_ERROR;
    return has_it ? slice_of(value, size) : (struct slice){0};
}

static void add_sighting(struct kafka_reading *reading, const struct source_partition *partition,
                         const rd_kafka_message_t *message)
{
    int32_t home = rd_kafka_msg_partitioner_murmur2(partition->topic, message->key,
                                                    message->key_len, partition->count, NULL, NULL);
    struct kafka_sighting sighting = {
        .topic_offset = reading->bytes.size,
        .partition = home == partition->number ? HOME_PARTITION : partition->number,
        .is_write = message->payload != NULL && header_of(message, CAUSE_HEADER).size == 0,
    };
    format_parse_version(header_of(message, VERSION_HEADER), &sighting.version);

    const char *topic = rd_kafka_topic_name(partition->topic);
    buffer_put(&reading->bytes, topic, strlen(topic) + 1);
    sighting.key = (struct kafka_span){reading->bytes.size, message->key_len};
    buffer_put(&reading->bytes, message->key, message->key_len);
    LIST_PUSH(reading->sightings, sighting);
}

static bool take_message(struct inspector *inspector, struct kafka_reading *reading,
                         const rd_kafka_message_t *message)
{
    bool is_end = message->err == RD_KAFKA_RESP_ERR__PARTITION_EOF;
    if (message->err != RD_KAFKA_RESP_ERR_NO_ERROR && !is_end) {
        return fail(inspector, &reading->request.error, message->err,
                    message->rkt != NULL ? rd_kafka_topic_name(message->rkt)
                                         : reading->prefix.text);
    }

    struct source_partition *partition = partition_of(inspector, message);
    if (partition == NULL || partition->is_finished) {
        return true;
    }
    if (!is_end && message->key != NULL) {
        add_sighting(reading, partition, message);
    }
    if (is_end || message->offset + 1 >= partition->end) {
        partition->is_finished = true;
        inspector->unfinished--;
    }
    return true;
}

static bool read_on(struct inspector *inspector, struct kafka_reading *reading)
{
    struct agent *agent = inspector->agent;
    uint64_t deadline = agent->env->steady_ns(agent->env) + SILENCE_MAX;
    for (size_t taken = 0; inspector->unfinished > 0 && taken < SIGHTINGS_MAX &&
                           reading->bytes.size < SIGHTING_BYTES_MAX;) {
        rd_kafka_message_t *message = rd_kafka_consume_queue(inspector->messages, MESSAGE_WAIT_MS);
        if (message != NULL) {
            bool ok = take_message(inspector, reading, message);
            rd_kafka_message_destroy(message);
            if (!ok) {
                return false;
            }
            taken++;
        } else if (taken > 0) {
            break;
        } else if (agent_is_closing(agent) || agent->env->steady_ns(agent->env) >= deadline) {
            return fail(inspector, &reading->request.error, RD_KAFKA_RESP_ERR__TIMED_OUT,
                        reading->prefix.text);
        }
    }
    return true;
}

void reading_answer(struct inspector *inspector, struct kafka_reading *reading)
{
    reading->bytes.size = 0;
    reading->sightings.count = 0;
    bool ok = (!reading->begins || begin(inspector, reading)) && read_on(inspector, reading);
    reading->is_finished = ok && inspector->unfinished == 0;
    if (!ok || reading->is_finished) {
        reading_stop(inspector);
    }
}
