#include "shipper/internal.h"

#include <stdlib.h>

/* How long a change from elsewhere waits for the destination to get it from its writer. */
#define RELAY_WAIT SECOND

/* The most entries that a lane looks at in one turn of the loop. */
#define LOOKS_MAX (4 * BATCH_RECORDS_MAX)

#define CHOSEN_COUNT_MIN 256
#define CHOSEN_COUNT_MAX 65536

static void block_loaded(void *context)
{
    stream_wake(context);
}

void lanes_close(struct stream *stream)
{
    struct lanes *lanes = &stream->lanes;
    if (lanes->own.cursor != NULL) {
        digestlog_cursor_close(lanes->own.cursor);
        digestlog_cursor_close(lanes->relay.cursor);
    }
    cut_clear(&lanes->passed);
    free(lanes->chosen);
    *lanes = (struct lanes){0};
}

void lanes_open(struct stream *stream, uint64_t time)
{
    struct lanes *lanes = &stream->lanes;
    struct digestlog *log = stream->keyspace->log;
    lanes_close(stream);
    lanes->own = (struct track){digestlog_cursor_open(log, time, block_loaded, stream), time};
    lanes->relay = (struct track){digestlog_cursor_open(log, time, block_loaded, stream), time};
    lanes->opened_at = MAX(time, stream->keyspace->log_floor);
    lanes->continues_delivered = stream->delivered != 0 && time <= stream->delivered;
}

static void size_chosen(struct stream *stream)
{
    struct lanes *lanes = &stream->lanes;
    uint64_t entries = store_history(stream->keyspace->store).entries;
    size_t count = MAX(lanes->chosen_count, CHOSEN_COUNT_MIN);
    while (count < CHOSEN_COUNT_MAX && count < 8 * entries) {
        count *= 4;
    }
    if (count != lanes->chosen_count) {
        free(lanes->chosen);
        lanes->chosen = memory_new(count, sizeof *lanes->chosen);
        lanes->chosen_count = count;
    }
}

/* A hot key ships once: its first entry takes the current version, and its later entries find that
 * an earlier flight, or this one, has it. The table forgets, which only costs a repeat. */
static uint64_t *chosen_slot(const struct lanes *lanes, const struct digest *digest)
{
    uint32_t hash;
    memcpy(&hash, digest->bytes, sizeof hash);
    return &lanes->chosen[hash & (lanes->chosen_count - 1)];
}

static bool hears_directly(const struct stream *stream, const struct store_item *item)
{
    const struct keyspace *keyspace = stream->keyspace;
    const struct site *writer = sites_find(&keyspace->sites, origin_site(item->version.origin));
    const struct site_link *link = site_link_to(writer, stream->site->id);
    bool is_standby = stream->destination == &keyspace->shipper->home && writer != NULL &&
                      strcmp(writer->home, keyspace->own->home) != 0;
    return link != NULL && !is_standby && key_filter_passes(&link->filter, item->group);
}

static bool is_lazy(const struct stream *stream, const struct store_item *item)
{
    return item->kind != RECORD_TRUNCATION && partitions_have(&stream->lazy, item->group.partition);
}

/* Changes go from master to master, and from each to its replicas. Other streams stand by. */
static bool comes_another_way(const struct stream *stream, const struct store_item *item)
{
    const struct keyspace *keyspace = stream->keyspace;
    if (is_lazy(stream, item)) {
        return true;
    }
    return origin_site(item->version.origin) != keyspace->own->id &&
           (!partitions_have(&keyspace->shipper->duty.mastered, item->group.partition) ||
            hears_directly(stream, item));
}

static bool must_wait(struct stream *stream, const struct store_item *item, uint64_t applied)
{
    struct lanes *lanes = &stream->lanes;
    if (applied <= lanes->released_through || !comes_another_way(stream, item)) {
        return false;
    }

    uint64_t now = shipper_steady(stream->keyspace->shipper);
    if (lanes->waiting_since == 0) {
        lanes->waiting_since = now;
        lanes->waiting_through = store_history(stream->keyspace->store).durable_clock;
    }
    if (now - lanes->waiting_since < RELAY_WAIT) {
        return true;
    }
    lanes->released_through = lanes->waiting_through;
    return false;
}

static bool is_own(const struct stream *stream, const struct digestlog_entry *entry)
{
    return entry->origin == 0 || origin_site(entry->origin) == stream->keyspace->own->id;
}

/* As far as that can be told without the index. */
static bool is_for_lane(const struct stream *stream, const struct digestlog_entry *entry,
                        bool is_relay)
{
    return entry->origin != stream->peer.origin &&
           (is_own(stream, entry) != is_relay || !partitions_are_none(stream->lazy));
}

static void prefetch_entries(const struct stream *stream, const struct track *lane, bool is_relay)
{
    struct digestlog_entry entries[STORE_PREFETCH_COUNT];
    struct digest digests[STORE_PREFETCH_COUNT];
    size_t seen = digestlog_look_ahead(lane->cursor, entries, COUNT_OF(entries));
    size_t count = 0;
    for (size_t i = 0; i < seen; i++) {
        if (is_for_lane(stream, &entries[i], is_relay)) {
            digests[count++] = entries[i].digest;
            memory_prefetch(chosen_slot(&stream->lanes, &entries[i].digest), 1);
        }
    }
    store_prefetch(stream->keyspace->store, digests, count, STORE_PREFETCH_ENTRIES);
}

/* Returns false if the entry must wait. */
static bool take_entry(struct flight *flight, const struct digestlog_entry *entry, bool is_relay)
{
    struct stream *stream = flight->stream;
    struct store_item item;
    if (!store_find_item(stream->keyspace->store, &entry->digest, &item) ||
        (is_own(stream, entry) && !is_lazy(stream, &item)) == is_relay ||
        !batch_owes(stream, &item)) {
        return true;
    }

    uint64_t *chosen = chosen_slot(&stream->lanes, item.digest);
    if (*chosen == item.place) {
        return true;
    }
    if (is_relay && must_wait(stream, &item, entry->applied)) {
        return false;
    }
    *chosen = item.place;
    batch_add(flight, &item);
    return true;
}

static void pass_cut(struct lanes *lanes, const struct digestlog_item *item)
{
    lanes->passed.time = item->entry.applied;
    lanes->passed.marks.size = 0;
    buffer_put_slice(&lanes->passed.marks, item->marks);
}

/* Entries come in long runs of one origin, and the origin alone makes them another lane's. */
static int skip_alike(struct track *lane, const struct digestlog_entry *entry, uint64_t end,
                      int count_max)
{
    uint64_t last = entry->applied;
    size_t count = digestlog_skip(lane->cursor, entry->origin, end, (size_t)count_max, &last);
    lane->through = MAX(lane->through, last - 1);
    return (int)count;
}

/* Returns how many items it passed, or -1 if the log has left it behind. */
static int run_lane(struct flight *flight, struct track *lane, uint64_t end)
{
    struct stream *stream = flight->stream;
    struct lanes *lanes = &stream->lanes;
    bool is_relay = lane == &lanes->relay;
    int passed = 0;
    int prefetched = 0;
    for (; passed < LOOKS_MAX && !batch_is_full(flight); passed++) {
        struct digestlog_item item;
        enum digestlog_step step = digestlog_peek(lane->cursor, &item);
        if (step == DIGESTLOG_LOST || step == DIGESTLOG_LOADING) {
            return step == DIGESTLOG_LOST ? -1 : passed;
        }
        if (step == DIGESTLOG_END || item.entry.applied > end) {
            lane->through = MAX(lane->through, end);
            break;
        }

        bool is_taken = step == DIGESTLOG_ENTRY && is_for_lane(stream, &item.entry, is_relay);
        if (is_taken && passed >= prefetched) {
            prefetch_entries(stream, lane, is_relay);
            prefetched = passed + STORE_PREFETCH_COUNT;
        }

        /* Two entries can have one time, so a time is passed only when the next is in sight. */
        lane->through = MAX(lane->through, item.entry.applied - 1);
        if (is_taken && !take_entry(flight, &item.entry, is_relay)) {
            break;
        }
        if (step == DIGESTLOG_CUT && is_relay &&
            item.entry.applied >= stream->keyspace->log_floor) {
            pass_cut(lanes, &item);
        }
        digestlog_advance(lane->cursor);
        if (step == DIGESTLOG_ENTRY && !is_taken) {
            passed += skip_alike(lane, &item.entry, end, LOOKS_MAX - passed - 1);
        }
    }
    return passed;
}

bool lanes_fill(struct flight *flight)
{
    struct stream *stream = flight->stream;
    struct lanes *lanes = &stream->lanes;
    uint64_t clock = store_history(stream->keyspace->store).durable_clock;
    uint64_t before = lanes->own.through + lanes->relay.through;
    size_chosen(stream);

    /* The relay lane goes first, as far as the other has come, so that neither starves. */
    int relayed = run_lane(flight, &lanes->relay, lanes->own.through);
    int own = relayed < 0 ? -1 : run_lane(flight, &lanes->own, clock);
    int caught_up = own < 0 ? -1 : run_lane(flight, &lanes->relay, lanes->own.through);
    if (caught_up < 0) {
        stream_log(stream, LOG_WARNING, "the digest log has moved on without it; a scan follows");
        lanes_open(stream, clock);
        return true;
    }

    if (lanes->relay.through >= lanes->waiting_through) {
        lanes->waiting_since = 0;
    }
    return relayed + own + caught_up > 0 || before != lanes->own.through + lanes->relay.through;
}
