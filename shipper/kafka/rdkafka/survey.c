#include "base/hash.h"
#include "shipper/kafka/rdkafka/inspector.h"

#include <stdio.h>
#include <stdlib.h>

#define BROKERS_DEFAULT (-1)
#define SIZE_MAX_SETTING "max.message.bytes"

/* A topic that was just created is not known at once to every broker, nor has it its leaders. */
#define SETTLING_TRIES 40
#define SETTLING_WAIT_MS 50

/* The library's administrative calls answer on a queue. */
struct call {
    rd_kafka_queue_t *queue;
    rd_kafka_AdminOptions_t *options;
};

static struct call begin_call(const struct agent *agent, rd_kafka_admin_op_t operation)
{
    struct call call = {rd_kafka_queue_new(agent->handle),
                        rd_kafka_AdminOptions_new(agent->handle, operation)};
    rd_kafka_AdminOptions_set_request_timeout(call.options, ANSWER_TIMEOUT_MS, NULL, 0);
    return call;
}

/* NULL if the agent is closed first. */
static rd_kafka_event_t *end_call(struct agent *agent, struct call call)
{
    rd_kafka_event_t *event = NULL;
    while (event == NULL && !agent_is_closing(agent)) {
        event = rd_kafka_queue_poll(call.queue, SETTLING_WAIT_MS);
    }
    rd_kafka_AdminOptions_destroy(call.options);
    rd_kafka_queue_destroy(call.queue);
    return event;
}

static int or_default(uint64_t count)
{
    return count == 0 ? BROKERS_DEFAULT : (int)count;
}

static bool create_topic(struct inspector *inspector, struct topic_report *report)
{
    struct agent *agent = inspector->agent;
    rd_kafka_NewTopic_t *topic =
        rd_kafka_NewTopic_new(report->name.text, or_default(inspector->new_partitions),
                              or_default(inspector->new_replicas), NULL, 0);
    rd_kafka_NewTopic_set_config(topic, "cleanup.policy", "compact");
    struct call call = begin_call(agent, RD_KAFKA_ADMIN_OP_CREATETOPICS);
    rd_kafka_CreateTopics(agent->handle, &topic, 1, call.options, call.queue);
    rd_kafka_NewTopic_destroy(topic);

    rd_kafka_event_t *event = end_call(agent, call);
    if (event == NULL) {
        return false;
    }
    size_t count = 0;
    const rd_kafka_topic_result_t **results =
        rd_kafka_CreateTopics_result_topics(rd_kafka_event_CreateTopics_result(event), &count);
    rd_kafka_resp_err_t code =
        count == 1 ? rd_kafka_topic_result_error(results[0]) : rd_kafka_event_error(event);
    const char *words = count == 1 ? rd_kafka_topic_result_error_string(results[0]) : NULL;

    bool exists =
        code == RD_KAFKA_RESP_ERR_NO_ERROR || code == RD_KAFKA_RESP_ERR_TOPIC_ALREADY_EXISTS;
    if (!exists) {
        error_set(&report->error, ERROR_NOT_FOUND, "Kafka at %s: cannot create the topic %s: %s",
                  agent->brokers, report->name.text,
                  words != NULL ? secrets_hide(&agent->secrets, words).text
                                : rd_kafka_err2str(code));
    }
    rd_kafka_event_destroy(event);
    return exists;
}

/* A login that may only write is not told, which is no error. */
static void ask_size_max(struct agent *agent, struct topic_report *report)
{
    rd_kafka_ConfigResource_t *resource =
        rd_kafka_ConfigResource_new(RD_KAFKA_RESOURCE_TOPIC, report->name.text);
    struct call call = begin_call(agent, RD_KAFKA_ADMIN_OP_DESCRIBECONFIGS);
    rd_kafka_AdminOptions_set_broker(call.options, report->leader, NULL, 0);
    rd_kafka_DescribeConfigs(agent->handle, &resource, 1, call.options, call.queue);
    rd_kafka_ConfigResource_destroy(resource);

    rd_kafka_event_t *event = end_call(agent, call);
    if (event == NULL) {
        return;
    }
    size_t count = 0;
    const rd_kafka_ConfigResource_t **resources = rd_kafka_DescribeConfigs_result_resources(
        rd_kafka_event_DescribeConfigs_result(event), &count);
    const rd_kafka_ConfigEntry_t **entries =
        count == 0 ? NULL : rd_kafka_ConfigResource_configs(resources[0], &count);

    for (size_t i = 0; entries != NULL && i < count; i++) {
        const char *value = rd_kafka_ConfigEntry_value(entries[i]);
        if (value != NULL && strcmp(rd_kafka_ConfigEntry_name(entries[i]), SIZE_MAX_SETTING) == 0) {
            report->size_max = strtoull(value, NULL, 10);
        }
    }
    rd_kafka_event_destroy(event);
}

static void list_partitions(const struct inspector *inspector, const rd_kafka_metadata_t *metadata,
                            struct topic_report *report, rd_kafka_topic_partition_list_t *list)
{
    rd_kafka_metadata_topic_t unlisted = {.topic = report->name.text,
                                          .err = RD_KAFKA_RESP_ERR_LEADER_NOT_AVAILABLE};
    const rd_kafka_metadata_topic_t *topic = &unlisted;
    for (int i = 0; i < metadata->topic_cnt; i++) {
        topic = strcmp(metadata->topics[i].topic, report->name.text) == 0 ? &metadata->topics[i]
                                                                          : topic;
    }

    report->error.code = ERROR_NONE;
    report->partitions = (uint32_t)topic->partition_cnt;
    report->leader = topic->partition_cnt > 0 ? topic->partitions[0].leader : 0;
    inspector_list_partitions(inspector, topic, list, &report->error);
}

static void add_up_ends(const struct agent *agent, const rd_kafka_topic_partition_list_t *list,
                        struct topic_report *report)
{
    report->end = 0;
    for (int i = 0; i < list->cnt; i++) {
        const rd_kafka_topic_partition_t *partition = &list->elems[i];
        if (strcmp(partition->topic, report->name.text) != 0) {
            continue;
        }
        if (partition->err != RD_KAFKA_RESP_ERR_NO_ERROR) {
            char what[ERROR_MESSAGE_SIZE];
            (void)snprintf(what, sizeof what, "the topic %s cannot be used", report->name.text);
            agent_fail(agent, &report->error, partition->err, what);
        }
        report->end += (uint64_t)partition->offset;
    }
}

static bool look(struct inspector *inspector, struct kafka_survey *survey)
{
    struct error *error = &survey->request.error;
    error->code = ERROR_NONE;
    const rd_kafka_metadata_t *metadata = inspector_ask(inspector, false, error);
    if (metadata == NULL) {
        return false;
    }

    rd_kafka_topic_partition_list_t *list = rd_kafka_topic_partition_list_new(0);
    for (size_t i = 0; i < survey->topics.count; i++) {
        list_partitions(inspector, metadata, &survey->topics.items[i], list);
    }
    rd_kafka_metadata_destroy(metadata);

    bool ok = inspector_find_ends(inspector, list, error);
    for (size_t i = 0; ok && i < survey->topics.count; i++) {
        add_up_ends(inspector->agent, list, &survey->topics.items[i]);
    }
    rd_kafka_topic_partition_list_destroy(list);
    return ok;
}

static bool has_settled(const struct kafka_survey *survey)
{
    for (size_t i = 0; i < survey->topics.count; i++) {
        if (survey->topics.items[i].may_create &&
            survey->topics.items[i].error.code != ERROR_NONE) {
            return false;
        }
    }
    return true;
}

/* From here on `may_create` marks the topics that were created. Returns whether to wait for any. */
static bool create_missing(struct inspector *inspector, struct kafka_survey *survey,
                           struct topic_report *refused)
{
    bool any = false;
    for (size_t i = 0; i < survey->topics.count; i++) {
        struct topic_report *report = &survey->topics.items[i];
        bool is_wanted = report->may_create && report->error.code == ERROR_NOT_FOUND;
        report->may_create = is_wanted && create_topic(inspector, report);
        any = any || report->may_create;
        if (is_wanted && !report->may_create) {
            refused[i] = *report;
        }
    }
    return any;
}

static void create_and_look_again(struct inspector *inspector, struct kafka_survey *survey)
{
    struct agent *agent = inspector->agent;
    struct topic_report *refused = memory_new(survey->topics.count, sizeof *refused);
    bool waits = create_missing(inspector, survey, refused);
    for (int tries = 0; waits && tries < SETTLING_TRIES && !agent_is_closing(agent); tries++) {
        waits = look(inspector, survey) ? !has_settled(survey)
                                        : survey->request.error.code != ERROR_UNREACHABLE;
        if (waits) {
            rd_kafka_event_destroy(agent_wait(agent, SETTLING_WAIT_MS));
        }
    }

    for (size_t i = 0; i < survey->topics.count; i++) {
        if (refused[i].error.code != ERROR_NONE) {
            survey->topics.items[i] = refused[i];
        }
    }
    free(refused);
}

void survey_answer(struct inspector *inspector, struct kafka_survey *survey)
{
    struct agent *agent = inspector->agent;
    for (size_t i = 0; i < survey->topics.count; i++) {
        inspector_topic(inspector, survey->topics.items[i].name.text);
    }
    if (!look(inspector, survey)) {
        return;
    }
    create_and_look_again(inspector, survey);

    for (size_t i = 0; survey->request.error.code == ERROR_NONE && i < survey->topics.count; i++) {
        struct topic_report *report = &survey->topics.items[i];
        if (report->wants_size_max && report->error.code == ERROR_NONE) {
            ask_size_max(agent, report);
        }
    }

    char *cluster = rd_kafka_clusterid(agent->handle, 0);
    if (cluster != NULL) {
        survey->cluster = checksum(slice_of_text(cluster), 0);
        rd_kafka_mem_free(agent->handle, cluster);
    }
}
