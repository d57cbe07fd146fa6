/* A feed's share of the work in a cluster. It publishes the partitions that its node serves. For
 * the others it keeps the time up to which their masters have published what this node holds:
 * tombstones wait for that time, and the feed goes on from it when it takes a partition over.
 *
 * Each node applies a change at a time of its own, so a master cannot just tell its position. But
 * its marks say up to which time of a replica's it has all that the replica had. It drafts a
 * *receipt* for that time, and issues it once its position has passed the moment of the draft. */
#include "shipper/kafka/internal.h"

#include <stdlib.h>

static uint64_t least_of(const struct share *share, struct partitions partitions)
{
    uint64_t least = NO_TIME;
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&partitions, partition)) {
            least = MIN(least, share->published[partition]);
        }
    }
    return least;
}

static void raise_all(struct share *share, struct partitions partitions, uint64_t time)
{
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&partitions, partition)) {
            share->published[partition] = MAX(share->published[partition], time);
        }
    }
}

static void sum_up(struct share *share)
{
    share->others = least_of(share, partitions_not(share->served));
    share->given_up = partitions_without(share->given_up, share->served);
    share->given_up_position = least_of(share, share->given_up);
    if (share->given_up_position >= share->given_up_at) {
        share->given_up = PARTITIONS_NONE;
        share->given_up_position = NO_TIME;
    }
}

void share_init(struct feed *feed)
{
    struct share *share = &feed->share;
    raise_all(share, PARTITIONS_ALL, feed->position);
    if (feed_is_shared(feed)) {
        feed->position = NO_TIME;
        share->given_up = PARTITIONS_ALL;
        share->given_up_at = store_last_stamp(feed->keyspace->store);
    } else {
        share->served = PARTITIONS_ALL;
    }
    sum_up(share);
}

void share_free(struct share *share)
{
    free(share->drafts.list.items);
    free(share->receipts.list.items);
}

void share_rewind(struct share *share, uint64_t time)
{
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        share->published[partition] = MIN(share->published[partition], time);
    }
    sum_up(share);
}

void share_take_receipt(struct feed *feed, const struct receipt *receipt)
{
    struct share *share = &feed->share;
    const struct store *store = feed->keyspace->store;
    if (store_descends_from(store, (struct ancestor){receipt->origin, receipt->time})) {
        raise_all(share, partitions_without(receipt->partitions, share->served),
                  MIN(receipt->time, store_history(store).durable_clock));
    }
}

/* Each node finds by itself that a record has expired, and no mark speaks of that. So a receipt
 * ends before the first expiry that has had no notice here. */
static void draft_receipts(struct feed *feed)
{
    const struct keyspace *keyspace = feed->keyspace;
    const struct layout *layout = &keyspace->shipper->duty.layout;
    struct share *share = &feed->share;
    struct store_history history = store_history(keyspace->store);
    if (history.noticed_before_ms == 0) {
        return;
    }

    uint64_t latest = MIN(history.noticed_before_ms, NO_TIME / MILLISECOND) * MILLISECOND - 1;
    share->drafted_at = store_last_stamp(keyspace->store);
    share->drafts.list.count = 0;
    for (size_t i = 0; i < layout->nodes.count; i++) {
        const struct site *site =
            sites_find(&keyspace->sites, site_id(layout->nodes.items[i].name));
        struct partitions shared = partitions_both(layout->nodes.items[i].held, share->served);
        if (site != NULL && site != keyspace->own && !partitions_are_none(shared)) {
            struct key_filter filter = key_filter_of(shared);
            uint64_t held = marks_least(history.durable_marks, &filter, site->origin, MARK_HELD);
            LIST_PUSH(share->drafts.list,
                      (struct receipt){site->origin, shared, MIN(held, latest)});
        }
    }
}

static void renew_receipts(struct feed *feed)
{
    struct share *share = &feed->share;
    if (share->drafted_at != 0 && feed->position >= share->drafted_at) {
        struct receipts old = share->receipts;
        share->receipts = share->drafts;
        share->drafts = old;
        share->drafted_at = 0;
    }
    if (share->drafted_at == 0) {
        draft_receipts(feed);
    }
}

/* What a former master left half done is not known: a rewind, a refill or a reconcile. So the
 * topic is audited. */
static void change_served(struct feed *feed, struct partitions served)
{
    struct share *share = &feed->share;
    struct partitions lost = partitions_without(share->served, served);
    struct partitions gained = partitions_without(served, share->served);
    raise_all(share, share->served, feed->position);
    share->served = served;
    feed->position = least_of(share, served);
    audit_abandon(feed);
    feed_disturb(feed);

    if (!partitions_are_none(lost)) {
        share->given_up = partitions_either(share->given_up, lost);
        share->given_up_at = store_last_stamp(feed->keyspace->store);
        feed_close_link(feed);
    }
    if (!partitions_are_none(gained)) {
        feed->standing.owes_reconcile = true;
        fence_gain(feed, gained);
    }
}

void share_serve(struct feed *feed, struct partitions served)
{
    struct share *share = &feed->share;
    const struct store *store = feed->keyspace->store;
    if (!partitions_are_equal(served, share->served)) {
        change_served(feed, served);
    }

    /* Whatever comes of a partition that is not held yet is applied after now. */
    raise_all(share, partitions_not(store_held(store)), store_history(store).durable_clock);
    sum_up(share);
    renew_receipts(feed);
    feed_note_progress(feed);
}
