#include "store/internal.h"

#define ROUND_RECORDS 2048
#define ROUND_BYTES (4 * MIB)
#define ROUND_PAGES 32

void notice_write(struct store *store, uint32_t number, struct frame *frame)
{
    struct digest digest = index_at(&store->ledger.index, number)->digest;
    frame->applied = hybrid_clock_tick_trusted(&store->clock);
    journal_append(store, number, &digest, frame, APPEND_REPLACEMENT);
}

static bool has_room(struct store *store, struct error *error)
{
    if (store->space.disk_is_full) {
        return error_set(error, ERROR_FULL, "this node's disk is full");
    }
    return journal_can_append(store, 0, error);
}

/* On a full disk notices would eat the reserve. A rewrite writes them too, and makes room. */
static void leave_to_defrag(struct store *store, const struct entry *entry)
{
    ledger_segment(store, entry)->urgent = true;
}

enum store_result store_read_change(struct store *store, const struct digest *digest,
                                    struct store_access *access, struct record *record,
                                    uint64_t *applied)
{
    uint32_t number = index_find(&store->ledger.index, digest);
    const struct entry *entry = number == 0 ? NULL : index_at(&store->ledger.index, number);
    if (entry == NULL || entry->state == ENTRY_TRUNCATED_AWAY) {
        return STORE_ABSENT;
    }

    struct frame frame;
    enum store_result result = load_frame(store, number, access, &frame);
    if (result != STORE_OK) {
        return result;
    }
    if (entry_lacks_notice(entry)) {
        if (!has_room(store, &access->error)) {
            return STORE_FAILED;
        }
        load_as_entry(entry, &frame);
        notice_write(store, number, &frame);
    }

    access->commit = MAX(access->commit, journal_commit_of(store, entry));
    *record = frame.record;
    *applied = frame.applied;
    return frame.flags == 0 ? STORE_OK : STORE_ABSENT;
}

static void next_round(struct store *store);

static void round_committed(void *context, const struct error *error)
{
    struct store *store = context;
    store->sweep.notices.under_way = error == NULL;
    if (error == NULL) {
        next_round(store);
    }
}

/* What cannot be read or written now is met again by the next pass. */
static void round_fetched(void *context)
{
    struct store *store = context;
    struct notices *notices = &store->sweep.notices;
    struct store_access access = {0};
    for (size_t i = 0; i < notices->round.count; i++) {
        const struct digest *digest = &notices->round.items[i];
        uint32_t number = index_find(&store->ledger.index, digest);
        if (number != 0 && entry_lacks_notice(index_at(&store->ledger.index, number))) {
            struct record record;
            uint64_t applied;
            store_read_change(store, digest, &access, &record, &applied);
        }
    }

    notices->waiter = (struct store_waiter){.done = round_committed, .context = store};
    store_await(store, &notices->waiter, store_pending_commit(store));
}

static void gather_round(struct store *store)
{
    struct notices *notices = &store->sweep.notices;
    const struct index *index = &store->ledger.index;
    size_t bytes = 0;
    size_t looks = 0;
    notices->round.count = 0;

    while (notices->next_number < index->end && notices->round.count < ROUND_RECORDS &&
           bytes < ROUND_BYTES && looks++ < ROUND_PAGES * (size_t)INDEX_PAGE_ENTRIES) {
        uint32_t number = notices->next_number++;
        const struct entry *entry = index_at(index, number);
        if (index_page_of(index, number)->unnoticed_count == 0) {
            notices->next_number = (number / INDEX_PAGE_ENTRIES + 1) * INDEX_PAGE_ENTRIES;
        } else if (entry_lacks_notice(entry) && store->space.disk_is_full) {
            leave_to_defrag(store, entry);
        } else if (entry_lacks_notice(entry)) {
            LIST_PUSH(notices->round, entry->digest);
            bytes += entry->size;
        }
    }
}

static void next_round(struct store *store)
{
    struct notices *notices = &store->sweep.notices;
    notices->under_way = store->running && store->has_feeds && store->ledger.unnoticed > 0 &&
                         notices->next_number < store->ledger.index.end;
    if (notices->under_way) {
        gather_round(store);
        store_fetch(store, notices->round.items, notices->round.count, round_fetched, store);
    }
}

void notice_upkeep(struct store *store)
{
    if (!store->sweep.notices.under_way && !store->journal.broken) {
        store->sweep.notices.next_number = 1;
        next_round(store);
    }
}
