/* Fills a flight: first it chooses digests, by the index alone, and then it reads their current
 * records, with a worker's help where they are cold. */
#include "base/format.h"
#include "shipper/internal.h"
#include "store/bins.h"
#include "store/truncation.h"

#include <stdio.h>
#include <stdlib.h>

#define BATCH_BYTES_MIN KIB

/* While a record waits, a limit on the way is tested again after this long. */
#define SIZE_LIMIT_KEPT (10 * SECOND)

/* With a cap on bytes, a second's worth goes in no fewer requests than this. */
#define CAPPED_BATCHES_A_SECOND 8

bool batch_passes(const struct stream *stream, const struct store_item *item)
{
    const struct standing *standing = &stream->standing;
    if (!record_is_live(item->kind) && !standing->ships_deletes) {
        return false;
    }
    return item->kind == RECORD_TRUNCATION || key_filter_passes(&standing->filter, item->group);
}

bool batch_owes(const struct stream *stream, const struct store_item *item)
{
    const struct marks *marks = &stream->peer.marks;
    struct version version = item->version;
    if (item->lost || !batch_passes(stream, item)) {
        return false;
    }

    /* These have the version of the record that they removed, so marks say nothing of them. */
    if (item->kind == RECORD_SUBTRACTED) {
        return true;
    }
    if (version.origin == stream->peer.origin) {
        return false;
    }
    if (item->kind == RECORD_TRUNCATION) {
        return version.stamp >
               marks_least(marks, &stream->standing.filter, version.origin, MARK_CHANGES);
    }
    return !marks_cover(marks, item->group, item->kind, version);
}

static size_t batch_bytes(const struct stream *stream)
{
    uint64_t cap = stream->destination->config->max_bytes_per_second;
    size_t bytes = MIN(stream->batch_bytes, stream->request_size_max / 2);
    return MAX(cap == 0 ? bytes : MIN(bytes, cap / CAPPED_BATCHES_A_SECOND), BATCH_BYTES_MIN);
}

bool batch_is_full(const struct flight *flight)
{
    return flight->digests.count >= BATCH_RECORDS_MAX || flight->bytes >= flight->bytes_max;
}

void batch_add(struct flight *flight, const struct store_item *item)
{
    LIST_PUSH(flight->digests, *item->digest);
    LIST_PUSH(flight->slots, item->slot);
    flight->bytes += item->size;
}

void batch_stick(struct stream *stream, const struct digest *digest, const char *problem)
{
    struct stuck *stuck = &stream->stuck;
    if (stuck->digests.count == 0 && strcmp(stuck->problem, problem) != 0) {
        stream_log(stream, LOG_WARNING, "%s; it is tried again, and other records go on", problem);
        (void)snprintf(stuck->problem, sizeof stuck->problem, "%s", problem);
    }
    stuck_add(stuck, digest);
}

/* A break in the lanes is a gap, for which a scan finds the records that were not listed. */
static void scan_for_unlisted(struct stream *stream)
{
    stream->stuck.overflowed = false;
    task_abandon(stream);
    stream->owed_after = stream->standing.last_ship_time;
    lanes_open(stream, store_history(stream->keyspace->store).durable_clock);
}

static bool retry_stuck(struct flight *flight)
{
    struct stream *stream = flight->stream;
    struct stuck *stuck = &stream->stuck;
    uint64_t now = shipper_steady(stream->keyspace->shipper);
    if (stuck->left_in_round == 0 && now >= stuck->retry_at) {
        if (stuck_needs_scan(stuck)) {
            scan_for_unlisted(stream);
        }
        if (stuck->digests.count > 0 && now - stream->request_size_shown_at >= SIZE_LIMIT_KEPT) {
            stream->request_size_max = SIZE_MAX;
        }
        stuck->left_in_round = stuck->digests.count;
        stuck->rest_ns = stuck_rest_ns(stuck);
    }
    if (stuck->left_in_round == 0) {
        return false;
    }

    size_t taken = 0;
    for (; taken < stuck->left_in_round && !batch_is_full(flight); taken++) {
        struct store_item item;
        if (store_find_item(stream->keyspace->store, &stuck->digests.items[taken], &item) &&
            batch_passes(stream, &item)) {
            batch_add(flight, &item);
        }
    }
    stuck->left_in_round -= taken;
    stuck_drop(stuck, taken);
    stuck->retry_at = now + stuck->rest_ns;
    return true;
}

/* At the destination, a truncation reaches only what passes the filter. */
static bool add_truncation(struct stream *stream, const struct record *record)
{
    struct truncation truncation;
    if (!truncation_decode(&truncation, record->key)) {
        return false;
    }
    key_filter_narrow(&truncation.filter, &stream->standing.filter);

    bool reaches_any = !key_filter_passes_none(&truncation.filter);
    if (reaches_any) {
        struct buffer key = {0};
        truncation_encode(&truncation, &key);
        struct record narrowed = *record;
        narrowed.key = buffer_slice(&key);
        columns_add(&stream->columns, &narrowed);
        buffer_free(&key);
    }
    truncation_free(&truncation);
    return reaches_any;
}

static bool add_record(struct stream *stream, const struct digest *digest,
                       const struct record *record)
{
    if (!record_is_live(record->kind) && !stream->standing.ships_deletes) {
        return false;
    }
    if (record->kind == RECORD_TRUNCATION) {
        return add_truncation(stream, record);
    }

    uint64_t limit = MIN(stream->peer.max_record_size, stream->request_size_max);
    if (record->body.size > limit && bins_size(record) > limit) {
        char problem[ERROR_MESSAGE_SIZE];
        (void)snprintf(
            problem, sizeof problem, "the record '%s' has %s, and the destination takes %s (%s)",
            slice_printable(record->key).text, format_size(bins_size(record)).text,
            format_size(limit).text,
            limit == stream->peer.max_record_size ? "max-record-size" : "a limit on the way");
        batch_stick(stream, digest, problem);
        return false;
    }
    columns_add(&stream->columns, record);
    return true;
}

static uint64_t last_unacknowledged_before(const struct flight *flight)
{
    uint64_t id = 0;
    for (const struct flight *earlier = flight->stream->flights; earlier != flight;
         earlier = earlier->next) {
        if (earlier->state != FLIGHT_DONE && earlier->record_count > 0) {
            id = earlier->id;
        }
    }
    return id;
}

static bool owes_reconciled_cut(const struct stream *stream)
{
    return stream->reconciled_through > stream->standing.last_ship_time;
}

static void vouch(struct flight *flight, Ship__Request *request)
{
    struct stream *stream = flight->stream;
    bool is_whole = stream->stuck.digests.count == 0 && !stream->stuck.overflowed;
    task_hand_over(flight, is_whole);

    flight->vouches = is_whole && !stream_has_gap(stream);
    flight->delivers = is_whole && stream->lanes.continues_delivered;
    flight->own_through = stream->lanes.own.through;
    flight->all_through = stream->lanes.relay.through;
    if (flight->vouches) {
        cut_take(&flight->reached, &stream->lanes.passed);
    }

    /* A reconcile's cut must be the first to raise the marks, since from the step that they take
     * the destination learns whether it has missed deletes that it must pass on. */
    bool may_claim = !owes_reconciled_cut(stream);
    request->own_acknowledged = may_claim ? stream->own_acknowledged : 0;
    if (may_claim && flight->vouches) {
        request->follows = last_unacknowledged_before(flight);
        request->own_through = flight->own_through;
    }

    /* It may have passed over a record because of a change that can still be undone. */
    if (flight->ends_task || !stream->standing.ships_deletes) {
        flight->commit = store_pending_commit(stream->keyspace->store);
    }
}

/* Every destination gets the same marks, also one at which nothing needs to be withheld. */
static bool fears_any_loss(const struct keyspace *keyspace)
{
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        if (keyspace->streams.items[i]->standing.fears_loss) {
            return true;
        }
    }
    return false;
}

static void carry_cut(struct flight *flight, Ship__Request *request)
{
    struct stream *stream = flight->stream;
    struct buffer *bytes = &stream->deliverable.marks;
    const struct standing *standing = &stream->standing;
    if (!key_filter_passes_all(&standing->filter) || !standing->ships_deletes) {
        struct marks marks = {0};
        marks_decode(&marks, buffer_slice(bytes));
        marks_restrict(&marks, &standing->filter, standing->ships_deletes);
        bytes->size = 0;
        marks_encode(&marks, bytes);
        marks_free(&marks);
    }
    request->cut = wire_bytes(buffer_slice(bytes));
    request->cut_ends_reconcile = owes_reconciled_cut(stream);
    request->cut_is_in_doubt = standing->withholds || fears_any_loss(stream->keyspace) ||
                               (request->cut_ends_reconcile && stream->has_only_counted);
    flight->carried_cut_time = stream->deliverable.time;
}

/* An idle link shows that both ends are alive, and a waiting relay needs fresh marks. */
static bool is_time_to_ask(const struct stream *stream)
{
    uint64_t rested = shipper_steady(stream->keyspace->shipper) - stream->marks_asked_at;
    return rested >= (stream->lanes.waiting_since != 0 ? MARKS_POLL_PERIOD : 2 * HEARTBEAT_PERIOD);
}

static void seal(struct flight *flight)
{
    struct stream *stream = flight->stream;
    Ship__Request request = flight_request(flight);
    Ship__Records records = columns_message(&stream->columns);
    flight->digests.count = flight->record_count;
    request.records = flight->record_count > 0 ? &records : NULL;
    vouch(flight, &request);

    if (stream->deliverable.time != 0) {
        carry_cut(flight, &request);
    }
    request.wants_marks = flight->carried_cut_time != 0 || is_time_to_ask(stream);
    if (request.wants_marks) {
        stream->marks_asked_at = shipper_steady(stream->keyspace->shipper);
    }

    flight_launch(flight, request.records != NULL || request.wants_marks ? &request : NULL);
    cut_clear(&stream->deliverable);
}

static void read_records(struct flight *flight);

static void fetched(void *context)
{
    struct flight *flight = context;
    struct stream *stream = flight->stream;
    stream->keyspace->shipper->pending--;
    stream->fetching = NULL;
    if (flight->is_abandoned) {
        flight_abandon(flight);
    } else {
        read_records(flight);
    }
    stream_wake(stream);
}

static void read_records(struct flight *flight)
{
    struct stream *stream = flight->stream;
    struct store *store = stream->keyspace->store;
    struct store_access access;
    access.may_block = false;
    access.commit = flight->commit;

    for (; flight->read_count < flight->digests.count && !stream->must_reset;
         flight->read_count++) {
        struct digest *digest = &flight->digests.items[flight->read_count];
        size_t left = flight->digests.count - flight->read_count;
        uint32_t slot = flight->slots.items[flight->read_count];

        struct record record;
        enum store_result result = store_read_any(store, digest, slot, &access, &record);
        flight->commit = access.commit;
        if (result == STORE_COLD) {
            stream->fetching = flight;
            stream->keyspace->shipper->pending++;
            store_fetch(store, digest, left, fetched, flight);
            return;
        }
        if (result == STORE_FAILED) {
            batch_stick(stream, digest, access.error.message);
        } else if (result == STORE_OK && add_record(stream, digest, &record)) {
            flight->digests.items[flight->record_count++] = *digest;
        }
    }
    if (!stream->must_reset) {
        seal(flight);
    }
}

bool batch_launch(struct stream *stream)
{
    struct flight draft = {.stream = stream, .bytes_max = batch_bytes(stream)};
    bool moved = retry_stuck(&draft);
    moved = (stream->task_goes_first && task_fill(&draft)) || moved;
    moved = lanes_fill(&draft) || moved;
    moved = (!stream->task_goes_first && task_fill(&draft)) || moved;
    stream->has_backlog = batch_is_full(&draft);
    if (!moved && stream->deliverable.time == 0 && !is_time_to_ask(stream)) {
        return false;
    }

    struct flight *flight = flight_new(stream);
    flight->digests = draft.digests;
    flight->slots = draft.slots;
    flight->bytes = draft.bytes;
    columns_clear(&stream->columns);
    read_records(flight);
    return true;
}
