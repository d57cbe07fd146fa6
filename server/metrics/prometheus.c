#include "server/metrics/report.h"

#include "server/metrics/table.h"

#include <inttypes.h>

#define MICROSECONDS_A_SECOND ((int64_t)(SECOND / MICROSECOND))

static void put_value(struct buffer *into, const struct metric *metric, int64_t value)
{
    if (metric_is_time(metric)) {
        buffer_printf(into, " %s%" PRId64 ".%06" PRId64 "\n", value < 0 ? "-" : "",
                      imaxabs(value) / MICROSECONDS_A_SECOND,
                      imaxabs(value) % MICROSECONDS_A_SECOND);
    } else {
        buffer_printf(into, " %" PRId64 "\n", value);
    }
}

/* No name that a configuration allows needs escaping in a label. `destination` may be NULL. */
static void put_labelled(struct buffer *into, const struct metric *metric, const void *sample,
                         const char *namespace, const char *destination)
{
    const struct metric_label *label = metric->label;

    for (size_t i = 0; i < (label == NULL ? 1 : label->count); i++) {
        buffer_printf(into, METRIC_PREFIX "%s{namespace=\"%s\"", metric->name, namespace);
        if (destination != NULL) {
            buffer_printf(into, ",destination=\"%s\"", destination);
        }
        if (label != NULL) {
            buffer_printf(into, ",%s=\"%s\"", label->name, label->value(i));
        }
        buffer_put_u8(into, '}');
        put_value(into, metric, metric_value(metric, sample, i));
    }
}

static void put_metric(struct buffer *into, const struct metric *metric,
                       const struct sample *sample)
{
    buffer_printf(into, "# HELP " METRIC_PREFIX "%s %s\n", metric->name, metric->help);
    buffer_printf(into, "# TYPE " METRIC_PREFIX "%s %s\n", metric->name,
                  metric_is_counter(metric) ? "counter" : "gauge");

    switch (metric->scope) {
    case SCOPE_NODE:
        buffer_printf(into, METRIC_PREFIX "%s", metric->name);
        put_value(into, metric, metric_value(metric, sample, 0));
        break;
    case SCOPE_NAMESPACE:
        for (size_t i = 0; i < sample->namespaces.count; i++) {
            const struct namespace_sample *namespace = &sample->namespaces.items[i];
            put_labelled(into, metric, namespace, namespace->config->name, NULL);
        }
        break;
    case SCOPE_STREAM:
        for (size_t i = 0; i < sample->streams.count; i++) {
            const struct stream_sample *stream = &sample->streams.items[i];
            put_labelled(into, metric, stream, stream->namespace->name, stream->destination->name);
        }
        break;
    }
}

void report_prometheus(const struct sample *sample, struct buffer *into)
{
    size_t count = 0;
    const struct metric *metrics = metrics_list(&count);
    for (size_t i = 0; i < count; i++) {
        put_metric(into, &metrics[i], sample);
    }
}
