#include "shipper/links.h"

#include "shipper/internal.h"

#include <stdlib.h>

struct wish {
    struct destination *destination;
    const char *name;
    const char *url;
    struct partitions partitions;
    struct partitions lazy;
};

struct wishes {
    LIST(struct wish) list;
};

static void wish_for(const struct keyspace *keyspace, struct destination *destination,
                     struct wishes *wishes)
{
    const char *site = destination->config->name;
    const struct layout *layout = sites_layout(&keyspace->sites, site);
    bool is_home = destination == &keyspace->shipper->home;
    if (layout == NULL && !is_home && !partitions_are_none(keyspace->held)) {
        LIST_PUSH(wishes->list, (struct wish){destination, site, "", keyspace->held, {{0}}});
    }

    for (size_t i = 0; layout != NULL && i < layout->nodes.count; i++) {
        const struct layout_node *node = &layout->nodes.items[i];
        struct wish wish = {destination, node->name, node->url,
                            .partitions = partitions_both(node->held, keyspace->held)};
        wish.lazy = is_home ? PARTITIONS_NONE : partitions_without(wish.partitions, node->mastered);
        if (!partitions_are_none(wish.partitions) && strcmp(node->name, keyspace->own->name) != 0) {
            LIST_PUSH(wishes->list, wish);
        }
    }
}

static bool ships_to_site(const struct keyspace *keyspace, const struct destination_config *config)
{
    return !config_is_kafka(config) && config_ships_namespace(config, keyspace->config->name);
}

static struct wishes gather_wishes(struct keyspace *keyspace)
{
    struct shipper *shipper = keyspace->shipper;
    struct wishes wishes = {0};
    keyspace->held = store_held(keyspace->store);
    keyspace->own->placement = sites_placement(&keyspace->sites);

    if (config_is_clustered(shipper->config)) {
        wish_for(keyspace, &shipper->home, &wishes);
    }
    for (size_t i = 0; i < shipper->config->destination_count; i++) {
        if (ships_to_site(keyspace, shipper->destinations[i].config)) {
            wish_for(keyspace, &shipper->destinations[i], &wishes);
        }
    }
    return wishes;
}

/* A stream that is new, or wider than it was, never carried some deletes whose tombstones are gone.
 * They may have been meant for this site alone, so an operator decides. A node of a cluster may
 * learn of such deletes only as it is filled. */
static bool must_withhold(const struct keyspace *keyspace, const struct wish *wish,
                          const struct standing *standing)
{
    const struct shipper *shipper = keyspace->shipper;
    if (config_is_clustered(shipper->config)) {
        return wish->destination != &shipper->home;
    }
    struct store_history history = store_history(keyspace->store);
    uint64_t floor = floor_origin(shipper->site);
    return history.reaped_through != 0 ||
           marks_least(history.durable_marks, &standing->filter, floor, MARK_WRITES) > 0;
}

static struct standing standing_of(const struct keyspace *keyspace, const struct wish *wish,
                                   const struct standing *before)
{
    struct standing standing = standing_for(wish->destination->config, before);
    memcpy(standing.name, wish->name, strlen(wish->name) + 1);
    key_filter_keep(&standing.filter, wish->partitions);

    if (before == NULL || standing_is_wider(&standing, before)) {
        standing.withholds = standing.withholds || must_withhold(keyspace, wish, &standing);
        standing.owes_reconcile = true;
        standing.last_ship_time = 0;
    }
    return standing;
}

/* NULL if the table of sites is full, which sites_merge has made sure that it is not. */
static struct stream *add_stream(struct keyspace *keyspace, const struct wish *wish,
                                 const struct standing *before)
{
    struct site *site = sites_find_or_add(&keyspace->sites, wish->name);
    if (site == NULL) {
        keyspace_log(keyspace, LOG_ERROR, "cannot ship to %s: more than %d nodes are known",
                     wish->name, SITES_MAX);
        return NULL;
    }

    struct standing standing = standing_of(keyspace, wish, before);
    struct line *line = line_hold(keyspace->shipper, wish->destination, wish->name);
    struct stream *stream = stream_new(keyspace, line, site, &standing);
    stream->partitions = wish->partitions;
    stream->lazy = wish->lazy;
    line_learn(line, wish->url);
    LIST_PUSH(keyspace->streams, stream);
    return stream;
}

static const struct standing *find_standing(const struct standings *standings, const char *name,
                                            bool is_feed)
{
    for (size_t i = 0; i < standings->list.count; i++) {
        const struct standing *standing = &standings->list.items[i];
        if (strcmp(standing->name, name) == 0 && standing->is_feed == is_feed) {
            return standing;
        }
    }
    return NULL;
}

static bool is_configured(const struct keyspace *keyspace, const struct standing *standing)
{
    const struct config *config = keyspace->shipper->config;
    if (standing->is_feed) {
        return keyspace_feed_to(keyspace, standing->name) != NULL;
    }
    for (size_t i = 0; i < config->destination_count; i++) {
        const struct destination_config *destination = &config->destinations[i];
        if (ships_to_site(keyspace, destination) &&
            node_name_is_of_site(standing->name, destination->name)) {
            return true;
        }
    }
    return node_name_is_of_site(standing->name, config->site);
}

static void retire_if_removed(struct keyspace *keyspace, const struct standing *standing)
{
    if (is_configured(keyspace, standing)) {
        return;
    }
    keyspace_log(keyspace, LOG_WARNING,
                 "the destination %s was removed from the configuration, and holds no tombstone "
                 "any more",
                 standing->name);
    if (!standing->is_feed) {
        sites_find_or_add(&keyspace->sites, standing->name);
        keyspace_retire(keyspace, node_name_site(standing->name).text, 0);
    }
}

void links_make(struct keyspace *keyspace, const struct standings *standings)
{
    struct wishes wishes = gather_wishes(keyspace);
    for (size_t i = 0; i < wishes.list.count; i++) {
        const struct wish *wish = &wishes.list.items[i];
        const struct standing *before = find_standing(standings, wish->name, false);
        struct stream *stream = add_stream(keyspace, wish, before);
        if (stream != NULL && before == NULL) {
            stream->site->retired_at = 0;
        }
    }
    free(wishes.list.items);

    struct shipper *shipper = keyspace->shipper;
    for (size_t i = 0; i < shipper->config->destination_count; i++) {
        struct destination *destination = &shipper->destinations[i];
        const struct destination_config *config = destination->config;
        if (config_is_kafka(config) && config_ships_namespace(config, keyspace->config->name)) {
            const struct standing *before = find_standing(standings, config->name, true);
            LIST_PUSH(keyspace->feeds, feed_new(keyspace, destination, before));
        }
    }

    for (size_t i = 0; i < standings->list.count; i++) {
        retire_if_removed(keyspace, &standings->list.items[i]);
    }
}

static void publish(struct keyspace *keyspace)
{
    struct site *own = keyspace->own;
    site_clear_links(own);
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        site_add_link(own, stream->site->id, &stream->standing.filter,
                      stream->standing.ships_deletes);
    }
    own->as_of = MAX(own->as_of, store_last_stamp(keyspace->store)) + 1;
    keyspace_publish_sites(keyspace);
}

void links_start(struct keyspace *keyspace)
{
    publish(keyspace);
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        stream_start(keyspace->streams.items[i]);
    }
    for (size_t i = 0; i < keyspace->feeds.count; i++) {
        feed_start(keyspace->feeds.items[i]);
    }
}

static void close_stream(struct keyspace *keyspace, size_t index)
{
    struct stream *stream = keyspace->streams.items[index];
    keyspace->streams.items[index] = keyspace->streams.items[--keyspace->streams.count];
    stream_close(stream);
    LIST_PUSH(keyspace->closed_streams, stream);
}

/* Returns whether the stream's filter has changed. */
static bool adjust_stream(struct stream *stream, const struct wish *wish)
{
    bool has_moved = !partitions_are_equal(stream->partitions, wish->partitions);
    line_learn(stream->line, wish->url);
    if (has_moved) {
        struct standing standing = standing_of(stream->keyspace, wish, &stream->standing);
        stream_take_standing(stream, &standing);
    }
    if (has_moved || !partitions_are_equal(stream->lazy, wish->lazy)) {
        stream->partitions = wish->partitions;
        stream->lazy = wish->lazy;
        stream_reset(stream);
        stream->retry_at = 0;
    }
    return has_moved;
}

static bool is_paused(const struct keyspace *keyspace, const struct destination *destination)
{
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        const struct stream *stream = keyspace->streams.items[i];
        if (stream->destination == destination && stream->standing.paused) {
            return true;
        }
    }
    return false;
}

/* Returns whether a link is new, or has changed. */
static bool grant(struct keyspace *keyspace, const struct wish *wish)
{
    struct stream *stream = keyspace_stream_to(keyspace, site_id(wish->name));
    if (stream != NULL) {
        return adjust_stream(stream, wish);
    }

    stream = add_stream(keyspace, wish, NULL);
    if (stream != NULL) {
        stream->standing.paused = is_paused(keyspace, wish->destination);
        stream_start(stream);
        stream_wake(stream);
    }
    return true;
}

static bool is_wished_for(const struct wishes *wishes, const struct stream *stream)
{
    for (size_t i = 0; i < wishes->list.count; i++) {
        if (strcmp(wishes->list.items[i].name, stream->site->name) == 0) {
            return true;
        }
    }
    return false;
}

void links_update(struct keyspace *keyspace)
{
    uint64_t placement = keyspace->own->placement;
    struct wishes wishes = gather_wishes(keyspace);
    bool has_changed = placement != keyspace->own->placement;
    for (size_t i = 0; i < wishes.list.count; i++) {
        has_changed |= grant(keyspace, &wishes.list.items[i]);
    }
    for (size_t i = keyspace->streams.count; i-- > 0;) {
        if (!is_wished_for(&wishes, keyspace->streams.items[i])) {
            close_stream(keyspace, i);
            has_changed = true;
        }
    }
    free(wishes.list.items);

    if (has_changed) {
        publish(keyspace);
    } else {
        keyspace_publish_sites(keyspace);
    }
    store_save_annex(keyspace->store);
    lines_close_unused(&keyspace->shipper->lines);
}

void links_close(struct keyspace *keyspace)
{
    while (keyspace->streams.count > 0) {
        close_stream(keyspace, 0);
    }
    for (size_t i = 0; i < keyspace->feeds.count; i++) {
        feed_free(keyspace->feeds.items[i]);
    }
    keyspace->feeds.count = 0;
    store_cancel_wait(&keyspace->saving);
}

void links_free_closed(struct keyspace *keyspace)
{
    for (size_t i = keyspace->closed_streams.count; i-- > 0;) {
        struct stream **closed = keyspace->closed_streams.items;
        if (closed[i]->flight_count == 0) {
            stream_free(closed[i]);
            closed[i] = closed[--keyspace->closed_streams.count];
        }
    }
}
