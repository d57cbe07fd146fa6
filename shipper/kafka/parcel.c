/* Fills a parcel: first with picks, by the index alone, and then with the messages of their current
 * records, with a worker's help where those are cold. It leaves once they are durable. */
#include "shipper/kafka/format.h"
#include "shipper/kafka/internal.h"

#include <stdlib.h>

#define PARCEL_RECORDS_MAX 4096
#define PARCEL_BYTES_MAX (512 * KIB)
#define PARCEL_BYTES_MIN KIB
#define PARCELS_MAX 64
#define BYTES_SENT_MAX (8 * MIB)

/* With a cap on bytes, a second's worth goes in no fewer parcels than this. */
#define CAPPED_PARCELS_A_SECOND 8

bool parcel_is_full(const struct parcel *parcel)
{
    return parcel->picks.count >= PARCEL_RECORDS_MAX ||
           parcel->picked_bytes + parcel->batch.bytes.size >= parcel->bytes_max;
}

void parcel_pick(struct parcel *parcel, const struct store_item *item, uint64_t after)
{
    struct feed *feed = parcel->feed;
    if (!item->lost && item->kind != RECORD_TRUNCATION && feed_covers(feed, item->group)) {
        LIST_PUSH(parcel->picks,
                  (struct pick){*item->digest, after, topics_of_set(feed, item->group.set)});
        parcel->picked_bytes += item->size;
    }
}

static void parcel_free(struct parcel *parcel)
{
    buffer_free(&parcel->batch.bytes);
    free(parcel->batch.messages.items);
    free(parcel->picks.items);
    free(parcel->refused.items);
    free(parcel);
}

void parcel_abandon(struct parcel *parcel)
{
    parcel->feed = NULL;
    store_cancel_wait(&parcel->waiter);
    if (parcel->state != PARCEL_FETCHING && parcel->state != PARCEL_SENT) {
        parcel_free(parcel);
    }
}

static size_t offset_of_topic(struct parcel *parcel, uint32_t topic)
{
    struct kafka_batch *batch = &parcel->batch;
    size_t count = batch->messages.count;
    if (count > 0 && batch->messages.items[count - 1].topic == topic) {
        return batch->messages.items[count - 1].topic_offset;
    }

    const char *name = parcel->feed->topics.list.items[topic].name.text;
    size_t offset = batch->bytes.size;
    buffer_put(&batch->bytes, name, strlen(name) + 1);
    return offset;
}

static struct kafka_message encode(struct parcel *parcel, const struct record *record,
                                   uint32_t topic)
{
    const struct feed *feed = parcel->feed;
    const struct keyspace *keyspace = feed->keyspace;
    const struct site *site = sites_find(&keyspace->sites, origin_site(record->version.origin));
    struct change change = {record, keyspace->config->name, site == NULL ? NULL : site->home,
                            feed->standing.name, parcel->made_at_ms};

    struct buffer *bytes = &parcel->batch.bytes;
    struct kafka_message message = {
        .topic = topic,
        .topic_offset = offset_of_topic(parcel, topic),
        .partition_count = feed->topics.list.items[topic].partitions,
        .version = record->version,
        .cause = record_is_live(record->kind) ? NULL : record_kind_name(record->kind),
    };
    message.key = (struct kafka_span){bytes->size, record->key.size};
    buffer_put_slice(bytes, record->key);
    message.value.offset = bytes->size;
    format_change(feed_config(feed)->format, &change, bytes);
    message.value.size = bytes->size - message.value.offset;
    return message;
}

void parcel_add(struct parcel *parcel, const struct record *record, uint32_t topic,
                int32_t partition)
{
    struct feed *feed = parcel->feed;
    struct kafka_batch *batch = &parcel->batch;
    size_t size_before = batch->bytes.size;
    struct kafka_message message = encode(parcel, record, topic);
    message.partition = partition;

    struct topic *target = &feed->topics.list.items[topic];
    size_t size = message_size(&message);
    if (size > target->size_max) {
        struct digest digest = digest_of(record->key);
        batch->bytes.size = size_before;
        target->has_oversized = true;
        delivery_refuse(parcel, &digest,
                        "the record '%s' is too large: its message has %zu bytes, and the topic %s "
                        "takes %" PRIu64 "; raise the topic's max.message.bytes, or delete it",
                        slice_printable(record->key).text, size, target->name.text,
                        target->size_max);
        return;
    }

    LIST_PUSH(batch->messages, message);
    if (message.cause != NULL && feed_config(feed)->null_after_delete) {
        message.value.size = 0;
        LIST_PUSH(batch->messages, message);
    }
}

static void take_record(struct parcel *parcel, const struct pick *pick, const struct record *record)
{
    struct feed *feed = parcel->feed;
    if (!record_is_live(record->kind) && !feed->standing.ships_deletes) {
        return;
    }

    if (pick->topic == NO_TOPIC) {
        delivery_refuse(parcel, &pick->digest,
                        "the record '%s' needs one more topic, and a namespace may use %d; narrow "
                        "`sets`, or take {set} out of `topic`",
                        slice_printable(record->key).text, TOPICS_MAX);
    } else if (feed->topics.list.items[pick->topic].problem.code != ERROR_NONE) {
        delivery_refuse(parcel, &pick->digest, "%s",
                        feed->topics.list.items[pick->topic].problem.message);
    } else {
        parcel_add(parcel, record, pick->topic, HOME_PARTITION);
    }
}

/* Only the topic still knows the key of a tombstone that damage has left without one. */
static void take_absence(struct feed *feed, const struct pick *pick)
{
    struct store_item item;
    if (store_find_item(feed->keyspace->store, &pick->digest, &item) && !item.lost) {
        feed->standing.owes_reconcile = true;
    }
}

static void read_records(struct parcel *parcel);

static void fetched(void *context)
{
    struct parcel *parcel = context;
    parcel->state = PARCEL_CHOSEN;
    if (parcel->feed == NULL) {
        parcel_abandon(parcel);
    } else {
        feed_wake(parcel->feed);
        read_records(parcel);
    }
}

static void fetch_rest(struct parcel *parcel)
{
    size_t count = parcel->picks.count - parcel->read_count;
    struct digest *digests = memory_new(count, sizeof *digests);
    for (size_t i = 0; i < count; i++) {
        digests[i] = parcel->picks.items[parcel->read_count + i].digest;
    }
    parcel->state = PARCEL_FETCHING;
    store_fetch(parcel->feed->keyspace->store, digests, count, fetched, parcel);
    free(digests);
}

/* A commit that fails has also disturbed the feed, which then drops the parcel. */
static void committed(void *context, const struct error *error)
{
    struct parcel *parcel = context;
    if (error != NULL || parcel->feed->must_begin_again || !fence_stands(parcel->feed)) {
        feed_disturb(parcel->feed);
    } else {
        delivery_send(parcel);
    }
}

/* In a cluster it waits as a client's reply does, so that the next master has what it tells. */
static void await_commit(struct parcel *parcel)
{
    struct store *store = parcel->feed->keyspace->store;
    parcel->state = PARCEL_COMMITTING;
    parcel->waiter = (struct store_waiter){.done = committed, .context = parcel};
    if (feed_is_shared(parcel->feed) && parcel->batch.messages.count > 0) {
        store_await_reply(store, &parcel->waiter, parcel->commit);
    } else if (parcel->commit != 0) {
        store_await(store, &parcel->waiter, parcel->commit);
    } else {
        committed(parcel, NULL);
    }
}

static void read_records(struct parcel *parcel)
{
    struct feed *feed = parcel->feed;
    struct store *store = feed->keyspace->store;
    struct store_access access;
    access.may_block = false;
    access.commit = parcel->commit;

    for (; parcel->read_count < parcel->picks.count && !feed->must_begin_again;
         parcel->read_count++) {
        const struct pick *pick = &parcel->picks.items[parcel->read_count];
        struct record record;
        uint64_t applied;
        enum store_result result =
            store_read_change(store, &pick->digest, &access, &record, &applied);
        parcel->commit = access.commit;
        if (result == STORE_COLD) {
            fetch_rest(parcel);
            return;
        }

        if (result == STORE_FAILED) {
            delivery_refuse(parcel, &pick->digest, "%s", access.error.message);
        } else if (result == STORE_ABSENT) {
            take_absence(feed, pick);
        } else if (applied > pick->after) {
            take_record(parcel, pick, &record);
        }

        /* The read may have found, or written, a later version than was picked. */
        if (parcel->commit != 0 && result == STORE_OK && applied > pick->after) {
            pass_note_read(feed, &pick->digest);
        }
    }

    await_commit(parcel);
}

static bool has_room(struct feed *feed)
{
    if (feed->parcel_count >= PARCELS_MAX || feed->bytes_sent >= BYTES_SENT_MAX) {
        return false;
    }
    if (feed_steady(feed) < feed->destination->rested_at) {
        feed_wake_at(feed, feed->destination->rested_at);
        return false;
    }
    return true;
}

static size_t bytes_max(const struct feed *feed)
{
    uint64_t share = feed->destination->config->max_bytes_per_second / CAPPED_PARCELS_A_SECOND;
    return share == 0 ? PARCEL_BYTES_MAX : MAX(MIN(share, PARCEL_BYTES_MAX), PARCEL_BYTES_MIN);
}

/* NULL if it would neither carry anything nor move the position. */
static struct parcel *choose(struct feed *feed)
{
    struct env *env = feed->keyspace->env;
    struct parcel *parcel = memory_new(1, sizeof *parcel);
    parcel->feed = feed;
    parcel->bytes_max = bytes_max(feed);
    parcel->made_at_ms = env->wall_ns(env) / MILLISECOND;

    /* They take turns, so that neither new changes nor repairs starve. */
    feed->audit_goes_first = !feed->audit_goes_first;
    delivery_retry(parcel);
    bool has_more = feed->audit_goes_first && audit_fill(parcel);
    has_more = pass_fill(parcel) || has_more;
    has_more = (!feed->audit_goes_first && audit_fill(parcel)) || has_more;
    if (has_more) {
        feed_wake(feed);
    }

    if (parcel->picks.count + parcel->batch.messages.count + parcel->retried_count == 0 &&
        parcel->refused.count == 0 && !parcel->ends_audit &&
        parcel->position <= feed->pass.promised) {
        parcel_free(parcel);
        return NULL;
    }
    feed->pass.promised = MAX(feed->pass.promised, parcel->position);
    *(feed->last_parcel != NULL ? &feed->last_parcel->next : &feed->parcels) = parcel;
    feed->last_parcel = parcel;
    feed->parcel_count++;
    return parcel;
}

/* One parcel for each turn of the loop, so that a backlog does not keep clients waiting. */
void parcel_advance(struct feed *feed)
{
    struct parcel *parcel = feed->last_parcel;
    if (!feed->topics.has_unsurveyed && (parcel == NULL || parcel->state >= PARCEL_SENT)) {
        parcel = has_room(feed) ? choose(feed) : NULL;
    }
    if (!feed->topics.has_unsurveyed && parcel != NULL && parcel->state == PARCEL_CHOSEN) {
        read_records(parcel);
    }
}
