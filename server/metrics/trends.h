/* Lag, throughput and tombstones over the last minutes, for the status page. It is plain state of
 * bounded size. */
#pragma once

#include "server/json.h"
#include "server/metrics/sample.h"

#define TRENDS_STEP_NS (2 * SECOND)
#define TRENDS_POINTS 300

struct trends;

struct trends *trends_new(void);
void trends_free(struct trends *trends);

/* Adds a point to each series, and drops the series of destinations that are gone. `now` is steady
 * time, and rises from call to call. */
void trends_record(struct trends *trends, const struct sample *sample, uint64_t now);

/* The series of one namespace and of the node, as in `docs/metrics.md`. The caller owns it. */
json_t *trends_to_json(const struct trends *trends, size_t namespace_index, uint64_t now);
