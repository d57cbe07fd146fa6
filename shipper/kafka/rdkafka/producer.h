/* The thread that hands batches to librdkafka, and gathers their delivery reports. */
#pragma once

#include "shipper/kafka/rdkafka/agent.h"

/* Serves the agent's batches and fencings until it is closed. Each has ended by then. */
void producer_run(struct agent *agent);
