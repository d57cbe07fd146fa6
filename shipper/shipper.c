/* The life of the shipper. */
#include "shipper/internal.h"

#include <stdlib.h>

void shipper_take_destinations(struct shipper *shipper)
{
    const struct config *config = shipper->config;
    free(shipper->destinations);
    shipper->destinations = memory_new(config->destination_count, sizeof *shipper->destinations);
    for (size_t i = 0; i < config->destination_count; i++) {
        shipper->destinations[i].config = &config->destinations[i];
    }
}

struct shipper *shipper_new(const struct shipper_options *options)
{
    const struct config *config = options->config;
    struct shipper *shipper = memory_new(1, sizeof *shipper);
    shipper->env = options->env;
    shipper->disk = options->disk;
    shipper->config = config;
    shipper->kafka = options->kafka;
    shipper->site = site_id(config->wire_name);
    shipper->dialer = options->dialer;
    shipper->home.config = &config->cluster.peers;
    shipper->duty.mastered = config_is_clustered(config) ? PARTITIONS_NONE : PARTITIONS_ALL;
    shipper->codec = envelope_codec_new();

    shipper_take_destinations(shipper);

    struct path namespaces = path_join(config->data_dir, NAMESPACES_FOLDER);
    shipper->keyspaces = memory_new(config->namespace_count, sizeof *shipper->keyspaces);
    for (size_t i = 0; i < config->namespace_count; i++) {
        struct keyspace *keyspace = &shipper->keyspaces[i];
        keyspace->shipper = shipper;
        keyspace->env = options->env;
        keyspace->config = &config->namespaces[i];
        keyspace->folder =
            memory_copy_text(path_join(namespaces.text, keyspace->config->name).text);
    }
    return shipper;
}

void shipper_start(struct shipper *shipper)
{
    shipper->running = true;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        keyspace_start(&shipper->keyspaces[i]);
    }
    if (!config_is_clustered(shipper->config)) {
        shipper_go_on_duty(shipper);
    }
}

void shipper_go_on_duty(struct shipper *shipper)
{
    shipper->is_on_duty = true;
    for (size_t i = 0; i < shipper->config->namespace_count; i++) {
        keyspace_wake(&shipper->keyspaces[i]);
    }
    readiness_start(shipper);
}

void shipper_close(struct shipper *shipper)
{
    const struct config *config = shipper->config;
    shipper->running = false;
    shipper->progress = NULL;
    for (size_t i = 0; i < config->namespace_count; i++) {
        keyspace_stop(&shipper->keyspaces[i]);
    }
    lines_close_unused(&shipper->lines);

    while (shipper->pending > 0 && shipper->env->finish_job(shipper->env)) {
    }
    receiver_stop(shipper);
    orders_stop(shipper);
    for (size_t i = 0; i < config->namespace_count; i++) {
        keyspace_free(&shipper->keyspaces[i]);
    }

    if (shipper->readiness.timer != NULL) {
        shipper->env->timer_free(shipper->readiness.timer);
    }
    receiver_free(&shipper->receiver);
    envelope_codec_free(shipper->codec);
    layout_free(&shipper->duty.layout);
    free(shipper->duty.awaited.items);
    free(shipper->duty.decrees.list.items);
    free((void *)shipper->lines.items);
    free(shipper->destinations);
    free(shipper->keyspaces);
    free(shipper);
}

void shipper_on_progress(struct shipper *shipper, callback_fn progress, void *context)
{
    shipper->progress = progress;
    shipper->progress_context = context;
}
