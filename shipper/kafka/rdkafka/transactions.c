#include "shipper/kafka/rdkafka/transactions.h"

/* A call that times out goes on in the library, and the next one takes it up. */
#define CALL_WAIT_MS 50
#define ABORT_WAIT_MS 300
#define FENCING_PATIENCE (10 * SECOND)

/* Each takes a handle, with its threads and connections. */
#define RIVALS_AT_ONCE 8

static void note_failure(struct agent *agent, const char *what, rd_kafka_error_t *failure)
{
    if (failure != NULL && agent->breakage.code == ERROR_NONE) {
        error_set(&agent->breakage,
                  rd_kafka_error_is_retriable(failure) ? ERROR_BUSY : ERROR_INVALID,
                  "Kafka at %s: %s: %s", agent->brokers, what,
                  secrets_hide(&agent->secrets, rd_kafka_error_string(failure)).text);
    }
    rd_kafka_error_destroy(failure);
}

/* Returns whether the producer has begun. */
static bool try_to_begin(struct agent *agent, rd_kafka_t *handle, uint64_t deadline)
{
    rd_kafka_error_t *failure = rd_kafka_init_transactions(handle, CALL_WAIT_MS);
    if (failure == NULL) {
        return true;
    }

    if (rd_kafka_error_is_retriable(failure) && agent->env->steady_ns(agent->env) < deadline &&
        !agent_is_closing(agent)) {
        rd_kafka_error_destroy(failure);
    } else {
        note_failure(agent, "a cluster needs transactions, and they cannot be begun", failure);
    }
    return false;
}

/* Begins a producer for each, side by side, and this agent's own if it has not begun. */
static void fence_some(struct agent *agent, const struct kafka_node *rivals, size_t count)
{
    uint64_t deadline = agent->env->steady_ns(agent->env) + FENCING_PATIENCE;
    rd_kafka_t *handles[RIVALS_AT_ONCE] = {0};
    bool has_begun[RIVALS_AT_ONCE] = {0};
    for (size_t i = 0; i < count && agent->breakage.code == ERROR_NONE; i++) {
        handles[i] = agent_stand_in_for(agent, rivals[i].name);
    }

    for (bool is_done = false; !is_done && agent->breakage.code == ERROR_NONE;) {
        agent->has_begun = agent->has_begun || try_to_begin(agent, agent->handle, deadline);
        is_done = agent->has_begun;
        for (size_t i = 0; i < count; i++) {
            has_begun[i] = has_begun[i] || try_to_begin(agent, handles[i], deadline);
            is_done = is_done && has_begun[i];
        }
    }

    for (size_t i = 0; i < count && handles[i] != NULL; i++) {
        rd_kafka_destroy(handles[i]);
    }
}

void transactions_fence(struct agent *agent, const struct kafka_fencing *fencing)
{
    size_t count = fencing->rivals.count;
    if (count == 0) {
        fence_some(agent, NULL, 0);
    }
    for (size_t first = 0; first < count; first += RIVALS_AT_ONCE) {
        fence_some(agent, &fencing->rivals.items[first], MIN(count - first, RIVALS_AT_ONCE));
    }
}

void transactions_begin(struct agent *agent)
{
    if (agent->breakage.code == ERROR_NONE) {
        note_failure(agent, "a transaction cannot be begun",
                     rd_kafka_begin_transaction(agent->handle));
    }
}

void transactions_commit(struct agent *agent)
{
    rd_kafka_error_t *failure = NULL;
    do {
        rd_kafka_error_destroy(failure);
        failure = rd_kafka_commit_transaction(agent->handle, CALL_WAIT_MS);
    } while (failure != NULL && rd_kafka_error_is_retriable(failure) && !agent_is_closing(agent));
    note_failure(agent, "a transaction has failed", failure);
}

void transactions_abort(struct agent *agent)
{
    if (agent->has_begun) {
        rd_kafka_error_destroy(rd_kafka_abort_transaction(agent->handle, ABORT_WAIT_MS));
    }
}
