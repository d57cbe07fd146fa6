/* The demo's consumer. Like a probe, it prints what it reads, and fails if that is not what the
 * story expects. With no broker on the stage it does nothing. */
#pragma once

#include "cli/demo/probe.h"

/* Waits until west's last-ship-time for Kafka has passed now, and prints the messages that are
 * new. The last for the sample's key must be a write, or a null if the sample is deleted. */
bool topic_await(struct stage *stage, struct sample sample, struct error *error);
