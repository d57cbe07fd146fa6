#include "tests/sim/feed/kafka.h"

#include <stdlib.h>

#define LATENESS_MAX (5 * SECOND)
#define SIGHTINGS_MAX 50

struct link {
    struct kafka_link interface;
    struct sim_kafka *kafka;
    size_t holders;
    bool is_closed;
    uint64_t busy_until; /* batches keep their order */
    size_t next_read;
    size_t read_end;
};

struct errand {
    struct sim_event event;
    struct link *link;
    struct kafka_request *request;
    void (*serve)(struct link *link, struct kafka_request *request);
    bool is_late;
};

static struct sim_random *random_of(const struct sim_kafka *kafka)
{
    return scheduler_random(kafka->scheduler);
}

static void release(struct link *link)
{
    if (--link->holders == 0) {
        free(link);
    }
}

static void serve_batch(struct link *link, struct kafka_request *request)
{
    struct sim_kafka *kafka = link->kafka;
    struct kafka_batch *batch = (struct kafka_batch *)request;
    bool fails = !kafka->has_topic || sim_random_chance(random_of(kafka), kafka->failure_percent);
    for (size_t i = 0; i < batch->messages.count && kafka->has_topic; i++) {
        struct kafka_message *message = &batch->messages.items[i];
        message->is_too_large = message->value.size > kafka->size_max;
        if (message->is_too_large || (fails && sim_random_chance(random_of(kafka), 50))) {
            continue;
        }

        struct stored_message stored = {.version = message->version, .is_write = !message->cause};
        memcpy(stored.key, batch->bytes.data + message->key.offset, message->key.size);
        LIST_PUSH(kafka->topic, stored);
    }

    if (fails) {
        error_set(&request->error, ERROR_INVALID, "a batch has failed");
    }
}

static void serve_survey(struct link *link, struct kafka_request *request)
{
    struct sim_kafka *kafka = link->kafka;
    struct topic_report *report = &((struct kafka_survey *)request)->topics.items[0];
    kafka->has_topic = kafka->has_topic || report->may_create;
    report->partitions = 1;
    report->end = kafka->topic.count;
    report->size_max = report->wants_size_max ? kafka->size_max : 0;
    if (!kafka->has_topic) {
        error_set(&report->error, ERROR_NOT_FOUND, "there is no topic");
    }
}

static void serve_reading(struct link *link, struct kafka_request *request)
{
    const struct sim_kafka *kafka = link->kafka;
    struct kafka_reading *reading = (struct kafka_reading *)request;
    if (reading->begins) {
        link->next_read = 0;
        link->read_end = kafka->topic.count;
    }

    size_t end = MIN(link->read_end, kafka->topic.count);
    reading->sightings.count = 0;
    reading->bytes.size = 0;
    buffer_put(&reading->bytes, reading->prefix.text, strlen(reading->prefix.text) + 1);
    while (link->next_read < end && reading->sightings.count < SIGHTINGS_MAX) {
        const struct stored_message *stored = &kafka->topic.items[link->next_read++];
        struct kafka_span key = {reading->bytes.size, strlen(stored->key)};
        buffer_put(&reading->bytes, stored->key, key.size);
        LIST_PUSH(reading->sightings, (struct kafka_sighting){0, HOME_PARTITION, key,
                                                              stored->version, stored->is_write});
    }
    reading->is_finished = link->next_read >= end;
}

static void run_errand(void *context)
{
    struct errand *errand = context;
    struct link *link = errand->link;
    struct sim_kafka *kafka = link->kafka;
    if (link->is_closed && kafka->delivers_late && errand->serve == serve_batch &&
        !errand->is_late) {
        errand->is_late = true;
        scheduler_add(kafka->scheduler, &errand->event,
                      sim_random_below(random_of(kafka), LATENESS_MAX));
        return;
    }

    struct kafka_request *request = errand->request;
    if (kafka->is_down || (link->is_closed && !errand->is_late)) {
        error_set(&request->error, ERROR_UNREACHABLE, "no broker answers");
    } else {
        errand->serve(link, request);
    }

    kafka->pending--;
    free(errand);
    request->job.done(request->job.context);
    release(link);
}

static void submit(struct kafka_link *interface, struct kafka_request *request,
                   void (*serve)(struct link *link, struct kafka_request *request))
{
    struct link *link = (struct link *)interface;
    struct sim_kafka *kafka = link->kafka;
    struct errand *errand = memory_new(1, sizeof *errand);
    *errand = (struct errand){{run_errand, errand, 0}, link, request, serve, false};
    request->error.code = ERROR_NONE;
    link->holders++;
    kafka->pending++;

    uint64_t now = scheduler_now(kafka->scheduler);
    uint64_t due = now + sim_random_below(random_of(kafka), kafka->delay_max_ns);
    if (serve == serve_batch) {
        due = MAX(due, link->busy_until);
        link->busy_until = due;
    }
    scheduler_add(kafka->scheduler, &errand->event, due - now);
}

static void produce(struct kafka_link *link, struct kafka_batch *batch)
{
    submit(link, &batch->request, serve_batch);
}

static void survey(struct kafka_link *link, struct kafka_survey *survey)
{
    submit(link, &survey->request, serve_survey);
}

static void read_topic(struct kafka_link *link, struct kafka_reading *reading)
{
    submit(link, &reading->request, serve_reading);
}

static void close_link(struct kafka_link *interface)
{
    struct link *link = (struct link *)interface;
    link->is_closed = true;
    release(link);
}

static struct kafka_link *open_link(struct kafka_driver *driver,
                                    const struct kafka_link_options *options)
{
    (void)options;
    struct link *link = memory_new(1, sizeof *link);
    link->interface = (struct kafka_link){produce, NULL, survey, read_topic, close_link};
    link->kafka = (struct sim_kafka *)driver;
    link->holders = 1;
    return &link->interface;
}

void sim_kafka_init(struct sim_kafka *kafka, struct scheduler *scheduler)
{
    *kafka = (struct sim_kafka){
        .driver.open = open_link,
        .scheduler = scheduler,
        .size_max = MIB,
        .delay_max_ns = MILLISECOND,
    };
}

void sim_kafka_free(struct sim_kafka *kafka)
{
    free(kafka->topic.items);
}

const struct stored_message *sim_kafka_last(const struct sim_kafka *kafka, const char *key)
{
    for (size_t i = kafka->topic.count; i-- > 0;) {
        if (strcmp(kafka->topic.items[i].key, key) == 0) {
            return &kafka->topic.items[i];
        }
    }
    return NULL;
}
