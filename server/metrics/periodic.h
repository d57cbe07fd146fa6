/* The log's periodic line: for each namespace its records, tombstones and lag. */
#pragma once

#include "server/metrics/sample.h"

void periodic_log(struct log *log, const struct sample *sample);
