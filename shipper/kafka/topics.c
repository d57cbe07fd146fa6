/* What is saved of a feed's topics, in varints: the form, 1; the layout; the cluster; the number of
 * topics; and for each its name with its size in front, its end and its partitions. */
#include "shipper/kafka/internal.h"

#include <stdlib.h>

#define SAVED_FORM 1

#define SURVEY_PERIOD SECOND
#define SURVEY_PERIOD_PER_TOPIC (10 * MILLISECOND)
#define SURVEY_RETRY_DELAY (300 * MILLISECOND)

/* Kafka's and librdkafka's defaults. */
#define USUAL_SIZE_MAX 1048588
#define USUAL_BATCH_SIZE 1000000

struct survey {
    struct kafka_survey request;
    struct feed *feed; /* NULL: abandoned */
    uint64_t *ends;    /* of the topics, when it was asked for */
};

static uint64_t layout_of(const struct kafka_config *config)
{
    return checksum(slice_of_text(config->topic),
                    (uint64_t)config->format << 1 | (config->null_after_delete ? 1 : 0));
}

bool topics_load(struct feed *feed, struct slice saved)
{
    struct topics *topics = &feed->topics;
    struct reader reader = reader_of(saved);
    topics->layout = layout_of(feed_config(feed));
    topics->batch_size_max = USUAL_BATCH_SIZE;
    if (reader_varint(&reader) != SAVED_FORM || reader_varint(&reader) != topics->layout) {
        return false;
    }

    topics->cluster = reader_varint(&reader);
    for (uint64_t left = reader_count(&reader, TOPICS_MAX); left > 0; left--) {
        struct topic topic = {0};
        reader_copy(&reader, topic.name.text, reader_count(&reader, TOPIC_NAME_SIZE - 1));
        topic.end = reader_varint(&reader);
        topic.partitions = (uint32_t)reader_count(&reader, UINT32_MAX);
        LIST_PUSH(topics->list, topic);
    }

    topics->list.count = reader_finished(&reader) ? topics->list.count : 0;
    return reader_finished(&reader);
}

void topics_save(const struct topics *topics, struct buffer *into)
{
    buffer_put_varint(into, SAVED_FORM);
    buffer_put_varint(into, topics->layout);
    buffer_put_varint(into, topics->cluster);
    buffer_put_varint(into, topics->list.count);
    for (size_t i = 0; i < topics->list.count; i++) {
        const struct topic *topic = &topics->list.items[i];
        buffer_put_sized(into, slice_of_text(topic->name.text));
        buffer_put_varint(into, topic->end);
        buffer_put_varint(into, topic->partitions);
    }
}

void topics_free(struct topics *topics)
{
    free(topics->list.items);
    buffer_free(&topics->last_set);
}

void topics_open(struct feed *feed)
{
    struct topics *topics = &feed->topics;
    size_t kept = 0;
    for (size_t i = 0; i < topics->list.count; i++) {
        struct topic old = topics->list.items[i];
        if (old.partitions != 0) {
            topics->list.items[kept++] =
                (struct topic){.name = old.name, .end = old.end, .partitions = old.partitions};
        }
    }
    topics->list.count = kept;
    topics->last_topic = NO_TOPIC;
    topics->has_unsurveyed = true;
    topics->next_survey_at = 0;

    if (!kafka_has_topic_for_each_set(feed_config(feed))) {
        topics_of_set(feed, (struct slice){0});
    }
}

void topics_close(struct topics *topics)
{
    if (topics->survey != NULL) {
        topics->survey->feed = NULL;
        topics->survey = NULL;
    }
    topics->has_answered = false;
}

uint32_t topics_find(const struct topics *topics, const char *name)
{
    for (uint32_t number = 0; number < topics->list.count; number++) {
        if (strcmp(topics->list.items[number].name.text, name) == 0) {
            return number;
        }
    }
    return NO_TOPIC;
}

uint32_t topics_of_set(struct feed *feed, struct slice set)
{
    struct topics *topics = &feed->topics;
    if (topics->last_topic != NO_TOPIC && (slice_equal(set, buffer_slice(&topics->last_set)) ||
                                           !kafka_has_topic_for_each_set(feed_config(feed)))) {
        return topics->last_topic;
    }

    struct topic_name name = kafka_topic_of(feed_config(feed), feed->keyspace->config->name, set);
    topics->last_topic = topics_find(topics, name.text);
    if (topics->last_topic == NO_TOPIC && topics->list.count < TOPICS_MAX) {
        topics->last_topic = (uint32_t)topics->list.count;
        topics->has_unsurveyed = true;
        LIST_PUSH(topics->list, (struct topic){.name = name});
    }
    topics->last_set.size = 0;
    buffer_put_slice(&topics->last_set, set);
    return topics->last_topic;
}

/* ---- Surveys ---- */

static void refill(struct feed *feed, struct topic *topic, const char *what_happened)
{
    feed_log(feed, LOG_WARNING, "the topic %s %s; all records are published again",
             topic->name.text, what_happened);
    topic->end = 0;
    topic->surveyed_end = 0;
    topic->partitions = 0;
    feed_rewind(feed, 0);
}

/* Returns false if the topic has lost messages. */
static bool check_end(struct feed *feed, struct topic *topic, const struct topic_report *report,
                      uint64_t least)
{
    /* In a cluster more messages are no news, and fewer may be none: another node's open
     * transaction hides all that follows it. */
    bool is_shared = feed_is_shared(feed);
    if (report->end < (is_shared ? topic->surveyed_end : least)) {
        refill(feed, topic, "was made anew, or has lost messages");
        return false;
    }

    if (topic->partitions != 0 && report->partitions != topic->partitions) {
        feed_log(feed, LOG_WARNING,
                 "the topic %s has gone from %" PRIu32 " partitions to %" PRIu32
                 ", so keys have moved and their older messages are out of order",
                 topic->name.text, topic->partitions, report->partitions);
    }
    bool has_changed_shape = report->partitions != topic->partitions && report->end > 0;
    bool has_more = report->end > topic->end + topic->unretired;
    bool has_fewer = report->end < least;
    if (has_changed_shape || has_fewer || (has_more && !is_shared)) {
        feed->standing.owes_reconcile = true;
    }

    /* The producer would go on with the old partitions for minutes. */
    bool is_same = !topic->is_seen || report->partitions == topic->partitions;
    if (has_more || has_fewer) {
        topic->end = report->end - MIN(report->end, topic->unretired);
    }
    topic->surveyed_end = report->end;
    topic->partitions = report->partitions;
    topic->is_seen = true;
    return is_same;
}

/* Returns false if the link's batches would be too large for the topic. */
static bool check_size(struct feed *feed, struct topic *topic, const struct topic_report *report)
{
    uint64_t given = kafka_message_size_max(feed_config(feed));
    if (report->size_max != 0 || topic->size_max == 0) {
        uint64_t told = report->size_max != 0 ? report->size_max : given;
        topic->size_max = told != 0 ? told : USUAL_SIZE_MAX;
        topic->size_max = given != 0 ? MIN(given, topic->size_max) : topic->size_max;
    }

    uint64_t fitting = MAX(topic->size_max, 2 * MESSAGE_OVERHEAD) - MESSAGE_OVERHEAD;
    bool fits = feed->topics.batch_size_max <= fitting;
    feed->topics.batch_size_max = MIN(feed->topics.batch_size_max, fitting);
    return fits;
}

/* Returns whether the link can go on. */
static bool take_report(struct feed *feed, struct topic *topic, const struct topic_report *report,
                        uint64_t least)
{
    topic->is_surveyed = true;
    topic->problem = report->error;
    if (report->error.code == ERROR_NONE) {
        return check_end(feed, topic, report, least) && check_size(feed, topic, report);
    }
    if (report->error.code != ERROR_NOT_FOUND || topic->partitions == 0) {
        return true;
    }

    if (topic->end > 0) {
        refill(feed, topic, "is gone");
    }
    topic->partitions = 0;
    return false;
}

static bool check_cluster(struct feed *feed, uint64_t cluster)
{
    struct topics *topics = &feed->topics;
    bool is_same = cluster == 0 || topics->cluster == 0 || cluster == topics->cluster;
    topics->cluster = cluster != 0 ? cluster : topics->cluster;
    for (size_t i = 0; !is_same && i < topics->list.count; i++) {
        refill(feed, &topics->list.items[i], "is on another cluster now");
    }
    return is_same;
}

static bool take_reports(struct feed *feed, const struct survey *survey)
{
    struct topics *topics = &feed->topics;
    const struct kafka_survey *answer = &survey->request;
    if (!check_cluster(feed, answer->cluster)) {
        return false;
    }

    bool goes_on = true;
    for (size_t i = 0; i < answer->topics.count; i++) {
        goes_on &=
            take_report(feed, &topics->list.items[i], &answer->topics.items[i], survey->ends[i]);
    }
    topics->has_unsurveyed = topics->list.count > answer->topics.count;
    return goes_on;
}

static void take_survey(struct feed *feed, const struct survey *survey)
{
    struct topics *topics = &feed->topics;
    const struct error *problem = &survey->request.request.error;
    bool goes_on =
        problem->code == ERROR_NONE ? take_reports(feed, survey) : !survey->request.is_broken;

    /* Where each set has a topic, only the records of one that is amiss must wait. */
    if (problem->code == ERROR_NONE && goes_on &&
        !kafka_has_topic_for_each_set(feed_config(feed))) {
        problem = &topics->list.items[0].problem;
    }

    topics->has_answered = problem->code == ERROR_NONE;
    uint64_t period = MAX(SURVEY_PERIOD, topics->list.count * SURVEY_PERIOD_PER_TOPIC);
    topics->next_survey_at =
        feed_steady(feed) + (topics->has_answered ? period : SURVEY_RETRY_DELAY);
    if (!topics->has_answered) {
        feed_complain(feed, problem);
    }
    if (!goes_on) {
        feed_drop_link(feed);
    }
    feed_wake(feed);
}

static void survey_ended(void *context)
{
    struct survey *survey = context;
    if (survey->feed != NULL) {
        survey->feed->topics.survey = NULL;
        take_survey(survey->feed, survey);
    }
    free(survey->request.topics.items);
    free(survey->ends);
    free(survey);
}

void topics_survey_if_due(struct feed *feed)
{
    struct topics *topics = &feed->topics;
    if (feed->link == NULL || topics->survey != NULL) {
        return;
    }
    if (feed_steady(feed) < topics->next_survey_at &&
        !(topics->has_unsurveyed && topics->has_answered)) {
        feed_wake_at(feed, topics->next_survey_at);
        return;
    }

    struct survey *survey = memory_new(1, sizeof *survey);
    survey->request.request.job = (struct job){.done = survey_ended, .context = survey};
    survey->feed = feed;
    survey->ends = memory_new(topics->list.count, sizeof *survey->ends);
    for (size_t i = 0; i < topics->list.count; i++) {
        /* A topic that was seen before is created only once its loss has been noted. */
        const struct topic *topic = &topics->list.items[i];
        struct topic_report report = {
            .name = topic->name,
            .may_create = feed_config(feed)->create_topic && topic->partitions == 0,
            .wants_size_max = topic->size_max == 0 || topic->has_oversized,
        };
        LIST_PUSH(survey->request.topics, report);
        survey->ends[i] = topic->end;
        topics->list.items[i].has_oversized = false;
    }
    topics->survey = survey;
    feed->link->survey(feed->link, &survey->request);
}
