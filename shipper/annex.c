#include "shipper/annex.h"

#include <stdlib.h>

enum standing_flag {
    SHIPS_DELETES = 1,
    PAUSED = 2,
    WITHHOLDS = 4,
    OWES_RECONCILE = 8,
    IS_FEED = 16,
    IS_ORDERED = 32,
    FEARS_LOSS = 64,
};

struct standing standing_for(const struct destination_config *config, const struct standing *before)
{
    struct standing standing = before != NULL ? *before : (struct standing){0};
    memcpy(standing.name, config->name, NAME_SIZE);
    standing.ships_deletes = config->delete_shipping_enabled;
    standing.is_feed = config_is_kafka(config);
    standing.topics = (struct buffer){0};

    const struct name_list *names = config->sets.given ? &config->sets : &config->ignore_sets;
    standing.filter = config->sets.given ? KEY_FILTER_NONE : (struct key_filter){0};
    for (size_t i = 0; i < names->count; i++) {
        key_filter_add_name(&standing.filter, slice_of_text(names->names[i]));
    }
    return standing;
}

bool standing_is_wider(const struct standing *standing, const struct standing *before)
{
    return !key_filter_contains(&before->filter, &standing->filter) ||
           (standing->ships_deletes && !before->ships_deletes);
}

void standings_free(struct standings *standings)
{
    for (size_t i = 0; i < standings->list.count; i++) {
        key_filter_free(&standings->list.items[i].filter);
        buffer_free(&standings->list.items[i].topics);
    }
    free(standings->list.items);
    *standings = (struct standings){0};
}

void annex_put_sites(const struct sites *sites, size_t destination_count, struct buffer *into)
{
    buffer_put_sized(into, buffer_slice(&sites->encoded));
    size_t retired = 0;
    for (size_t i = 0; i < sites->rows.count; i++) {
        retired += sites->rows.items[i]->retired_at != 0 ? 1 : 0;
    }

    buffer_put_varint(into, retired);
    for (size_t i = 0; i < sites->rows.count; i++) {
        const struct site *site = sites->rows.items[i];
        if (site->retired_at != 0) {
            buffer_put_sized(into, slice_of_text(site->name));
            buffer_put_varint(into, site->retired_at);
        }
    }
    buffer_put_varint(into, destination_count);
}

void annex_put_standing(const struct standing *standing, struct buffer *into)
{
    buffer_put_sized(into, slice_of_text(standing->name));
    key_filter_encode(&standing->filter, into);
    buffer_put_varint(
        into, (standing->ships_deletes ? SHIPS_DELETES : 0) | (standing->paused ? PAUSED : 0) |
                  (standing->withholds ? WITHHOLDS : 0) | (standing->fears_loss ? FEARS_LOSS : 0) |
                  (standing->owes_reconcile ? OWES_RECONCILE : 0) |
                  (standing->is_feed ? IS_FEED : 0) | (standing->is_ordered ? IS_ORDERED : 0));
    buffer_put_varint(into, standing->last_ship_time);
    buffer_put_varint(into, standing->reconciled_at);
    buffer_put_varint(into, standing->late_write_handled);
    buffer_put_varint(into, standing->rewind_to);
    if (standing->is_feed) {
        buffer_put_sized(into, buffer_slice(&standing->topics));
    }
}

static void read_standing(struct reader *reader, struct standing *standing)
{
    key_filter_decode(&standing->filter, reader);
    uint64_t flags = reader_varint(reader);
    standing->ships_deletes = (flags & SHIPS_DELETES) != 0;
    standing->paused = (flags & PAUSED) != 0;
    standing->withholds = (flags & WITHHOLDS) != 0;
    standing->fears_loss = (flags & FEARS_LOSS) != 0;
    standing->owes_reconcile = (flags & OWES_RECONCILE) != 0;
    standing->is_feed = (flags & IS_FEED) != 0;
    standing->is_ordered = (flags & IS_ORDERED) != 0;
    standing->last_ship_time = reader_varint(reader);
    standing->reconciled_at = reader_varint(reader);
    standing->late_write_handled = reader_varint(reader);
    standing->rewind_to = reader_varint(reader);
    if (standing->is_feed) {
        buffer_put_slice(&standing->topics, reader_sized(reader));
    }
}

void annex_decode(struct slice bytes, struct sites *sites, struct standings *standings)
{
    struct reader reader = reader_of(bytes);
    sites_merge(sites, NULL, reader_sized(&reader), UINT64_MAX, NULL, NULL);

    char name[NAME_SIZE];
    for (uint64_t left = reader_count(&reader, SITES_MAX);
         left > 0 && node_name_read(&reader, name); left--) {
        struct site *site = sites_find_or_add(sites, name);
        uint64_t retired_at = reader_varint(&reader);
        if (site != NULL) {
            site->retired_at = retired_at;
        }
    }

    for (uint64_t left = reader_count(&reader, SITES_MAX); left > 0; left--) {
        struct standing standing = {0};
        if (!node_name_read(&reader, standing.name)) {
            return;
        }
        read_standing(&reader, &standing);
        LIST_PUSH(standings->list, standing);
    }
}
