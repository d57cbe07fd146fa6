/* The sender's side of comparing ranges. */
#include "shipper/internal.h"

#include <stdlib.h>

#define RANGES_PER_REQUEST 256
#define LISTED_PER_REQUEST 4096
#define BYTES_PER_LISTED 64
#define UNANSWERED_MAX 4

/* A range that differs is split into 8, until it is short enough to list. */
#define SPLIT_BITS 3
#define LISTED_ITEMS_MAX 12

/* No more is compared while this many records wait to be shipped. */
#define WANTED_MAX 16384

struct listed {
    struct digest digest;
    struct version version;
    enum record_kind kind;
    struct slice set;
};

struct listing {
    const struct key_filter *filter;
    LIST(struct listed) items;
    bool has_loss;
};

static bool has_first_ranges(const struct task *task)
{
    return task->next_first >> task->first_bits == 0;
}

bool task_has_compared_all(const struct task *task)
{
    return !has_first_ranges(task) && task->to_compare.list.count == 0 &&
           task->to_list.list.count == 0 && task->unanswered == 0;
}

static struct digest_range part_of(struct digest_range range, unsigned extra_bits, uint64_t number)
{
    unsigned bits = range.bits + extra_bits;
    return (struct digest_range){bits == 0 ? 0 : range.start | number << (64 - bits), bits};
}

static struct scope scope_of(const struct stream *stream)
{
    return task_scope(&stream->task);
}

/* How many ranges or listed records fit into a request, where something on the way limits it. */
static size_t room_for(const struct stream *stream, size_t usual)
{
    return MAX(MIN(usual, stream->request_size_max / BYTES_PER_LISTED), 1);
}

static void launch(struct flight *flight, Ship__Comparison *comparison)
{
    struct stream *stream = flight->stream;
    struct task *task = &stream->task;
    uint64_t ranges[RANGES_PER_REQUEST];
    for (size_t i = 0; i < flight->ranges.count; i++) {
        ranges[i] = range_encode(flight->ranges.items[i].range);
    }
    comparison->n_ranges = flight->ranges.count;
    comparison->ranges = ranges;

    struct buffer marks = {0};
    marks_encode(&task->marks, &marks);
    comparison->marks = wire_bytes(buffer_slice(&marks));
    comparison->mode = task->mode;

    Ship__Request request = flight_request(flight);
    struct buffer filter = {0};
    key_filter_encode(&task->filter, &filter);
    request.filter = wire_bytes(buffer_slice(&filter));
    request.comparison = comparison;
    task->unanswered++;
    flight_launch(flight, &request);
    comparison->ranges = NULL;
    buffer_free(&marks);
    buffer_free(&filter);
}

/* Narrow ranges go first, which keeps the lists of waiting ranges short. */
static bool next_range(struct stream *stream, struct digest_range *range, bool *is_first)
{
    struct task *task = &stream->task;
    *is_first = task->to_compare.list.count == 0;
    if (!*is_first) {
        *range = task->to_compare.list.items[--task->to_compare.list.count];
        return true;
    }
    if (!has_first_ranges(task)) {
        return false;
    }
    *range = part_of((struct digest_range){0}, task->first_bits, task->next_first++);
    return true;
}

static void launch_fingerprints(struct stream *stream)
{
    struct store *store = stream->keyspace->store;
    struct flight *flight = flight_new(stream);
    uint64_t entries = store_history(store).entries;
    uint64_t sums[RANGES_PER_REQUEST];
    uint64_t visits = 0;

    struct digest_range range;
    bool is_first;
    while (flight->ranges.count < room_for(stream, RANGES_PER_REQUEST) &&
           visits < COMPARISON_VISITS_MAX && next_range(stream, &range, &is_first)) {
        struct fingerprint fingerprint = fingerprint_of(store, scope_of(stream), range);
        sums[flight->ranges.count] = fingerprint.sum;
        LIST_PUSH(flight->ranges, (struct compared_range){range, fingerprint.items});
        stream->task.found.compared += is_first ? fingerprint.records : 0;
        visits += range_visits(entries, range);
    }

    Ship__Comparison comparison = SHIP__COMPARISON__INIT;
    comparison.n_fingerprints = flight->ranges.count;
    comparison.fingerprints = sums;
    launch(flight, &comparison);
}

/* A list has all that is here, whatever the cut covers: what it lacks will be subtracted. */
static void list_item(void *context, const struct store_item *item)
{
    struct listing *listing = context;
    bool has_no_set = item->lost && item->group.set.size == 0;
    if (item->kind != RECORD_TRUNCATION &&
        (has_no_set || key_filter_passes(listing->filter, item->group))) {
        listing->has_loss |= item->lost || item->kind == RECORD_SUBTRACTED;
        LIST_PUSH(listing->items,
                  (struct listed){*item->digest, item->version, item->kind, item->group.set});
    }
}

static int compare_listed(const void *left, const void *right)
{
    return memcmp(&((const struct listed *)left)->digest, &((const struct listed *)right)->digest,
                  DIGEST_SIZE);
}

static void launch_list(struct stream *stream)
{
    struct store *store = stream->keyspace->store;
    struct ranges *waiting = &stream->task.to_list;
    struct flight *flight = flight_new(stream);
    struct listing listing = {.filter = &stream->task.filter};
    flight->is_list = true;
    while (waiting->list.count > 0 && flight->ranges.count < room_for(stream, RANGES_PER_REQUEST) &&
           listing.items.count < room_for(stream, LISTED_PER_REQUEST)) {
        struct digest_range range = waiting->list.items[--waiting->list.count];
        store_visit_range(store, range, list_item, &listing);
        LIST_PUSH(flight->ranges, (struct compared_range){range, 0});
    }
    stream->task.has_listed_loss |= listing.has_loss;
    if (listing.items.count > 1) {
        qsort(listing.items.items, listing.items.count, sizeof(struct listed), compare_listed);
    }

    columns_clear(&stream->columns);
    for (size_t i = 0; i < listing.items.count; i++) {
        const struct listed *listed = &listing.items.items[i];
        struct record record = {
            .kind = listed->kind, .body = listed->set, .version = listed->version};
        record.key = slice_of(listed->digest.bytes, DIGEST_SIZE);
        columns_add(&stream->columns, &record);
        LIST_PUSH(flight->digests, listed->digest);
    }
    free(listing.items.items);

    Ship__Records list = columns_message(&stream->columns);
    Ship__Comparison comparison = SHIP__COMPARISON__INIT;
    comparison.list = &list;
    launch(flight, &comparison);
}

bool task_launch_comparison(struct stream *stream)
{
    const struct task *task = &stream->task;
    bool compares = task->kind == TASK_RECONCILE || task->kind == TASK_VERIFY;
    if (!compares || stream->fetching != NULL || task->unanswered >= UNANSWERED_MAX ||
        task->wanted.count >= WANTED_MAX) {
        return false;
    }

    bool has_ranges = task->to_compare.list.count > 0 || has_first_ranges(task);
    if (task->to_list.list.count >= (has_ranges ? RANGES_PER_REQUEST : 1)) {
        launch_list(stream);
        return true;
    }
    if (has_ranges) {
        launch_fingerprints(stream);
    }
    return has_ranges;
}

static void want_item(void *context, const struct store_item *item)
{
    struct stream *stream = context;
    if (item->lost || !scope_has(scope_of(stream), item)) {
        return;
    }
    if (stream->task.kind == TASK_VERIFY) {
        stream->task.found.only_here++;
    } else {
        LIST_PUSH(stream->task.wanted, *item->digest);
    }
}

static void narrow(struct task *task, struct compared_range compared, bool must_split)
{
    struct digest_range range = compared.range;
    if (range.bits + SPLIT_BITS > RANGE_BITS_MAX ||
        (compared.items <= LISTED_ITEMS_MAX && !must_split)) {
        LIST_PUSH(task->to_list.list, range);
        return;
    }
    for (uint64_t number = 0; number < 1U << SPLIT_BITS; number++) {
        LIST_PUSH(task->to_compare.list, part_of(range, SPLIT_BITS, number));
    }
}

void task_take_verdicts(struct flight *flight, const Ship__Reply *reply)
{
    struct stream *stream = flight->stream;
    struct task *task = &stream->task;
    task->unanswered--;
    task->found.only_there += reply->only_at_receiver;
    task->found.only_here += reply->only_at_sender;
    task->found.different += reply->different;
    task->doubtful += stream->standing.ships_deletes ? reply->doubtful : 0;
    for (size_t i = 0; i < reply->n_wanted; i++) {
        LIST_PUSH(task->wanted, flight->digests.items[reply->wanted[i]]);
    }

    for (size_t i = 0; i < flight->ranges.count; i++) {
        struct compared_range compared = flight->ranges.items[i];
        Ship__Verdict verdict = reply->verdicts[i];
        if (verdict == SHIP__VERDICT__EMPTY) {
            store_visit_range(stream->keyspace->store, compared.range, want_item, stream);
        } else if (verdict == SHIP__VERDICT__LATER) {
            struct ranges *again = flight->is_list ? &task->to_list : &task->to_compare;
            LIST_PUSH(again->list, compared.range);
        } else if (verdict != SHIP__VERDICT__SAME) {
            narrow(task, compared, verdict != SHIP__VERDICT__DIFFERS);
        }
    }
}
