/* A sample, for Prometheus and for people. */
#pragma once

#include "server/json.h"
#include "server/metrics/sample.h"

/* Appends Prometheus's text format. */
void report_prometheus(const struct sample *sample, struct buffer *into);

/* The same metrics under the same names, with alarms and problems in words. The caller owns it. */
json_t *report_status(const struct sample *sample);
