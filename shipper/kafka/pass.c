#include "shipper/kafka/internal.h"

#include <stdlib.h>

/* The most that the log, and the scan, are looked at in one turn of the loop. */
#define LOOKS_MAX 16384

#define CHOSEN_COUNT 65536

static void block_loaded(void *context)
{
    feed_wake(context);
}

void pass_end(struct pass *pass)
{
    if (pass->cursor != NULL) {
        digestlog_cursor_close(pass->cursor);
    }
    free(pass->chosen);
    *pass = (struct pass){0};
}

static void open_cursor(struct feed *feed, uint64_t time)
{
    feed->pass.cursor = digestlog_cursor_open(feed->keyspace->log, time, block_loaded, feed);
    feed->pass.through = time;
}

/* The log is read from now on, and a scan finds what was applied between `time` and now. */
static void leap(struct feed *feed, uint64_t time)
{
    struct pass *pass = &feed->pass;
    open_cursor(feed, store_history(feed->keyspace->store).durable_clock);
    pass->next_scan_after = MIN(pass->next_scan_after, time);
}

static void begin_scan_if_owed(struct feed *feed)
{
    struct pass *pass = &feed->pass;
    if (pass->scan_after == NO_TIME && pass->next_scan_after != NO_TIME) {
        pass->scan_after = pass->next_scan_after;
        pass->next_scan_after = NO_TIME;
        pass->scan_cursor = 0;
        pass->is_scan_counted = false;
    }
}

void pass_begin(struct feed *feed)
{
    struct pass *pass = &feed->pass;
    pass_end(pass);
    pass->scan_after = NO_TIME;
    pass->next_scan_after = NO_TIME;
    pass->truncated_at = NO_TIME;
    pass->chosen = memory_new(CHOSEN_COUNT, sizeof *pass->chosen);
    if (feed->position != 0 && feed->position >= digestlog_start(feed->keyspace->log)) {
        open_cursor(feed, feed->position);
    } else {
        leap(feed, feed->position);
        begin_scan_if_owed(feed);
    }

    feed->must_begin_again = false;
    feed->is_retrying = false;
    feed->stuck.digests.count = 0;
    feed->stuck.overflowed = false;
}

/* A hot key goes once: its first entry takes the current version, and its later entries find that
 * a parcel of this pass has it. The table forgets, which only costs a repeat. */
static uint64_t *chosen_slot(const struct pass *pass, const struct digest *digest)
{
    uint32_t hash;
    memcpy(&hash, digest->bytes, sizeof hash);
    return &pass->chosen[hash % CHOSEN_COUNT];
}

void pass_note_read(struct feed *feed, const struct digest *digest)
{
    struct store_item item;
    if (store_find_item(feed->keyspace->store, digest, &item)) {
        *chosen_slot(&feed->pass, digest) = item.place;
    }
}

static void take_item(struct parcel *parcel, const struct store_item *item, uint64_t after)
{
    struct feed *feed = parcel->feed;
    struct pass *pass = &feed->pass;
    if (item->kind == RECORD_TRUNCATION) {
        if (feed->standing.ships_deletes) {
            pass->truncated_at = MIN(pass->truncated_at, item->died);
            pass->truncation_ends_at = 0;
        }
        return;
    }

    /* A pick that may yet be left out speaks for no later entry. */
    uint64_t *chosen = chosen_slot(pass, item->digest);
    if (*chosen != item->place) {
        *chosen = after == 0 ? item->place : *chosen;
        parcel_pick(parcel, item, after);
    }
}

/* A pass that goes back for a partition which was taken over is ahead in the others. */
static uint64_t published_of(const struct feed *feed, const struct store_item *item)
{
    return item->kind == RECORD_TRUNCATION ? 0 : feed->share.published[item->group.partition];
}

/* Returns whether there may be more at once. */
static bool read_log(struct parcel *parcel)
{
    struct feed *feed = parcel->feed;
    struct pass *pass = &feed->pass;
    struct store *store = feed->keyspace->store;
    pass->is_at_end = false;

    for (int looks = 0; looks < LOOKS_MAX && !parcel_is_full(parcel); looks++) {
        struct digestlog_item next;
        struct store_item item;
        enum digestlog_step step = digestlog_peek(pass->cursor, &next);
        if (step == DIGESTLOG_LOST) {
            feed_log(feed, LOG_WARNING, "the digest log has moved on without it; a scan follows");
            digestlog_cursor_close(pass->cursor);
            leap(feed, pass->through);
            return true;
        }
        if (step == DIGESTLOG_END) {
            pass->through = store_history(store).durable_clock;
            pass->is_at_end = true;
        }
        if (step == DIGESTLOG_END || step == DIGESTLOG_LOADING) {
            return false;
        }

        /* Two entries can have one time, so a time is passed only when the next is in sight. */
        pass->through = MAX(pass->through, next.entry.applied - 1);
        if (step == DIGESTLOG_ENTRY && store_find_item(store, &next.entry.digest, &item) &&
            next.entry.applied > published_of(feed, &item)) {
            take_item(parcel, &item, 0);
        }
        digestlog_advance(pass->cursor);
    }
    return true;
}

/* The index does not tell when a live record was applied, unless this node wrote it. */
static bool is_surely_older(const struct store_history *history, const struct store_item *item,
                            uint64_t time)
{
    if (!record_is_live(item->kind)) {
        return item->died != 0 && item->died <= time;
    }

    struct version version = item->version;
    bool is_own = version.origin == history->origin;
    for (size_t i = history->ancestor_count; !is_own && version.stamp <= time && i-- > 0;) {
        is_own = history->ancestors[i].origin == version.origin &&
                 version.stamp <= history->ancestors[i].until;
    }
    return is_own && version.stamp <= time;
}

/* Returns whether there is more. */
static bool scan(struct parcel *parcel)
{
    struct feed *feed = parcel->feed;
    struct pass *pass = &feed->pass;
    struct store *store = feed->keyspace->store;
    struct store_history history = store_history(store);
    begin_scan_if_owed(feed);
    if (pass->scan_after == NO_TIME) {
        return false;
    }
    feed->stats.scans += pass->is_scan_counted ? 0 : 1;
    pass->is_scan_counted = true;

    /* The writes of earlier origins may have left with their partition, and come back later. */
    history.ancestor_count = feed_is_shared(feed) ? 0 : history.ancestor_count;

    for (int looks = 0; looks < LOOKS_MAX && !parcel_is_full(parcel); looks++) {
        struct store_item item;
        enum store_result result = store_next_item(store, &pass->scan_cursor, &item);
        if (result == STORE_FAILED) {
            pass->scan_after = NO_TIME;
            return pass->next_scan_after != NO_TIME;
        }
        uint64_t after = result == STORE_OK ? MAX(pass->scan_after, published_of(feed, &item)) : 0;
        if (result == STORE_OK && !is_surely_older(&history, &item, after)) {
            take_item(parcel, &item, after);
        }
    }
    return true;
}

/* The last notice of a truncation is in the log once the store has none left to write. */
static void follow_truncation(struct feed *feed)
{
    struct pass *pass = &feed->pass;
    struct store *store = feed->keyspace->store;
    if (pass->truncated_at == NO_TIME) {
        return;
    }
    if (pass->truncation_ends_at == 0 && !store_history(store).is_truncating) {
        pass->truncation_ends_at = store_last_stamp(store);
    }
    if (pass->truncation_ends_at != 0 && pass->through >= pass->truncation_ends_at &&
        pass->scan_after == NO_TIME && pass->next_scan_after == NO_TIME) {
        pass->truncated_at = NO_TIME;
    }
}

bool pass_fill(struct parcel *parcel)
{
    struct pass *pass = &parcel->feed->pass;
    pass->scan_goes_first = !pass->scan_goes_first;
    bool has_more = pass->scan_goes_first && scan(parcel);
    has_more = read_log(parcel) || has_more;
    has_more = (!pass->scan_goes_first && scan(parcel)) || has_more;

    follow_truncation(parcel->feed);
    uint64_t scanned = MIN(pass->scan_after, pass->next_scan_after);
    parcel->position = MIN(MIN(pass->through, scanned), pass->truncated_at - 1);
    return has_more;
}
