#include "config/rules.h"

#include "base/format.h"
#include "base/memory.h"
#include "config/cluster.h"
#include "config/kafka.h"
#include "config/security.h"

#include <inttypes.h>

#define RECORDS_PER_SEGMENT_MIN 2
#define SEGMENTS_PER_DISK_MIN 2

static bool check_listeners(const struct config *config, struct source listen)
{
    if (config->resp_address.port != config->http_address.port ||
        strcmp(config->resp_address.host, config->http_address.host) != 0) {
        return true;
    }
    return document_fail(
        listen.document, source_at(listen, source_has(listen, "http") ? "http" : "resp"),
        "`resp` and `http` both use port %u; give each its own", config->http_address.port);
}

static bool settle_sizes(struct namespace_config *space, struct source source)
{
    uint64_t segment_needed = RECORDS_PER_SEGMENT_MIN * space->max_record_size;
    if (!source_has(source, "segment-size")) {
        space->segment_size = MAX(space->segment_size, segment_needed);
    } else if (!source_has(source, "max-record-size")) {
        space->max_record_size =
            MIN(space->max_record_size, space->segment_size / RECORDS_PER_SEGMENT_MIN);
    } else if (space->segment_size < segment_needed) {
        return document_fail(source.document, source_at(source, "segment-size"),
                             "`segment-size` must be at least twice `max-record-size`; raise it "
                             "to %s (%" PRIu64 " bytes)",
                             format_size(segment_needed).text, segment_needed);
    }
    return true;
}

static bool check_limits(const struct namespace_config *space, struct source source)
{
    if (space->storage == STORAGE_MEMORY && space->max_disk_size != 0) {
        return document_fail(source.document, source_at(source, "max-disk-size"),
                             "`max-disk-size` does not apply to `storage: memory`; use "
                             "`max-memory-size`");
    }
    if (space->max_disk_size != 0 &&
        space->max_disk_size < SEGMENTS_PER_DISK_MIN * space->segment_size) {
        return document_fail(source.document, source_at(source, "max-disk-size"),
                             "`max-disk-size` must hold at least two segments of %s; raise it, or "
                             "lower `segment-size`",
                             format_size(space->segment_size).text);
    }
    if (space->evict_disk_pct != 0 && space->max_disk_size == 0) {
        return document_fail(source.document, source_at(source, "evict-disk-pct"),
                             "`evict-disk-pct` is a share of `max-disk-size`; set that too");
    }
    if (space->evict_memory_pct != 0 && space->max_memory_size == 0) {
        return document_fail(source.document, source_at(source, "evict-memory-pct"),
                             "`evict-memory-pct` is a share of `max-memory-size`; set that too");
    }
    return true;
}

static bool check_conflict_policy(const struct config *config, const struct namespace_config *space,
                                  struct source source)
{
    for (size_t i = 0; i < config->destination_count; i++) {
        const struct destination_config *destination = &config->destinations[i];
        if (space->conflict_policy == CONFLICT_GENERATION &&
            config_ships_namespace(destination, space->name)) {
            return document_fail(
                source.document, source_at(source, "conflict-resolution-policy"),
                "`conflict-resolution-policy: generation` cannot be used with the destination "
                "`%s`: each site counts generations on its own, so an old copy could beat a later "
                "delete. Use last-update-time, or leave `%s` out of that destination's "
                "`namespaces`",
                destination->name, space->name);
        }
    }
    return true;
}

static bool settle_namespace(struct config *config, size_t index, struct source source)
{
    struct namespace_config *space = &config->namespaces[index];
    if (config_find_namespace(config, space->name) != space) {
        return document_fail(source.document, source_at(source, "name"),
                             "there are two namespaces named `%s`; give each its own `name`",
                             space->name);
    }
    return settle_sizes(space, source) && check_limits(space, source) &&
           check_conflict_policy(config, space, source);
}

static bool check_filters(const struct config *config, const struct destination_config *destination,
                          struct source source)
{
    if (destination->sets.given && destination->ignore_sets.given) {
        return document_fail(source.document, source_at(source, "ignore-sets"),
                             "`sets` and `ignore-sets` exclude each other; keep one of them");
    }
    for (size_t i = 0; i < destination->namespaces.count; i++) {
        const char *name = destination->namespaces.names[i];
        if (config_find_namespace(config, name) == NULL) {
            return document_fail(source.document,
                                 source_item(source_child(source, "namespaces"), i).node,
                                 "this node has no namespace `%s`; name one from the top-level "
                                 "`namespaces`",
                                 name);
        }
    }
    return true;
}

static bool check_destination(const struct config *config, size_t index, struct source source)
{
    const struct destination_config *destination = &config->destinations[index];
    if (!source_has(source, "name")) {
        return document_fail(source.document, source.node,
                             "a destination needs a `name`: that of the remote site");
    }
    if (source_has(source, "url") == source_has(source, "kafka")) {
        return document_fail(source.document, source_at(source, "url"),
                             "the destination `%s` needs a `url`, like http://127.0.0.1:8481, or "
                             "`kafka`, and not both",
                             destination->name);
    }
    if (source_has(source, "kafka") && !kafka_check(config, destination, source)) {
        return false;
    }
    if (strcmp(destination->name, config->site) == 0) {
        return document_fail(source.document, source_at(source, "name"),
                             "the destination `%s` is this node's own site; use the remote "
                             "site's name, or change `site` under `node`",
                             destination->name);
    }
    for (size_t i = 0; i < index; i++) {
        if (strcmp(config->destinations[i].name, destination->name) == 0) {
            return document_fail(source.document, source_at(source, "name"),
                                 "there are two destinations named `%s`; list each site once",
                                 destination->name);
        }
    }
    return check_filters(config, destination, source);
}

bool rules_apply(struct config *config, struct document *document)
{
    struct source root = {document, document_root(document)};
    if (config->node_name[0] == '\0') {
        memcpy(config->node_name, config->site, NAME_SIZE);
    }

    for (size_t i = 0; i < config->destination_count; i++) {
        if (!check_destination(config, i, source_item(source_child(root, "destinations"), i))) {
            return false;
        }
    }
    for (size_t i = 0; i < config->namespace_count; i++) {
        if (!settle_namespace(config, i, source_item(source_child(root, "namespaces"), i))) {
            return false;
        }
    }
    return check_listeners(config, source_child(root, "listen")) && security_check(config, root) &&
           cluster_settle(config, root);
}
