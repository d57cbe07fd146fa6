/* All that a node can say of itself, at one moment. Taking it costs the same at any number of
 * records. Its texts last until the next call into a store or the shipper. */
#pragma once

#include "base/memory.h"
#include "server/http/http_server.h"
#include "server/metrics/cluster_sample.h"
#include "server/resp/resp_server.h"
#include "store/maintenance.h"
#include "store/share.h"

enum alarm {
    ALARM_WRITE,
    ALARM_DAMAGE,
    ALARM_CLOCK,
    ALARM_COUNT,
};

struct stream_sample {
    size_t namespace_index;
    const struct namespace_config *namespace;
    const struct destination_config *destination;
    struct stream_stats stats;
    uint64_t is_in_state[STREAM_STATE_COUNT];
    uint64_t has_problem;
};

struct namespace_sample {
    const struct namespace_config *config;
    struct store_stats store;
    struct shipper_stats shipper;
    struct partition_counts master; /* a lone node is the master of all */
    struct partition_counts replica;
    struct stream_stats copies; /* in a cluster: the streams to its other nodes */
    uint64_t has_copy_problem;
    uint64_t unerased_age_ns;
    uint64_t oldest_tombstone_age_ns;
    uint64_t erase_within_ns;
    uint64_t eligible_age_ns;
    uint64_t disk_limit_bytes;
    uint64_t memory_limit_bytes;
    const char *alarms[ALARM_COUNT]; /* each a sentence, or NULL */
    uint64_t has_alarm[ALARM_COUNT];
};

struct sample {
    const struct node *node;
    const struct config *config;
    enum node_state state;
    struct error waiting; /* why it is not ready */
    uint64_t one;
    uint64_t is_ready;
    uint64_t time;
    uint64_t started_at;
    uint64_t resident_bytes;
    struct reload_stats reloads;
    uint64_t has_failed_reload;
    struct resp_stats resp;
    struct http_stats http;

    /* None while the node opens. */
    LIST(struct namespace_sample) namespaces;
    LIST(struct stream_sample) streams;
    bool has_cluster;
    struct cluster_sample cluster;
};

/* The node must not be stopping. */
struct sample *sample_take(const struct node *node, const struct http_server *http);
void sample_free(struct sample *sample);
