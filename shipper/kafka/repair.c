#include "shipper/kafka/repair.h"

#include "shipper/kafka/internal.h"

static bool is_ahead_of_store(const struct difference *difference)
{
    int order = difference->has_item
                    ? version_compare(difference->there.version, difference->item.version)
                    : 1;
    return order > 0 || (order == 0 && !difference->there.is_write);
}

/* A site's floor also covers the origins that a wipe has made it forget, so it is not enough. */
static bool has_had(const struct store *store, struct key_group group, struct version version)
{
    const struct marks *marks = store_history(store).durable_marks;
    return version.stamp != 0 && marks_cover(marks, group, RECORD_BINS, version) &&
           version.stamp <= mark_row_get(marks_row(marks, group), version.origin, MARK_SEEN);
}

static bool is_plainly_outdated(const struct store *store, const struct difference *difference)
{
    return difference->has_item
               ? !is_ahead_of_store(difference)
               : has_had(store, key_group_of(difference->key), difference->there.version);
}

/* A write that the store is behind is taken back at its own version, so that a consumer which goes
 * by versions follows too. Returns false if the topic cannot be written to. */
static bool take_back(struct parcel *parcel, const struct difference *difference)
{
    struct feed *feed = parcel->feed;
    uint32_t topic = topics_of_set(feed, key_set(difference->key));
    if (topic == NO_TOPIC || !feed->topics.list.items[topic].is_surveyed ||
        feed->topics.list.items[topic].problem.code != ERROR_NONE) {
        return false;
    }

    struct record tombstone = {
        .kind = RECORD_SUBTRACTED, .key = difference->key, .version = difference->there.version};
    if (difference->kind == DIFFERENCE_ONLY_THERE && !is_ahead_of_store(difference)) {
        tombstone.kind = difference->item.kind;
        tombstone.version = difference->item.version;
        parcel->commit = store_pending_commit(feed->keyspace->store);
    }
    parcel_add(parcel, &tombstone, topic, difference->partition);
    return true;
}

enum repair_outcome repair_difference(struct parcel *parcel, const struct difference *difference,
                                      bool is_ordered)
{
    const struct feed *feed = parcel->feed;
    bool ships_deletes = feed->standing.ships_deletes;
    bool is_extra = difference->kind == DIFFERENCE_ONLY_THERE;
    if (is_extra && !ships_deletes) {
        return REPAIR_UNWANTED;
    }
    if (!is_ordered && !is_plainly_outdated(feed->keyspace->store, difference)) {
        return REPAIR_WITHHELD;
    }

    bool needs_delete =
        ships_deletes && difference->there.is_write &&
        (is_extra || is_ahead_of_store(difference) || difference->partition != HOME_PARTITION);
    if (needs_delete && !take_back(parcel, difference)) {
        return REPAIR_WITHHELD;
    }
    if (!is_extra) {
        parcel_pick(parcel, &difference->item, 0);
    }
    return REPAIR_PUBLISHED;
}
