#include "server/metrics/report.h"

#include "server/cluster_json.h"
#include "server/metrics/table.h"

static json_t *seconds_to_json(int64_t microseconds)
{
    return json_real((double)microseconds / ((double)SECOND / (double)MICROSECOND));
}

static json_t *value_to_json(const struct metric *metric, const void *sample, size_t index)
{
    int64_t value = metric_value(metric, sample, index);
    return metric_is_time(metric) ? seconds_to_json(value) : json_integer(value);
}

static json_t *histogram_to_json(const struct histogram *histogram)
{
    json_t *buckets = json_object();
    uint64_t count = 0;
    for (size_t i = 0; i < COUNT_OF(histogram->buckets); i++) {
        count += histogram->buckets[i];
        if (histogram->buckets[i] > 0) {
            json_object_set_new(buckets, metric_bucket_name(i).text, json_count(count));
        }
    }
    return json_pack("{s:o, s:o, s:o}", "count", json_count(count), "sum",
                     seconds_to_json((int64_t)histogram->sum_us), "buckets", buckets);
}

static json_t *metric_to_json(const struct metric *metric, const void *sample)
{
    if (metric_type(metric) == METRIC_HISTOGRAM) {
        return histogram_to_json(metric_histogram(metric, sample));
    }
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
        if (metrics[i].scope != scope) {
            continue;
        }
        const char *name = metrics[i].name + (scope == SCOPE_CLUSTER ? strlen(CLUSTER_PREFIX) : 0);
        if (json_object_get(object, name) == NULL) {
            json_object_set_new(object, name, metric_to_json(&metrics[i], sample));
        }
    }
    return object;
}

static json_t *stream_to_json(const struct stream_sample *stream)
{
    const struct destination_config *destination = stream->destination;
    json_t *object = json_object();
    json_object_set_new(object, "name", json_text(destination->name));
    if (config_is_kafka(destination)) {
        json_object_set_new(object, "kind", json_text("kafka"));
        json_object_set_new(object, "brokers", json_text(destination->kafka.brokers));
        json_object_set_new(object, "topic", json_text(destination->kafka.topic));
    } else {
        json_object_set_new(object, "kind", json_text("site"));
        json_object_set_new(object, "url", json_text(destination->urls.names[0]));
    }
    json_object_set_new(object, "state", json_text(stream_state_name(stream->stats.state)));
    json_object_set_new(object, "problem", json_text(stream->stats.problem));
    return with_metrics(object, SCOPE_STREAM, stream);
}

static void add_link(void *links, const struct link_report *link)
{
    json_array_append_new(links, json_pack("{s:o, s:o, s:b, s:b}", "from", json_text(link->from),
                                           "to", json_text(link->to), "filtered", link->is_filtered,
                                           "from_retired", link->from_is_retired));
}

static json_t *namespace_to_json(const struct sample *sample, size_t index)
{
    const struct namespace_sample *namespace = &sample->namespaces.items[index];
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
    if (sample->has_cluster) {
        const struct stream_stats *copies = &namespace->copies;
        json_object_set_new(object, "copy_state", json_text(stream_state_name(copies->state)));
        json_object_set_new(object, "copy_problem", json_text(copies->problem));
        with_metrics(object, SCOPE_COPIES, namespace);
    }
    json_object_set_new(object, "destinations", destinations);

    json_t *links = json_array();
    shipper_visit_links(node_shipper(sample->node), index, add_link, links);
    json_object_set_new(object, "links", links);
    return object;
}

static json_t *cluster_or_null(const struct sample *sample)
{
    if (!sample->has_cluster) {
        return json_null();
    }
    json_t *object = cluster_to_json(&sample->cluster, &sample->config->cluster);
    return with_metrics(object, SCOPE_CLUSTER, &sample->cluster);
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
    json_object_set_new(object, "cluster", cluster_or_null(sample));

    json_t *namespaces = json_array();
    for (size_t i = 0; i < sample->namespaces.count; i++) {
        json_array_append_new(namespaces, namespace_to_json(sample, i));
    }
    json_object_set_new(object, "namespaces", namespaces);
    return object;
}
