#include "server/metrics/report.h"

#include "server/metrics/table.h"

#include <inttypes.h>
#include <stdio.h>

#define MICROSECONDS_A_SECOND ((int64_t)(SECOND / MICROSECOND))

/* No name that a configuration allows needs escaping in a label. */
struct labels {
    char text[4 * NAME_SIZE];
};

static struct labels with_label(struct labels labels, const char *name, const char *value)
{
    size_t size = strlen(labels.text);
    snprintf(labels.text + size, sizeof labels.text - size, "%s%s=\"%s\"", size == 0 ? "" : ",",
             name, value);
    return labels;
}

static void put_name(struct buffer *into, const struct metric *metric, const char *suffix,
                     struct labels labels)
{
    buffer_printf(into, METRIC_PREFIX "%s%s", metric->name, suffix);
    if (labels.text[0] != '\0') {
        buffer_printf(into, "{%s}", labels.text);
    }
}

static void put_integer(struct buffer *into, int64_t value)
{
    buffer_printf(into, " %" PRId64 "\n", value);
}

static void put_seconds(struct buffer *into, int64_t microseconds)
{
    buffer_printf(into, " %s%" PRId64 ".%06" PRId64 "\n", microseconds < 0 ? "-" : "",
                  imaxabs(microseconds) / MICROSECONDS_A_SECOND,
                  imaxabs(microseconds) % MICROSECONDS_A_SECOND);
}

static void put_histogram(struct buffer *into, const struct metric *metric, const void *sample,
                          struct labels labels)
{
    const struct histogram *histogram = metric_histogram(metric, sample);

    uint64_t count = 0;
    for (size_t i = 0; i < COUNT_OF(histogram->buckets); i++) {
        count += histogram->buckets[i];
        put_name(into, metric, "_bucket", with_label(labels, "le", metric_bucket_name(i).text));
        put_integer(into, (int64_t)count);
    }

    put_name(into, metric, "_sum", labels);
    put_seconds(into, (int64_t)histogram->sum_us);
    put_name(into, metric, "_count", labels);
    put_integer(into, (int64_t)count);
}

/* All the series of one metric for one node, namespace or stream. */
static void put_series(struct buffer *into, const struct metric *metric, const void *sample,
                       struct labels labels)
{
    if (metric_type(metric) == METRIC_HISTOGRAM) {
        put_histogram(into, metric, sample, labels);
        return;
    }

    const struct metric_label *label = metric->label;
    for (size_t i = 0; i < (label == NULL ? 1 : label->count); i++) {
        put_name(into, metric, "",
                 label == NULL ? labels : with_label(labels, label->name, label->value(i)));
        if (metric_is_time(metric)) {
            put_seconds(into, metric_value(metric, sample, i));
        } else {
            put_integer(into, metric_value(metric, sample, i));
        }
    }
}

static struct labels identity_of(const struct config *config)
{
    struct labels labels = with_label((struct labels){0}, "site", config->site);
    labels = with_label(labels, "node", config->node_name);
    return with_label(labels, "version", TOMBSHIP_VERSION);
}

static struct labels labels_of(const struct namespace_config *namespace)
{
    return with_label((struct labels){0}, "namespace", namespace->name);
}

static void put_metric(struct buffer *into, const struct metric *metric,
                       const struct sample *sample)
{
    static const char *const type_names[] = {
        [METRIC_GAUGE] = "gauge",
        [METRIC_COUNTER] = "counter",
        [METRIC_HISTOGRAM] = "histogram",
    };
    buffer_printf(into, "# HELP " METRIC_PREFIX "%s %s\n", metric->name, metric->help);
    buffer_printf(into, "# TYPE " METRIC_PREFIX "%s %s\n", metric->name,
                  type_names[metric_type(metric)]);

    switch (metric->scope) {
    case SCOPE_NODE:
        put_series(into, metric, sample,
                   metric->names_node ? identity_of(sample->config) : (struct labels){0});
        break;
    case SCOPE_CLUSTER:
        put_series(into, metric, &sample->cluster, (struct labels){0});
        break;
    case SCOPE_NAMESPACE:
    case SCOPE_COPIES:
        for (size_t i = 0; i < sample->namespaces.count; i++) {
            const struct namespace_sample *namespace = &sample->namespaces.items[i];
            put_series(into, metric, namespace, labels_of(namespace->config));
        }
        break;
    case SCOPE_STREAM:
        for (size_t i = 0; i < sample->streams.count; i++) {
            const struct stream_sample *stream = &sample->streams.items[i];
            struct labels labels = labels_of(stream->namespace);
            put_series(into, metric, stream,
                       with_label(labels, "destination", stream->destination->name));
        }
        break;
    }
}

void report_prometheus(const struct sample *sample, struct buffer *into)
{
    size_t count = 0;
    const struct metric *metrics = metrics_list(&count);
    for (size_t i = 0; i < count; i++) {
        bool is_of_cluster = metrics[i].scope == SCOPE_CLUSTER || metrics[i].scope == SCOPE_COPIES;
        if (!is_of_cluster || sample->has_cluster) {
            put_metric(into, &metrics[i], sample);
        }
    }
}
