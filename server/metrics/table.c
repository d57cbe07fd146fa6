#include "server/metrics/table.h"

#include <stdio.h>

#define OF_NODE(field) SCOPE_NODE, offsetof(struct sample, field)
#define OF_NAMESPACE(field) SCOPE_NAMESPACE, offsetof(struct namespace_sample, field)
#define OF_STREAM(field) SCOPE_STREAM, offsetof(struct stream_sample, field)
#define OF_CLUSTER(field) SCOPE_CLUSTER, offsetof(struct cluster_sample, field)
#define OF_COPIES(field) SCOPE_COPIES, offsetof(struct namespace_sample, field)

static const char *reason_at(size_t index)
{
    return hold_reason_name((enum hold_reason)index);
}

static const char *state_at(size_t index)
{
    return stream_state_name((enum stream_state)index);
}

static const char *member_state_at(size_t index)
{
    return member_state_name((enum member_state)index);
}

static const char *alarm_at(size_t index)
{
    static const char *const names[ALARM_COUNT] = {
        [ALARM_WRITE] = "write",
        [ALARM_DAMAGE] = "damage",
        [ALARM_CLOCK] = "clock",
    };
    return names[index];
}

static const struct metric_label reason_label = {"reason", HOLD_REASON_COUNT, reason_at};
static const struct metric_label state_label = {"state", STREAM_STATE_COUNT, state_at};
static const struct metric_label member_label = {"state", MEMBER_STATE_COUNT, member_state_at};
static const struct metric_label alarm_label = {"kind", ALARM_COUNT, alarm_at};

static const struct metric metrics[] = {
    {"info", OF_NODE(one), .help = "Always 1, with the labels site, node and version.",
     .names_node = true},
    {"ready", OF_NODE(is_ready), .help = "1 once the node serves clients."},
    {"start_time_seconds", OF_NODE(started_at), .help = "When the node started, in Unix time."},
    {"resident_memory_bytes", OF_NODE(resident_bytes), .help = "The process's memory in RAM."},
    {"reloads_total", OF_NODE(reloads.done),
     .help = "Reloads of the configuration that succeeded."},
    {"reload_failures_total", OF_NODE(reloads.failed), .help = "Reloads that failed."},
    {"last_reload_failed", OF_NODE(has_failed_reload),
     .help = "1 if the last reload failed, and so changed nothing."},
    {"resp_connections", OF_NODE(resp.connections), .help = "Open Redis protocol connections."},
    {"resp_connections_accepted_total", OF_NODE(resp.connections_accepted),
     .help = "Redis protocol connections accepted."},
    {"resp_connections_refused_total", OF_NODE(resp.connections_refused),
     .help = "Redis protocol connections refused at a limit."},
    {"resp_commands_total", OF_NODE(resp.commands), .help = "Redis commands run."},
    {"resp_command_duration_seconds", OF_NODE(resp.command_times),
     .help = "The time from the start of a Redis command until its reply may leave."},
    {"resp_logins_refused_total", OF_NODE(resp.logins_refused),
     .help = "Redis protocol logins that were refused."},
    {"resp_protocol_errors_total", OF_NODE(resp.protocol_errors),
     .help = "Connections closed for breaking the Redis protocol."},
    {"http_connections", OF_NODE(http.connections), .help = "Open HTTP connections."},
    {"http_connections_refused_total", OF_NODE(http.connections_refused),
     .help = "HTTP connections closed at a limit."},
    {"http_requests_total", OF_NODE(http.requests),
     .help = "HTTP requests, those of other sites included."},
    {"http_logins_refused_total", OF_NODE(http.logins_refused),
     .help = "HTTP requests with a wrong user or password."},
    {"http_record_request_duration_seconds", OF_NODE(http.request_times),
     .help = "The time from an HTTP request for records to its reply."},

    {"records", OF_NAMESPACE(store.records), .help = "Live records."},
    {"tombstones", OF_NAMESPACE(store.tombstones),
     .help = "Tombstones, with the expired records that are not forgotten yet."},
    {"master_records", OF_NAMESPACE(master.records),
     .help = "The live records of the partitions that this node is the master of."},
    {"replica_records", OF_NAMESPACE(replica.records),
     .help = "The other live records; 0 on a lone node."},
    {"master_tombstones", OF_NAMESPACE(master.tombstones),
     .help = "The tombstones of the partitions that this node is the master of."},
    {"replica_tombstones", OF_NAMESPACE(replica.tombstones),
     .help = "The other tombstones; 0 on a lone node."},
    {"tombstones_held", OF_NAMESPACE(store.last_raid.held),
     .help = "Tombstones that the last raid kept, each under the first reason that held it.",
     .label = &reason_label},
    {"oldest_tombstone_age_seconds", OF_NAMESPACE(oldest_tombstone_age_ns),
     .help = "The age of the oldest tombstone that the last raid kept; 0 with none."},
    {"last_raid_time_seconds", OF_NAMESPACE(store.last_raid_at),
     .help = "When the last raid ended, in Unix time."},
    {"last_raid_reaped", OF_NAMESPACE(store.last_raid.reaped),
     .help = "Tombstones that the last raid reaped."},
    {"last_raid_segments_erased", OF_NAMESPACE(store.last_raid.segments_erased),
     .help = "Segments that the last raid rewrote to erase deleted bytes."},
    {"raids_total", OF_NAMESPACE(store.raids), .help = "Finished raids."},
    {"reaped_tombstones_total", OF_NAMESPACE(store.reaped), .help = "Tombstones reaped."},
    {"expired_records_total", OF_NAMESPACE(store.expired), .help = "Records that expired."},
    {"evicted_records_total", OF_NAMESPACE(store.evicted),
     .help = "Records evicted at a high-water mark."},
    {"unerased_age_seconds", OF_NAMESPACE(unerased_age_ns),
     .help = "The age of the oldest delete whose bytes are still on disk; 0 with none."},
    {"erase_within_seconds", OF_NAMESPACE(erase_within_ns), .help = "The setting erase-within."},
    {"eligible_age_seconds", OF_NAMESPACE(eligible_age_ns),
     .help = "The setting tomb-raider-eligible-age."},

    {"segments", OF_NAMESPACE(store.segments), .help = "Segment files."},
    {"disk_bytes", OF_NAMESPACE(store.disk_bytes), .help = "The size of the segments."},
    {"disk_limit_bytes", OF_NAMESPACE(disk_limit_bytes),
     .help = "The setting max-disk-size; 0 with none."},
    {"live_bytes", OF_NAMESPACE(store.live_bytes),
     .help = "The part of the segments that is still needed."},
    {"index_bytes", OF_NAMESPACE(store.index_bytes), .help = "The memory of the index."},
    {"memory_bytes", OF_NAMESPACE(store.memory_bytes),
     .help = "The memory that max-memory-size limits."},
    {"memory_limit_bytes", OF_NAMESPACE(memory_limit_bytes),
     .help = "The setting max-memory-size; 0 with none."},
    {"marks_bytes", OF_NAMESPACE(store.marks_bytes), .help = "The size of the marks."},
    {"commits_total", OF_NAMESPACE(store.commits),
     .help = "Commits, each of which serves all the writes that waited."},
    {"commit_failures_total", OF_NAMESPACE(store.commit_failures),
     .help = "Commits that failed, and whose writes were undone."},
    {"sync_duration_seconds", OF_NAMESPACE(store.sync_times),
     .help = "The time to write and sync a commit."},
    {"segments_rewritten_total", OF_NAMESPACE(store.segments_rewritten),
     .help = "Segments rewritten by defrag or erasure."},
    {"segments_read_total", OF_NAMESPACE(store.segments_read),
     .help = "Segments read by defrag and erasure. A raid reads none."},
    {"cold_reads_total", OF_NAMESPACE(store.cold_reads),
     .help = "Records that had to be fetched from the disk."},
    {"damaged_total", OF_NAMESPACE(store.damaged),
     .help = "Records, summaries and segments that failed their checks."},
    {"alarm", OF_NAMESPACE(has_alarm),
     .help = "1 while writes are refused, damage is known, or the clock is doubted.",
     .label = &alarm_label},

    {"received_records_total", OF_NAMESPACE(shipper.received_records),
     .help = "Records and tombstones received from other sites."},
    {"refused_requests_total", OF_NAMESPACE(shipper.refused_requests),
     .help = "Requests of other sites that were refused."},
    {"conflicts_total", OF_NAMESPACE(store.conflicts),
     .help = "Writes of other sites that lost to a newer version here."},
    {"fenced_records_total", OF_NAMESPACE(store.fenced),
     .help = "Incoming versions dropped because the marks cover them."},
    {"late_writes_total", OF_NAMESPACE(store.late_writes),
     .help = "Writes that arrived after the time of their stamp was settled."},
    {"subtracted_records_total", OF_NAMESPACE(store.subtracted),
     .help = "Records that a reconcile removed, and put in quarantine."},
    {"digest_log_bytes", OF_NAMESPACE(shipper.digest_log_bytes),
     .help = "The size of the digest log, in memory and on disk."},
    {"digest_log_overflows_total", OF_NAMESPACE(shipper.digest_log_overflows),
     .help = "Times that the digest log dropped entries that a destination still needed."},

    {"ship_state", OF_STREAM(is_in_state), .help = "1 for the state that the stream is in.",
     .label = &state_label},
    {"ship_problem", OF_STREAM(has_problem),
     .help = "1 while the stream has a problem, which the status puts in words."},
    {"last_ship_time_seconds", OF_STREAM(stats.last_ship_time),
     .help = "The destination has all that was applied here before this Unix time; 0 if never "
             "reached."},
    {"ship_lag_seconds", OF_STREAM(stats.lag_ns),
     .help = "The age of the oldest unshipped change; 0 with none."},
    {"ship_backlog_records", OF_STREAM(stats.backlog),
     .help = "The changes that are not shipped yet, or somewhat more; 0 with none."},
    {"ship_duration_seconds", OF_STREAM(stats.ship_times),
     .help = "The time from sending a batch of records to its acknowledgement."},
    {"clock_skew_seconds", OF_STREAM(stats.clock_skew_ns),
     .help = "The destination's clock minus this node's, as last measured."},
    {"oversized_records", OF_STREAM(stats.oversized),
     .help = "Records that wait because the destination is full, or they are too large for it."},
    {"withheld_records", OF_STREAM(stats.withheld),
     .help = "Records at the destination that await the order to subtract or refill."},
    {"shipped_records_total", OF_STREAM(stats.shipped_records),
     .help = "Records and tombstones that the destination acknowledged."},
    {"shipped_bytes_total", OF_STREAM(stats.shipped_bytes),
     .help = "Bytes on the wire, of acknowledged requests."},
    {"ship_errors_total", OF_STREAM(stats.errors),
     .help = "Requests to the destination that failed."},
    {"ship_scans_total", OF_STREAM(stats.scans),
     .help = "Scans of the store, where the digest log did not reach back far enough."},
    {"reconciles_total", OF_STREAM(stats.reconciles), .help = "Finished reconciles."},

    {"cluster_has_lease", OF_CLUSTER(has_lease),
     .help = "1 while this node is a member and has its lease; without it, it serves no key."},
    {"cluster_settled", OF_CLUSTER(is_settled),
     .help = "1 while every copy is in sync where it is to stay, and every node knows."},
    {"cluster_members", OF_CLUSTER(members), .help = "The members in each state.",
     .label = &member_label},
    {"cluster_failovers_total", OF_CLUSTER(view.failovers),
     .help = "Times that this node took over from a master that was down."},
    {"cluster_partitions_short", OF_CLUSTER(short_of_copies),
     .help = "Partitions with fewer copies up and in sync than replication-factor."},
    {"cluster_partitions_unwritable", OF_CLUSTER(unwritable),
     .help = "Partitions with fewer copies up and in sync than min-copies."},
    {"cluster_partitions_unavailable", OF_CLUSTER(unavailable),
     .help = "Partitions whose master is down."},
    {"cluster_partitions_held", OF_CLUSTER(held),
     .help = "Partitions that this node has a copy of."},
    {"cluster_partitions_in_sync", OF_CLUSTER(in_sync),
     .help = "Partitions of which this node has every acknowledged write."},
    {"cluster_partitions_mastered", OF_CLUSTER(mastered),
     .help = "Partitions that this node is the master of."},
    {"cluster_copies_filling", OF_CLUSTER(filling),
     .help = "Copies of partitions that are being filled or catch up, on all members."},
    {"cluster_copies_leaving", OF_CLUSTER(leaving),
     .help = "Copies that are to be dropped once their replacements are in sync."},
    {"cluster_handovers", OF_CLUSTER(handovers),
     .help = "Partitions that are being handed to another master."},
    {"cluster_unfilled_records", OF_CLUSTER(unfilled),
     .help = "An estimate of the records and tombstones that the filling copies lack."},

    {"copy_problem", OF_COPIES(has_copy_problem),
     .help = "1 while a stream to another member has a problem, which the status puts in words."},
    {"copy_lag_seconds", OF_COPIES(copies.lag_ns),
     .help = "The age of the oldest change that another member's copy lacks; 0 with none."},
    {"copy_backlog_records", OF_COPIES(copies.backlog),
     .help = "The changes that other members' copies lack, or somewhat more."},
    {"copy_duration_seconds", OF_COPIES(copies.ship_times),
     .help = "The time from sending a batch to another member to its acknowledgement."},
    {"copied_records_total", OF_COPIES(copies.shipped_records),
     .help = "Records and tombstones that other members acknowledged."},
    {"copied_bytes_total", OF_COPIES(copies.shipped_bytes),
     .help = "Bytes on the wire, of requests that other members acknowledged."},
    {"copy_errors_total", OF_COPIES(copies.errors),
     .help = "Requests to other members that failed."},
    {"copy_reconciles_total", OF_COPIES(copies.reconciles),
     .help = "Finished reconciles with other members."},
};

const struct metric *metrics_list(size_t *count)
{
    *count = COUNT_OF(metrics);
    return metrics;
}

static bool ends_in(const struct metric *metric, const char *suffix)
{
    size_t size = strlen(metric->name);
    return size >= strlen(suffix) && strcmp(metric->name + size - strlen(suffix), suffix) == 0;
}

enum metric_type metric_type(const struct metric *metric)
{
    if (ends_in(metric, "_duration_seconds")) {
        return METRIC_HISTOGRAM;
    }
    return ends_in(metric, "_total") ? METRIC_COUNTER : METRIC_GAUGE;
}

bool metric_is_time(const struct metric *metric)
{
    return ends_in(metric, "_seconds");
}

int64_t metric_value(const struct metric *metric, const void *sample, size_t index)
{
    int64_t value = 0;
    memcpy(&value, (const char *)sample + metric->offset + index * sizeof value, sizeof value);
    return metric_is_time(metric) ? value / (int64_t)MICROSECOND : value;
}

const struct histogram *metric_histogram(const struct metric *metric, const void *sample)
{
    return (const void *)((const char *)sample + metric->offset);
}

struct formatted metric_bucket_name(size_t index)
{
    struct formatted name = {"+Inf"};
    if (index < HISTOGRAM_BOUNDS) {
        snprintf(name.text, sizeof name.text, "%g",
                 (double)histogram_bound_ns(index) / (double)SECOND);
    }
    return name;
}
