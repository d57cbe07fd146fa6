#include "shipper/kafka/internal.h"

#include <stdarg.h>
#include <stdio.h>

#define BATCH_SIZE_MIN KIB

static void delivered(void *context)
{
    struct parcel *parcel = context;
    struct feed *feed = parcel->feed;
    parcel->state = PARCEL_DONE;
    if (feed == NULL) {
        parcel_abandon(parcel);
        return;
    }

    parcel->delivered_at = feed_steady(feed);
    if (parcel->batch.request.error.code != ERROR_NONE) {
        feed_fail(feed, &parcel->batch.request.error);
    }
    feed_wake(feed);
}

void delivery_send(struct parcel *parcel)
{
    struct feed *feed = parcel->feed;
    struct kafka_batch *batch = &parcel->batch;
    feed_wake(feed);
    if (batch->messages.count == 0) {
        parcel->state = PARCEL_DONE;
        return;
    }

    for (size_t i = 0; i < batch->messages.count; i++) {
        feed->topics.list.items[batch->messages.items[i].topic].unretired++;
    }
    parcel->state = PARCEL_SENT;
    parcel->sent_at = feed_steady(feed);
    feed->bytes_sent += batch->bytes.size;

    destination_charge(feed->destination, batch->bytes.size, parcel->sent_at);

    batch->request.job = (struct job){.done = delivered, .context = parcel};
    feed->link->produce(feed->link, batch);
}

/* ---- Records that are set aside ---- */

void delivery_refuse(struct parcel *parcel, const struct digest *digest, const char *format, ...)
{
    struct feed *feed = parcel->feed;
    struct stuck *stuck = &feed->stuck;
    LIST_PUSH(parcel->refused, *digest);
    if (parcel->refused.count > 1) {
        return;
    }

    char problem[ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(problem, sizeof problem, format, arguments);
    va_end(arguments);
    if (stuck->digests.count == 0 && strcmp(stuck->problem, problem) != 0) {
        feed_log(feed, LOG_WARNING, "%s; it is tried again, and other records go on", problem);
    }
    memcpy(stuck->problem, problem, sizeof problem);
}

/* They stay listed until this parcel is delivered, so that the position cannot pass them. */
void delivery_retry(struct parcel *parcel)
{
    struct feed *feed = parcel->feed;
    struct stuck *stuck = &feed->stuck;
    uint64_t now = feed_steady(feed);
    if (stuck->left_in_round == 0 && now >= stuck->retry_at) {
        stuck->left_in_round = stuck->digests.count;
    }
    stuck->left_in_round = MIN(stuck->left_in_round, stuck->digests.count);
    if (feed->is_retrying || stuck->left_in_round == 0) {
        return;
    }

    for (; stuck->left_in_round > 0 && !parcel_is_full(parcel); stuck->left_in_round--) {
        struct store_item item;
        if (store_find_item(feed->keyspace->store, &stuck->digests.items[parcel->retried_count++],
                            &item)) {
            parcel_pick(parcel, &item, 0);
        }
    }
    feed->is_retrying = true;
    stuck->retry_at = now + stuck_rest_ns(stuck);
}

static void settle_stuck(struct feed *feed, const struct parcel *parcel)
{
    struct stuck *stuck = &feed->stuck;
    if (parcel->retried_count > 0) {
        stuck_drop(stuck, parcel->retried_count);
        feed->is_retrying = false;
    }
    for (size_t i = 0; i < parcel->refused.count; i++) {
        stuck_add(stuck, &parcel->refused.items[i]);
    }

    /* A new pass finds those that the list had no room for. */
    if (stuck_needs_scan(stuck)) {
        feed_disturb(feed);
    }
}

/* ---- Retiring ---- */

/* Returns false if the message may have been refused for the batch that it was in. */
static bool take_refusal(struct parcel *parcel, const struct kafka_message *message)
{
    struct topics *topics = &parcel->feed->topics;
    struct topic *topic = &topics->list.items[message->topic];
    struct slice key = kafka_slice(&parcel->batch.bytes, message->key);
    struct digest digest = digest_of(key);
    topic->has_oversized = true;
    delivery_refuse(parcel, &digest,
                    "the record '%s' is too large: the topic %s has refused its message of %zu "
                    "bytes; raise the topic's max.message.bytes, or delete it",
                    slice_printable(key).text, topic->name.text, message_size(message));
    return message_size(message) >= topics->batch_size_max ||
           topics->batch_size_max <= BATCH_SIZE_MIN;
}

/* Returns false if the link's batches must be smaller. */
static bool count_messages(struct feed *feed, struct parcel *parcel)
{
    const struct kafka_batch *batch = &parcel->batch;
    bool batches_fit = true;
    for (size_t i = 0; i < batch->messages.count; i++) {
        const struct kafka_message *message = &batch->messages.items[i];
        struct topic *topic = &feed->topics.list.items[message->topic];
        topic->unretired--;
        if (message->is_too_large) {
            batches_fit = take_refusal(parcel, message) && batches_fit;
        } else {
            topic->end++;
            feed->stats.shipped_records += message->value.size > 0 ? 1 : 0;
            feed->stats.shipped_bytes += message->key.size + message->value.size;
        }
    }

    if (batch->messages.count > 0) {
        feed->bytes_sent -= batch->bytes.size;
        histogram_add(&feed->stats.ship_times, parcel->delivered_at - parcel->sent_at);
    }
    return batches_fit;
}

static void move_position(struct feed *feed, uint64_t position)
{
    if (position <= feed->position || feed->stuck.digests.count > 0 || feed->stuck.overflowed) {
        return;
    }
    feed->position = position;
    feed_note_progress(feed);
}

/* A parcel with no messages shows that all is well only if nothing is owed. */
static bool shows_recovery(const struct feed *feed, const struct parcel *parcel)
{
    bool owes_nothing =
        feed->parcels == NULL && feed->pass.is_at_end && !pass_is_scanning(&feed->pass);
    return feed->topics.has_answered && (parcel->batch.messages.count > 0 || owes_nothing);
}

void delivery_retire(struct feed *feed)
{
    while (feed->parcels != NULL && feed->parcels->state == PARCEL_DONE &&
           !feed->must_begin_again) {
        struct parcel *parcel = feed->parcels;
        feed->parcels = parcel->next;
        feed->last_parcel = feed->parcels == NULL ? NULL : feed->last_parcel;
        feed->parcel_count--;

        if (!count_messages(feed, parcel)) {
            feed->topics.batch_size_max /= 2;
            parcel_abandon(parcel);
            feed_drop_link(feed);
            return;
        }
        settle_stuck(feed, parcel);
        move_position(feed, parcel->position);
        if (shows_recovery(feed, parcel)) {
            feed_recover(feed);
        }
        if (parcel->ends_audit) {
            audit_finish(feed);
        }
        parcel_abandon(parcel);
    }
}
