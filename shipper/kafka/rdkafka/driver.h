/* Links to Kafka over librdkafka. Each has two threads of its own, one that produces and one that
 * asks and reads, so that no call into the library is made on the loop that could block. */
#pragma once

#include "base/system.h"
#include "shipper/kafka/link.h"

struct kafka_driver *rdkafka_driver_new(struct system *system);

/* Every link must have been closed. It waits for their threads, but briefly: one that hangs in a
 * resolver or on a silent broker is left to the end of the process. Accepts NULL. */
void rdkafka_driver_free(struct kafka_driver *driver);
