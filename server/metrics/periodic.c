#include "server/metrics/periodic.h"

#include "base/format.h"

#include <inttypes.h>

/* Returns the largest lag of a destination that this node still waits for. */
static uint64_t describe_streams(const struct sample *sample, size_t index, struct buffer *into)
{
    uint64_t lag_ns = 0;

    for (size_t i = 0; i < sample->streams.count; i++) {
        const struct stream_sample *stream = &sample->streams.items[i];
        if (stream->namespace_index != index) {
            continue;
        }

        buffer_printf(into, "; %s %s", stream->destination->name,
                      stream_state_name(stream->stats.state));
        if (stream->stats.state != STREAM_RETIRED) {
            buffer_printf(into, ", lag %s", format_duration(stream->stats.lag_ns).text);
            lag_ns = MAX(lag_ns, stream->stats.lag_ns);
        }
    }
    return lag_ns;
}

static void log_namespace(struct log *log, const struct sample *sample, size_t index)
{
    const char *name = sample->namespaces.items[index].config->name;
    const struct store_stats *store = &sample->namespaces.items[index].store;

    struct buffer message = {0};
    buffer_printf(&message, "namespace %s: records %" PRIu64 ", tombstones %" PRIu64 ", disk %s",
                  name, store->records, store->tombstones, format_size(store->disk_bytes).text);
    uint64_t lag_ns = describe_streams(sample, index, &message);

    const struct log_field fields[] = {
        {"namespace", .text = name},
        {"records", .number = (double)store->records},
        {"tombstones", .number = (double)store->tombstones},
        {"disk_bytes", .number = (double)store->disk_bytes},
        {"ship_lag_seconds", .number = (double)lag_ns / (double)SECOND},
    };
    log_write_fields(log, LOG_INFO, (const char *)message.data, fields, COUNT_OF(fields));
    buffer_free(&message);
}

void periodic_log(struct log *log, const struct sample *sample)
{
    for (size_t i = 0; i < sample->namespaces.count; i++) {
        log_namespace(log, sample, i);
    }
}
