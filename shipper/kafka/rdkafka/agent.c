#include "shipper/kafka/rdkafka/agent.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

/* Older releases cannot log in to Kafka 4 by SCRAM. */
#define SCRAM_FIXED_IN 0x02060100

struct default_property {
    const char *name;
    const char *value;
};

static const struct default_property FOR_BOTH[] = {
    {"client.id", "tombship"},
    {"allow.auto.create.topics", "false"},
    {"socket.keepalive.enable", "true"},
    {"socket.nagle.disable", "true"},
    {"reconnect.backoff.max.ms", "1000"},
};

/* The feed bounds the queue, and checks sizes against each topic's own limit. With sparse
 * connections, a producer in a lull (`lull.h`) would neither reconnect nor seek a new leader. */
static const struct default_property FOR_PRODUCER[] = {
    {"enable.idempotence", "true"},         {"acks", "all"},
    {"partitioner", "murmur2_random"},      {"linger.ms", "5"},
    {"message.max.bytes", "1000000000"},    {"queue.buffering.max.messages", "1000000"},
    {"enable.sparse.connections", "false"},
};

/* These come after the user's, which are meant for producing. */
static const struct default_property FOR_CONSUMER[] = {
    {"enable.partition.eof", "true"},      {"enable.auto.commit", "false"},
    {"enable.auto.offset.store", "false"}, {"auto.offset.reset", "earliest"},
    {"fetch.wait.max.ms", "50"},           {"queued.max.messages.kbytes", "16384"},
    {"queued.min.messages", "500000"},     {"message.max.bytes", "1000000"},
};

/* The configuration's rules have tried each name and value, but for those from files. */
static void set(struct agent *agent, const char *name, const char *value)
{
    char ignored[ERROR_MESSAGE_SIZE];
    if (rd_kafka_conf_set(agent->settings, name, value, ignored, sizeof ignored) !=
        RD_KAFKA_CONF_OK) {
        error_set(&agent->breakage, ERROR_INVALID,
                  "librdkafka does not take the value of the property `%s`", name);
    }
}

static void set_all(struct agent *agent, const struct default_property *properties, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        set(agent, properties[i].name, properties[i].value);
    }
}

static void set_given(struct agent *agent, const struct kafka_config *config)
{
    const struct property_list *lists[] = {&config->properties, &config->property_files};
    for (size_t l = 0; l < COUNT_OF(lists); l++) {
        for (size_t i = 0; i < lists[l]->count; i++) {
            set(agent, lists[l]->items[i].name, lists[l]->items[i].value.text);
        }
    }
}

struct property_text {
    char text[64];
};

static struct property_text get(const struct agent *agent, const char *name)
{
    struct property_text value = {0};
    size_t size = sizeof value.text;
    rd_kafka_conf_get(agent->settings, name, value.text, &size);
    return value;
}

static void limit_batches(struct agent *agent, uint64_t size_max)
{
    struct property_text size = get(agent, "batch.size");
    if (strtoull(size.text, NULL, 10) > size_max) {
        (void)snprintf(size.text, sizeof size.text, "%" PRIu64, size_max);
        set(agent, "batch.size", size.text);
    }
}

static void set_transactional_id(const struct agent *agent, rd_kafka_conf_t *settings,
                                 const char *node)
{
    struct buffer id = {0};
    buffer_printf(&id, "tombship/%s/%s", node, agent->link_name);
    rd_kafka_conf_set(settings, "transactional.id", (const char *)id.data, NULL, 0);
    buffer_free(&id);
}

static void use_transactions(struct agent *agent, const struct kafka_link_options *options)
{
    agent->link_name = memory_copy_text(options->name);
    agent->spare_settings = rd_kafka_conf_dup(agent->settings);
    /* A stand-in sends no messages, and needs only its coordinator. */
    rd_kafka_conf_set(agent->spare_settings, "enable.sparse.connections", "true", NULL, 0);
    set_transactional_id(agent, agent->settings, options->node);
}

void agent_init(struct agent *agent, struct system *system, rd_kafka_type_t type,
                const struct kafka_link_options *options)
{
    agent->env = system_env(system);
    agent->system = system;
    agent->type = type;
    agent->brokers = memory_copy_text(options->config->brokers);
    agent->settings = rd_kafka_conf_new();
    secrets_gather(&agent->secrets, options->config);
    pthread_mutex_init(&agent->lock, NULL);
    pthread_cond_init(&agent->woken, NULL);

    /* Errors come as events, so the library's own log would only repeat them. */
    rd_kafka_conf_set_log_cb(agent->settings, NULL);
    set(agent, "bootstrap.servers", agent->brokers);
    set_all(agent, FOR_BOTH, COUNT_OF(FOR_BOTH));
    if (type == RD_KAFKA_PRODUCER) {
        rd_kafka_conf_set_events(agent->settings, RD_KAFKA_EVENT_ERROR | RD_KAFKA_EVENT_DR);
        set_all(agent, FOR_PRODUCER, COUNT_OF(FOR_PRODUCER));
        set_given(agent, options->config);
        limit_batches(agent, options->batch_size_max);
        if (options->node != NULL) {
            use_transactions(agent, options);
        }
    } else {
        rd_kafka_conf_set_events(agent->settings, RD_KAFKA_EVENT_ERROR);
        set_given(agent, options->config);
        set_all(agent, FOR_CONSUMER, COUNT_OF(FOR_CONSUMER));
        set(agent, "isolation.level",
            options->node != NULL ? "read_committed" : "read_uncommitted");
    }
    agent->uses_scram = strstr(get(agent, "sasl.mechanisms").text, "SCRAM") != NULL;
}

void agent_free(struct agent *agent)
{
    if (agent->settings != NULL) {
        rd_kafka_conf_destroy(agent->settings);
    }
    if (agent->spare_settings != NULL) {
        rd_kafka_conf_destroy(agent->spare_settings);
    }
    free(agent->link_name);
    pthread_cond_destroy(&agent->woken);
    pthread_mutex_destroy(&agent->lock);
    secrets_free(&agent->secrets);
    free(agent->brokers);
}

static void wake_and_unlock(struct agent *agent)
{
    if (agent->events != NULL) {
        rd_kafka_queue_yield(agent->events);
    }
    pthread_cond_signal(&agent->woken);
    pthread_mutex_unlock(&agent->lock);
}

void agent_submit(struct agent *agent, struct kafka_request *request)
{
    request->error.code = ERROR_NONE;
    pthread_mutex_lock(&agent->lock);
    job_queue_push(&agent->requests, &request->job);
    wake_and_unlock(agent);
}

void agent_close(struct agent *agent)
{
    pthread_mutex_lock(&agent->lock);
    agent->is_closing = true;
    wake_and_unlock(agent);
}

void agent_abandon(struct agent *agent)
{
    pthread_mutex_lock(&agent->lock);
    agent->system = NULL;
    pthread_mutex_unlock(&agent->lock);
}

static void set_events(struct agent *agent, rd_kafka_queue_t *events)
{
    pthread_mutex_lock(&agent->lock);
    agent->events = events;
    pthread_mutex_unlock(&agent->lock);
}

/* The handle takes over the settings. NULL if it has set `breakage`. */
static rd_kafka_t *make_handle(struct agent *agent, rd_kafka_conf_t *settings)
{
    char problem[ERROR_MESSAGE_SIZE];
    rd_kafka_t *handle = rd_kafka_new(agent->type, settings, problem, sizeof problem);
    if (handle == NULL) {
        error_set(&agent->breakage, ERROR_INVALID, "librdkafka cannot start: %s",
                  secrets_hide(&agent->secrets, problem).text);
    }
    return handle;
}

rd_kafka_t *agent_stand_in_for(struct agent *agent, const char *node)
{
    rd_kafka_conf_t *settings = rd_kafka_conf_dup(agent->spare_settings);
    set_transactional_id(agent, settings, node);
    rd_kafka_t *handle = make_handle(agent, settings);
    if (handle == NULL) {
        rd_kafka_conf_destroy(settings);
    }
    return handle;
}

void agent_connect(struct agent *agent)
{
    if (agent->breakage.code != ERROR_NONE || agent_is_closing(agent)) {
        return;
    }

    agent->handle = make_handle(agent, agent->settings);
    if (agent->handle == NULL) {
        return;
    }
    agent->settings = NULL;
    set_events(agent, rd_kafka_queue_get_main(agent->handle));
}

void agent_disconnect(struct agent *agent)
{
    rd_kafka_queue_t *events = agent->events;
    if (agent->handle != NULL) {
        set_events(agent, NULL);
        rd_kafka_queue_destroy(events);
        rd_kafka_destroy(agent->handle);
        agent->handle = NULL;
    }
}

bool agent_is_closing(struct agent *agent)
{
    pthread_mutex_lock(&agent->lock);
    bool is_closing = agent->is_closing;
    pthread_mutex_unlock(&agent->lock);
    return is_closing;
}

struct kafka_request *agent_take(struct agent *agent)
{
    pthread_mutex_lock(&agent->lock);
    struct job *job = job_queue_pop(&agent->requests);
    pthread_mutex_unlock(&agent->lock);
    return (struct kafka_request *)job;
}

void agent_post(struct agent *agent, struct job *job)
{
    pthread_mutex_lock(&agent->lock);
    if (agent->system != NULL) {
        system_post(agent->system, job);
    }
    pthread_mutex_unlock(&agent->lock);
}

static bool is_silence(rd_kafka_resp_err_t code)
{
    return code == RD_KAFKA_RESP_ERR__TRANSPORT || code == RD_KAFKA_RESP_ERR__RESOLVE ||
           code == RD_KAFKA_RESP_ERR__TIMED_OUT || code == RD_KAFKA_RESP_ERR__TIMED_OUT_QUEUE ||
           code == RD_KAFKA_RESP_ERR__MSG_TIMED_OUT || code == RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN;
}

static bool describe(const struct agent *agent, struct error *error, rd_kafka_resp_err_t code,
                     const char *what, const char *words)
{
    return error_set(error, is_silence(code) ? ERROR_UNREACHABLE : ERROR_INVALID,
                     "Kafka at %s: %s: %s", agent->brokers, what, words);
}

bool agent_fail(const struct agent *agent, struct error *error, rd_kafka_resp_err_t code,
                const char *what)
{
    return describe(agent, error, code, what, rd_kafka_err2str(code));
}

static const char *trouble_name(const struct agent *agent, rd_kafka_resp_err_t code)
{
    if (code == RD_KAFKA_RESP_ERR__AUTHENTICATION) {
        return agent->uses_scram && rd_kafka_version() < SCRAM_FIXED_IN
                   ? "the login is refused (SCRAM with Kafka 4 needs librdkafka 2.6.1; use PLAIN "
                     "over TLS, or a certificate)"
                   : "the login is refused";
    }
    return code == RD_KAFKA_RESP_ERR__SSL ? "TLS failed"
           : is_silence(code)             ? "no broker answers"
                                          : "an error";
}

static void note_error(struct agent *agent, rd_kafka_event_t *event)
{
    rd_kafka_resp_err_t code = rd_kafka_event_error(event);
    struct shown_words words = secrets_hide(&agent->secrets, rd_kafka_event_error_string(event));
    if (rd_kafka_event_error_is_fatal(event)) {
        describe(agent, &agent->breakage, code, "the producer has failed", words.text);
    } else if (code != RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN) {
        describe(agent, &agent->trouble, code, trouble_name(agent, code), words.text);
    }
}

rd_kafka_event_t *agent_wait(struct agent *agent, int timeout_ms)
{
    if (agent->handle == NULL) {
        pthread_mutex_lock(&agent->lock);
        if (agent->requests.first == NULL && !agent->is_closing) {
            pthread_cond_wait(&agent->woken, &agent->lock);
        }
        pthread_mutex_unlock(&agent->lock);
        return NULL;
    }

    rd_kafka_event_t *event = rd_kafka_queue_poll(agent->events, timeout_ms);
    for (; event != NULL && rd_kafka_event_type(event) == RD_KAFKA_EVENT_ERROR;
         event = rd_kafka_queue_poll(agent->events, 0)) {
        note_error(agent, event);
        rd_kafka_event_destroy(event);
    }
    return event;
}
