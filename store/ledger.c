#include "store/internal.h"

/* About what a tombstone with a short key takes. */
#define TOMBSTONE_SIZE_GUESS 64

void ledger_free(struct ledger *ledger)
{
    index_free(&ledger->index);
    names_free(&ledger->sets);
    names_free(&ledger->origins);
}

uint64_t ledger_origin(const struct ledger *ledger, uint32_t number)
{
    uint64_t origin;
    memcpy(&origin, names_text(&ledger->origins, number).data, sizeof origin);
    return origin;
}

struct version ledger_version(const struct ledger *ledger, const struct entry *entry)
{
    return (struct version){entry->stamp, ledger_origin(ledger, entry_origin_number(entry))};
}

static uint32_t number_of_origin(struct ledger *ledger, uint64_t origin)
{
    if (ledger->last_origin_number == 0 || ledger->last_origin != origin) {
        struct slice name = slice_of(&origin, sizeof origin);
        uint32_t number = names_find(&ledger->origins, name);
        ledger->last_origin_number = number != 0 ? number : names_hold(&ledger->origins, name);
        ledger->last_origin = origin;
    }
    return ledger->last_origin_number;
}

enum record_kind entry_kind(const struct entry *entry)
{
    switch (entry->state) {
    case ENTRY_LOST:
        return RECORD_BINS;
    case ENTRY_EXPIRED_VALUE:
        return RECORD_EXPIRED;
    case ENTRY_TRUNCATED_VALUE:
    case ENTRY_TRUNCATED_AWAY:
        return RECORD_TRUNCATED;
    case ENTRY_EXPUNGED_HIDDEN:
        return RECORD_EXPUNGED;
    default:
        return entry->state;
    }
}

bool entry_is_tombstone(const struct entry *entry)
{
    return entry->state != ENTRY_FREE && entry->state != ENTRY_TRUNCATED_AWAY &&
           entry->state != ENTRY_EXPUNGED_HIDDEN && !entry_is_live(entry);
}

struct segment *ledger_segment(const struct store *store, const struct entry *entry)
{
    return entry->segment == 0 ? NULL : store->segments.by_slot.items[entry->segment];
}

uint64_t ledger_place_of(const struct store *store, const struct entry *entry)
{
    return (uint64_t)ledger_segment(store, entry)->id << 32 | entry->offset;
}

/* What the entry would take on disk after a rewrite. */
static uint64_t needed_size(const struct entry *entry)
{
    bool shrinks = entry_lacks_notice(entry);
    uint64_t size = entry->size;
    return SUMMARY_LINE_SIZE + (shrinks ? MIN(size, TOMBSTONE_SIZE_GUESS) : size);
}

static void count_in_partition(struct ledger *ledger, const struct entry *entry, uint32_t one)
{
    struct partition_tally *tally = &ledger->partitions[digest_partition(&entry->digest)];
    if (entry->state != RECORD_TRUNCATION) {
        tally->entries += one;
        tally->needing_record += entry->state != ENTRY_TRUNCATED_AWAY ? one : 0;
        tally->live += entry_is_live(entry) ? one : 0;
        tally->tombstones += entry_is_tombstone(entry) ? one : 0;
    }
}

/* Adds an entry to the counts, or with a `sign` of -1 takes it out. Unsigned sums wrap to suit. */
static void count_entry(struct store *store, uint32_t number, int sign)
{
    struct ledger *ledger = &store->ledger;
    struct index_page *page = index_page_of(&ledger->index, number);
    const struct entry *entry = index_at(&ledger->index, number);
    uint64_t one = (uint64_t)(int64_t)sign;
    count_in_partition(ledger, entry, (uint32_t)one);

    struct segment *segment = ledger_segment(store, entry);
    if (segment != NULL) {
        segment->needed_count += (uint32_t)one;
        segment->needed_bytes += one * needed_size(entry);
        store->segments.needed_bytes += one * needed_size(entry);
    }

    if (!entry_is_live(entry)) {
        page->dead_count += (uint32_t)one;
        ledger->tombstones += entry_is_tombstone(entry) ? one : 0;
        bool is_truncated =
            entry->state == ENTRY_TRUNCATED_AWAY || entry->state == ENTRY_TRUNCATED_VALUE;
        ledger->truncated += is_truncated ? one : 0;
        if (entry_lacks_notice(entry)) {
            page->unnoticed_count += (uint32_t)one;
            ledger->unnoticed += one;
            ledger->truncated_unnoticed += is_truncated ? one : 0;
        }
        return;
    }

    ledger->live += one;
    ledger->live_bytes += one * needed_size(entry);
    ledger->lost += entry->state == ENTRY_LOST ? one : 0;
    ledger->sets.all.items[entry->set].live_records += (uint32_t)one;
    if (entry->time != 0) {
        ledger->expiring += one;
        page->soonest_expiry_ms = MIN(page->soonest_expiry_ms, entry->time);
        ledger->soonest_expiry_ms = MIN(ledger->soonest_expiry_ms, entry->time);
    }
}

static unsigned state_of(const struct store *store, const struct summary_line *line)
{
    if (line->lost && record_is_live(line->kind)) {
        return ENTRY_LOST;
    }
    bool ships = store->has_peers || store->has_feeds;
    return line->kind == RECORD_EXPUNGED && !ships ? ENTRY_EXPUNGED_HIDDEN : line->kind;
}

/* A digest keeps its set, unless a keyless frame did not give it and it is now known again. */
static void give_set(struct ledger *ledger, struct entry *entry, struct slice set)
{
    if (entry->set != 0 && set.size > 0 && ledger_set(ledger, entry).size == 0) {
        names_release(&ledger->sets, entry->set);
        entry->set = 0;
    }
    if (entry->set == 0) {
        entry->set = names_hold(&ledger->sets, set);
    }
}

uint32_t ledger_place(struct store *store, uint32_t number, struct segment *segment,
                      const struct summary_line *line)
{
    struct ledger *ledger = &store->ledger;
    if (number == 0) {
        number = index_add(&ledger->index, &line->digest);
    } else {
        count_entry(store, number, -1);
    }

    struct entry *entry = index_at(&ledger->index, number);
    uint32_t origin = number_of_origin(ledger, line->version.origin);
    bool is_live = record_is_live(line->kind);
    entry->stamp = line->version.stamp;
    entry->time = is_live ? line->expires_at_ms : line->applied;
    entry->offset = line->offset;
    entry->size = line->size;
    entry->state = state_of(store, line);
    entry->origin_high = origin >> 16;
    entry->origin_low = origin & UINT16_MAX;
    entry->segment = segment->slot;
    entry->generation = line->generation;
    give_set(ledger, entry, line->set);

    /* A count that reaches the top stays there until the next start, and holds its tombstone. */
    if (is_live && entry->copies < COPIES_MAX) {
        entry->copies++;
    }
    count_entry(store, number, +1);
    return number;
}

static void uncount_copy(struct entry *entry)
{
    if (entry->copies > 0 && entry->copies < COPIES_MAX) {
        entry->copies--;
    }
}

void ledger_restore(struct store *store, uint32_t number, const struct entry *before,
                    bool placed_a_copy)
{
    if (before->state == ENTRY_FREE) {
        ledger_remove(store, number);
        return;
    }

    struct entry *entry = index_at(&store->ledger.index, number);
    count_entry(store, number, -1);
    if (placed_a_copy) {
        uncount_copy(entry);
    }

    /* Segments may have gone meanwhile, so the count of copies is today's. */
    struct entry restored = *before;
    restored.copies = entry->copies;
    restored.set = entry->set;
    *entry = restored;
    count_entry(store, number, +1);
}

void ledger_set_state(struct store *store, uint32_t number, unsigned state, uint64_t time)
{
    struct entry *entry = index_at(&store->ledger.index, number);
    count_entry(store, number, -1);
    entry->state = state;
    entry->time = time;
    if (state == ENTRY_TRUNCATED_AWAY) {
        entry->segment = 0;
    }
    count_entry(store, number, +1);
}

void ledger_drop_copy(struct store *store, uint32_t number)
{
    struct entry *entry = index_at(&store->ledger.index, number);
    uncount_copy(entry);
    if (entry->copies == 0 && entry->state == ENTRY_TRUNCATED_AWAY) {
        ledger_remove(store, number);
    }
}

void ledger_remove(struct store *store, uint32_t number)
{
    struct ledger *ledger = &store->ledger;
    const struct entry *entry = index_at(&ledger->index, number);
    if (entry->state == RECORD_TRUNCATION) {
        sweep_forget_truncation(store, number);
    }
    count_entry(store, number, -1);
    names_release(&ledger->sets, entry->set);
    index_remove(&ledger->index, number);
}
