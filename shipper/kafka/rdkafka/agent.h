/* An *agent*: one handle of librdkafka with the thread that uses it, and the queue of requests for
 * that thread. */
#pragma once

#include "base/job_queue.h"
#include "base/system.h"
#include "shipper/kafka/link.h"
#include "shipper/kafka/rdkafka/secrets.h"

#include <librdkafka/rdkafka.h>
#include <pthread.h>

struct agent {
    struct env *env;
    rd_kafka_type_t type;
    rd_kafka_conf_t *settings; /* until the handle is made */
    struct secrets secrets;
    char *brokers;
    bool uses_scram;
    /* For a producer that uses transactions; else NULL. */
    rd_kafka_conf_t *spare_settings;
    char *link_name;

    pthread_mutex_t lock;     /* for the next four */
    struct system *system;    /* NULL once the loop is gone */
    rd_kafka_queue_t *events; /* NULL without a handle */
    struct job_queue requests;
    bool is_closing;
    pthread_cond_t woken; /* stands in for `events` */

    /* The thread's own. */
    rd_kafka_t *handle;
    bool has_begun;        /* its transactions */
    struct error breakage; /* why it is of no more use */
    struct error trouble;  /* the last that the library reported by itself */
};

/* ---- On the loop ---- */

void agent_init(struct agent *agent, struct system *system, rd_kafka_type_t type,
                const struct kafka_link_options *options);
void agent_free(struct agent *agent);

void agent_submit(struct agent *agent, struct kafka_request *request);
void agent_close(struct agent *agent);

/* Has the thread post nothing from now on. */
void agent_abandon(struct agent *agent);

/* ---- On its thread ---- */

/* Makes the handle, or sets `breakage`. */
void agent_connect(struct agent *agent);
void agent_disconnect(struct agent *agent);

/* Another producer, with the transactional id that a node has for this link. The caller destroys
 * it. NULL if it has set `breakage`. */
rd_kafka_t *agent_stand_in_for(struct agent *agent, const char *node);

bool agent_is_closing(struct agent *agent);

/* NULL if none waits. */
struct kafka_request *agent_take(struct agent *agent);
void agent_post(struct agent *agent, struct job *job);

/* Waits for a request, the close or an event. It notes errors itself, and returns any other event
 * or NULL. */
rd_kafka_event_t *agent_wait(struct agent *agent, int timeout_ms);

/* Sets "Kafka at BROKERS: what: the library's words", and returns false. */
bool agent_fail(const struct agent *agent, struct error *error, rd_kafka_resp_err_t code,
                const char *what);
