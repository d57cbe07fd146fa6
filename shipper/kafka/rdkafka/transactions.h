/* librdkafka's calls for transactions, on the thread of a producing agent. They block, but not for
 * long once the agent is closed. A failure sets its `breakage`. */
#pragma once

#include "shipper/kafka/rdkafka/agent.h"

void transactions_fence(struct agent *agent, const struct kafka_fencing *fencing);

void transactions_begin(struct agent *agent);

/* Every message must have had its report. */
void transactions_commit(struct agent *agent);

/* Tries briefly, so that consumers need not wait for the transaction to time out. */
void transactions_abort(struct agent *agent);
