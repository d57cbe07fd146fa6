#include "server/metrics/sample.h"

#include "base/resident.h"

#include <stdlib.h>

static void add_streams(struct sample *sample, const struct shipper *shipper, size_t index)
{
    for (size_t i = 0; i < sample->config->destination_count; i++) {
        struct stream_sample stream = {
            .namespace_index = index,
            .namespace = &sample->config->namespaces[index],
            .destination = &sample->config->destinations[i],
        };
        if (shipper_get_stream_stats(shipper, index, i, &stream.stats)) {
            stream.is_in_state[stream.stats.state] = 1;
            stream.has_problem = stream.stats.problem != NULL;
            LIST_PUSH(sample->streams, stream);
        }
    }
}

static uint64_t age_of(const struct sample *sample, uint64_t since)
{
    return since == 0 || since > sample->time ? 0 : sample->time - since;
}

static void count_by_role(const struct sample *sample, const struct store *store,
                          struct namespace_sample *namespace)
{
    const struct member *self = sample->cluster.view.self;
    struct partitions mastered = sample->has_cluster ? PARTITIONS_NONE : PARTITIONS_ALL;
    mastered = self != NULL ? self->mastered : mastered;
    namespace->master = store_count_partitions(store, mastered);
    namespace->replica = store_count_partitions(store, partitions_not(mastered));
}

static void add_namespace(struct sample *sample, const struct node *node, size_t index)
{
    const struct namespace_config *config = &sample->config->namespaces[index];
    struct namespace_sample namespace = {
        .config = config,
        .erase_within_ns = config->erase_within_ns,
        .eligible_age_ns = config->tomb_raider_eligible_age_ns,
        .disk_limit_bytes = config->max_disk_size,
        .memory_limit_bytes = config->max_memory_size,
    };

    /* The shipper may call into the store, which would end the texts of its alarms. */
    shipper_get_stats(node_shipper(node), index, &namespace.shipper);
    if (sample->has_cluster) {
        shipper_get_copy_stats(node_shipper(node), index, &namespace.copies);
        namespace.has_copy_problem = namespace.copies.problem != NULL;
    }
    store_get_stats(node_store(node, index), &namespace.store);
    count_by_role(sample, node_store(node, index), &namespace);

    namespace.unerased_age_ns = age_of(sample, namespace.store.unerased_since);
    namespace.oldest_tombstone_age_ns = age_of(sample, namespace.store.last_raid.oldest_held);

    namespace.alarms[ALARM_WRITE] = namespace.store.write_alarm;
    namespace.alarms[ALARM_DAMAGE] = namespace.store.damage_alarm;
    namespace.alarms[ALARM_CLOCK] = namespace.store.clock_alarm;
    for (enum alarm alarm = 0; alarm < ALARM_COUNT; alarm++) {
        namespace.has_alarm[alarm] = namespace.alarms[alarm] != NULL;
    }
    LIST_PUSH(sample->namespaces, namespace);
}

struct sample *sample_take(const struct node *node, const struct http_server *http)
{
    struct env *env = node_env(node);
    struct sample *sample = memory_new(1, sizeof *sample);

    sample->one = 1;
    sample->node = node;
    sample->config = node_config(node);
    sample->state = node_state(node);
    sample->is_ready = sample->state == NODE_READY;
    sample->time = env->wall_ns(env);
    sample->started_at = node_started_at(node);
    sample->resident_bytes = resident_bytes();
    if (!sample->is_ready) {
        node_explain_wait(node, &sample->waiting);
    }
    sample->reloads = node_reloads(node);
    sample->has_failed_reload = sample->reloads.last_failed;
    resp_server_get_stats(node_resp_server(node), &sample->resp);
    http_server_get_stats(http, &sample->http);

    sample->has_cluster = node_cluster(node) != NULL;
    if (sample->has_cluster) {
        sample->cluster =
            cluster_sample_take(node_cluster(node), &sample->config->cluster, sample->time);
    }
    for (size_t i = 0; sample->state != NODE_OPENING && i < sample->config->namespace_count; i++) {
        add_streams(sample, node_shipper(node), i);
        add_namespace(sample, node, i);
    }
    return sample;
}

void sample_free(struct sample *sample)
{
    free(sample->namespaces.items);
    free(sample->streams.items);
    free(sample);
}
