#include "server/metrics/periodic.h"

#include "base/format.h"

#include <inttypes.h>

/* The last fields of a namespace's line, which a lone node leaves off. */
#define FIELDS_BY_ROLE 4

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

static void describe_count(const struct sample *sample, const char *name, uint64_t master,
                           uint64_t replica, struct buffer *into)
{
    buffer_printf(into, " %s %" PRIu64, name, master + replica);
    if (sample->has_cluster) {
        buffer_printf(into, " (master %" PRIu64 ", replica %" PRIu64 ")", master, replica);
    }
}

static void log_namespace(struct log *log, const struct sample *sample, size_t index)
{
    const struct namespace_sample *namespace = &sample->namespaces.items[index];
    const struct store_stats *store = &namespace->store;
    struct partition_counts master = namespace->master;
    struct partition_counts replica = namespace->replica;

    struct buffer message = {0};
    buffer_printf(&message, "namespace %s:", namespace->config->name);
    describe_count(sample, "records", master.records, replica.records, &message);
    buffer_printf(&message, ",");
    describe_count(sample, "tombstones", master.tombstones, replica.tombstones, &message);
    buffer_printf(&message, ", disk %s", format_size(store->disk_bytes).text);
    uint64_t lag_ns = describe_streams(sample, index, &message);
    for (enum alarm alarm = 0; alarm < ALARM_COUNT; alarm++) {
        if (namespace->alarms[alarm] != NULL) {
            buffer_printf(&message, "; ALARM: %s", namespace->alarms[alarm]);
        }
    }

    const struct log_field fields[] = {
        {"namespace", .text = namespace->config->name},
        {"records", .number = (double)store->records},
        {"tombstones", .number = (double)store->tombstones},
        {"disk_bytes", .number = (double)store->disk_bytes},
        {"ship_lag_seconds", .number = (double)lag_ns / (double)SECOND},
        {"master_records", .number = (double)master.records},
        {"replica_records", .number = (double)replica.records},
        {"master_tombstones", .number = (double)master.tombstones},
        {"replica_tombstones", .number = (double)replica.tombstones},
    };
    size_t count = COUNT_OF(fields) - (sample->has_cluster ? 0 : FIELDS_BY_ROLE);
    log_write_fields(log, LOG_INFO, (const char *)message.data, fields, count);
    buffer_free(&message);
}

static void log_cluster(struct log *log, const struct cluster_sample *cluster)
{
    size_t members = cluster->view.map->members.count;
    uint64_t up = members - cluster->members[MEMBER_DOWN];

    struct buffer message = {0};
    buffer_printf(&message, "cluster: members up %" PRIu64 " of %zu, %s", up, members,
                  cluster->is_settled ? "settled" : "not settled");
    if (cluster->short_of_copies > 0) {
        buffer_printf(&message, "; partitions short of copies %" PRIu64, cluster->short_of_copies);
    }
    if (cluster->filling > 0) {
        buffer_printf(&message, "; copies filling %" PRIu64 ", about %" PRIu64 " records to go",
                      cluster->filling, cluster->unfilled);
    }
    if (cluster->view.problem != NULL) {
        buffer_printf(&message, "; %s", cluster->view.problem);
    }

    const struct log_field fields[] = {
        {"members", .number = (double)members},
        {"members_up", .number = (double)up},
        {"partitions_short", .number = (double)cluster->short_of_copies},
        {"copies_filling", .number = (double)cluster->filling},
    };
    log_write_fields(log, LOG_INFO, (const char *)message.data, fields, COUNT_OF(fields));
    buffer_free(&message);
}

void periodic_log(struct log *log, const struct sample *sample)
{
    for (size_t i = 0; i < sample->namespaces.count; i++) {
        log_namespace(log, sample, i);
    }
    if (sample->has_cluster) {
        log_cluster(log, &sample->cluster);
    }
}
