#include "server/metrics/report.h"

#include "server/metrics/table.h"

static json_t *value_to_json(const struct metric *metric, const void *sample, size_t index)
{
    int64_t value = metric_value(metric, sample, index);
    if (metric_is_time(metric)) {
        return json_real((double)value / ((double)SECOND / (double)MICROSECOND));
    }
    return json_integer(value);
}

static json_t *metric_to_json(const struct metric *metric, const void *sample)
{
    if (metric->label == NULL) {
        return value_to_json(metric, sample, 0);
    }

    json_t *values = json_object();
    for (size_t i = 0; i < metric->label->count; i++) {
        json_object_set_new(values, metric->label->value(i), value_to_json(metric, sample, i));
    }
    return values;
}

/* A field that the object has already says it better, and stays. */
static json_t *with_metrics(json_t *object, enum metric_scope scope, const void *sample)
{
    size_t count = 0;
    const struct metric *metrics = metrics_list(&count);

    for (size_t i = 0; i < count; i++) {
        if (metrics[i].scope == scope && json_object_get(object, metrics[i].name) == NULL) {
            json_object_set_new(object, metrics[i].name, metric_to_json(&metrics[i], sample));
        }
    }
    return object;
}

static json_t *stream_to_json(const struct stream_sample *stream)
{
    json_t *object = json_object();
    json_object_set_new(object, "name", json_text(stream->destination->name));
    json_object_set_new(object, "url", json_text(stream->destination->url));
    json_object_set_new(object, "state", json_text(stream_state_name(stream->stats.state)));
    json_object_set_new(object, "problem", json_text(stream->stats.problem));
    return with_metrics(object, SCOPE_STREAM, stream);
}

static json_t *namespace_to_json(const struct sample *sample,
                                 const struct namespace_sample *namespace)
{
    json_t *alarms = json_array();
    for (enum alarm alarm = 0; alarm < ALARM_COUNT; alarm++) {
        if (namespace->alarms[alarm] != NULL) {
            json_array_append_new(alarms, json_text(namespace->alarms[alarm]));
        }
    }

    json_t *destinations = json_array();
    for (size_t i = 0; i < sample->streams.count; i++) {
        if (sample->streams.items[i].namespace == namespace->config) {
            json_array_append_new(destinations, stream_to_json(&sample->streams.items[i]));
        }
    }

    const char *storage = namespace->config->storage == STORAGE_MEMORY ? "memory" : "device";
    json_t *object = json_pack("{s:s, s:s, s:o}", "name", namespace->config->name, "storage",
                               storage, "alarms", alarms);
    with_metrics(object, SCOPE_NAMESPACE, namespace);
    json_object_set_new(object, "destinations", destinations);
    return object;
}

json_t *report_status(const struct sample *sample)
{
    json_t *object = json_object();
    json_object_set_new(object, "site", json_text(sample->config->site));
    json_object_set_new(object, "node", json_text(sample->config->node_name));
    json_object_set_new(object, "version", json_text(TOMBSHIP_VERSION));
    json_object_set_new(object, "state", json_text(node_state_name(sample->state)));
    json_object_set_new(object, "ready", json_boolean(sample->is_ready));
    json_object_set_new(object, "waiting",
                        json_text(sample->is_ready ? NULL : sample->waiting.message));
    json_object_set_new(object, "time", json_time(sample->time));
    with_metrics(object, SCOPE_NODE, sample);

    json_t *namespaces = json_array();
    for (size_t i = 0; i < sample->namespaces.count; i++) {
        json_array_append_new(namespaces, namespace_to_json(sample, &sample->namespaces.items[i]));
    }
    json_object_set_new(object, "namespaces", namespaces);
    return object;
}
