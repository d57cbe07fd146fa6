#include "shipper/kafka/rdkafka/driver.h"

#include "base/thread.h"
#include "shipper/kafka/rdkafka/inspector.h"
#include "shipper/kafka/rdkafka/producer.h"

#include <stdlib.h>

#define LAST_WAIT_NS (1500 * MILLISECOND)
#define LAST_POLL_NS (2 * MILLISECOND)

enum duty {
    DUTY_PRODUCER,
    DUTY_INSPECTOR,
    DUTY_COUNT,
};

struct worker {
    struct link *link;
    struct agent agent;
    pthread_t thread;
    enum {
        WORKER_WAITING,
        WORKER_RUNNING,
        WORKER_THREADLESS,
        WORKER_ENDED
    } state;
    struct job ending;
};

struct link {
    struct kafka_link interface;
    struct driver *driver;
    struct link *next;
    char *name;
    struct worker workers[DUTY_COUNT];
    struct inspector inspector;
};

struct driver {
    struct kafka_driver interface;
    struct system *system;
    struct link *links; /* newest first */
};

static void *run(void *context)
{
    struct worker *worker = context;
    if (worker == &worker->link->workers[DUTY_PRODUCER]) {
        producer_run(&worker->agent);
    } else {
        inspector_run(&worker->link->inspector);
    }
    agent_post(&worker->agent, &worker->ending);
    return NULL;
}

/* With no thread to do it, the loop answers. */
static void refuse_requests(struct worker *worker)
{
    bool is_inspector = worker == &worker->link->workers[DUTY_INSPECTOR];
    for (struct kafka_request *request; (request = agent_take(&worker->agent)) != NULL;) {
        request->error = worker->agent.breakage;
        if (is_inspector && !request->is_reading) {
            ((struct kafka_survey *)request)->is_broken = true;
        }
        agent_post(&worker->agent, &request->job);
    }

    if (agent_is_closing(&worker->agent)) {
        agent_post(&worker->agent, &worker->ending);
    }
}

static void start_worker(struct worker *worker)
{
    int failure = thread_start(&worker->thread, "kafka", run, worker);
    worker->state = failure == 0 ? WORKER_RUNNING : WORKER_THREADLESS;
    if (failure != 0) {
        error_set_errno(&worker->agent.breakage, failure, "cannot start a thread for Kafka");
        refuse_requests(worker);
    }
}

static bool follows_a_producer(const struct link *link)
{
    for (const struct link *older = link->next; older != NULL; older = older->next) {
        if (older->workers[DUTY_PRODUCER].state != WORKER_ENDED &&
            strcmp(older->name, link->name) == 0) {
            return true;
        }
    }
    return false;
}

static void start_waiting_links(struct driver *driver)
{
    for (struct link *link = driver->links; link != NULL; link = link->next) {
        if (link->workers[DUTY_PRODUCER].state == WORKER_WAITING && !follows_a_producer(link)) {
            start_worker(&link->workers[DUTY_PRODUCER]);
            start_worker(&link->workers[DUTY_INSPECTOR]);
        }
    }
}

static void free_link(struct link *link)
{
    struct link **place = &link->driver->links;
    while (*place != link) {
        place = &(*place)->next;
    }
    *place = link->next;

    for (int duty = 0; duty < DUTY_COUNT; duty++) {
        agent_free(&link->workers[duty].agent);
    }
    free(link->name);
    free(link);
}

static void worker_ended(void *context)
{
    struct worker *worker = context;
    struct link *link = worker->link;
    struct driver *driver = link->driver;
    if (worker->state == WORKER_RUNNING) {
        pthread_join(worker->thread, NULL);
    }
    worker->state = WORKER_ENDED;

    if (link->workers[DUTY_PRODUCER].state == WORKER_ENDED &&
        link->workers[DUTY_INSPECTOR].state == WORKER_ENDED) {
        free_link(link);
    }
    start_waiting_links(driver);
}

static void submit(struct kafka_link *link, enum duty duty, struct kafka_request *request)
{
    struct worker *worker = &((struct link *)link)->workers[duty];
    agent_submit(&worker->agent, request);
    if (worker->state == WORKER_THREADLESS) {
        refuse_requests(worker);
    }
}

static void produce(struct kafka_link *link, struct kafka_batch *batch)
{
    submit(link, DUTY_PRODUCER, &batch->request);
}

static void fence(struct kafka_link *link, struct kafka_fencing *fencing)
{
    fencing->request.is_fencing = true;
    submit(link, DUTY_PRODUCER, &fencing->request);
}

static void survey(struct kafka_link *link, struct kafka_survey *survey)
{
    survey->request.is_reading = false;
    submit(link, DUTY_INSPECTOR, &survey->request);
}

static void read_topics(struct kafka_link *link, struct kafka_reading *reading)
{
    reading->request.is_reading = true;
    submit(link, DUTY_INSPECTOR, &reading->request);
}

static void close_link(struct kafka_link *link)
{
    for (int duty = 0; duty < DUTY_COUNT; duty++) {
        struct worker *worker = &((struct link *)link)->workers[duty];
        agent_close(&worker->agent);
        if (worker->state == WORKER_THREADLESS) {
            refuse_requests(worker);
        }
    }
}

static struct kafka_link *open_link(struct kafka_driver *interface,
                                    const struct kafka_link_options *options)
{
    struct driver *driver = (struct driver *)interface;
    struct link *link = memory_new(1, sizeof *link);
    link->interface = (struct kafka_link){produce, fence, survey, read_topics, close_link};
    link->driver = driver;
    link->name = memory_copy_text(options->name);
    link->inspector = (struct inspector){.agent = &link->workers[DUTY_INSPECTOR].agent,
                                         .new_partitions = options->config->partitions,
                                         .new_replicas = options->config->replication_factor};

    for (int duty = 0; duty < DUTY_COUNT; duty++) {
        struct worker *worker = &link->workers[duty];
        worker->link = link;
        worker->ending = (struct job){.done = worker_ended, .context = worker};
        agent_init(&worker->agent, driver->system,
                   duty == DUTY_PRODUCER ? RD_KAFKA_PRODUCER : RD_KAFKA_CONSUMER, options);
    }

    link->next = driver->links;
    driver->links = link;
    start_waiting_links(driver);
    return &link->interface;
}

struct kafka_driver *rdkafka_driver_new(struct system *system)
{
    struct driver *driver = memory_new(1, sizeof *driver);
    driver->interface.open = open_link;
    driver->system = system;
    return &driver->interface;
}

void rdkafka_driver_free(struct kafka_driver *interface)
{
    struct driver *driver = (struct driver *)interface;
    if (driver == NULL) {
        return;
    }

    struct env *env = system_env(driver->system);
    uint64_t deadline = env->steady_ns(env) + LAST_WAIT_NS;
    while (driver->links != NULL && env->steady_ns(env) < deadline) {
        thread_sleep(LAST_POLL_NS);
        system_run_posted(driver->system);
    }

    for (struct link *link = driver->links; link != NULL; link = link->next) {
        agent_abandon(&link->workers[DUTY_PRODUCER].agent);
        agent_abandon(&link->workers[DUTY_INSPECTOR].agent);
    }
    system_run_posted(driver->system);

    /* A thread that is left keeps its link, and through that the driver. */
    if (driver->links == NULL) {
        free(driver);
    }
}
