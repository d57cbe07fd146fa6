/* The table of metrics, from which both /metrics and /v1/status are made. `docs/metrics.md` lists
 * each. */
#pragma once

#include "base/format.h"
#include "server/metrics/sample.h"

#define METRIC_PREFIX "tombship_"
/* Begins the names of SCOPE_CLUSTER. The status leaves it off. */
#define CLUSTER_PREFIX "cluster_"

/* What a metric is measured for, and so which struct its offset is in. */
enum metric_scope {
    SCOPE_NODE,      /* struct sample */
    SCOPE_NAMESPACE, /* struct namespace_sample */
    SCOPE_STREAM,    /* struct stream_sample */
    /* A lone node has none of these two. */
    SCOPE_CLUSTER, /* struct cluster_sample */
    SCOPE_COPIES,  /* struct namespace_sample */
};

/* Makes a metric an array of values, told apart by one more label. */
struct metric_label {
    const char *name;
    size_t count;
    const char *(*value)(size_t index);
};

enum metric_type {
    METRIC_GAUGE,
    METRIC_COUNTER,   /* its name ends in "_total" */
    METRIC_HISTOGRAM, /* its name ends in "_duration_seconds" */
};

/* The name gives the type. The field of a gauge that ends in "_seconds" holds nanoseconds, which
 * may be below 0. */
struct metric {
    const char *name; /* after METRIC_PREFIX */
    enum metric_scope scope;
    size_t offset; /* of a 64-bit integer, or of a struct histogram */
    const char *help;
    const struct metric_label *label; /* or NULL */
    bool names_node;                  /* it has the labels site, node and version */
};

const struct metric *metrics_list(size_t *count);

enum metric_type metric_type(const struct metric *metric);
bool metric_is_time(const struct metric *metric);

/* The value at `index` of its label, or at 0, in a sample of its scope. A time is in microseconds,
 * rounded towards 0, so that a last-ship-time never claims too much. */
int64_t metric_value(const struct metric *metric, const void *sample, size_t index);

const struct histogram *metric_histogram(const struct metric *metric, const void *sample);

/* The upper bound of a histogram's bucket, in seconds: "0.025", or "+Inf" for the last. */
struct formatted metric_bucket_name(size_t index);
