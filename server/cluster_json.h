/* A cluster and its members, as the status shows them. `docs/metrics.md` has the fields. */
#pragma once

#include "server/json.h"
#include "server/metrics/cluster_sample.h"

/* All but the metrics. The caller owns it. */
json_t *cluster_to_json(const struct cluster_sample *sample, const struct cluster_config *config);
