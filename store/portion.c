#include "store/internal.h"

#define ENTRIES_PER_SLICE (4 * INDEX_PAGE_ENTRIES)

/* ---- Dropping ---- */

static bool has_undropped(const struct store *store)
{
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&store->history.dropped, partition) &&
            store->ledger.partitions[partition].needing_record > 0) {
            return true;
        }
    }
    return false;
}

/* One that is not durable waits for the next pass, since a failed commit would put it back. */
static void drop_entry(struct store *store, uint32_t number)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    if (!partitions_have(&store->history.dropped, digest_partition(&entry->digest)) ||
        entry->state == ENTRY_FREE || entry->state == RECORD_TRUNCATION ||
        entry->state == ENTRY_TRUNCATED_AWAY || journal_commit_of(store, entry) != 0) {
        return;
    }

    uint64_t now = hybrid_clock_trusted(&store->clock);
    defrag_stain(store, entry, now);
    if (entry->copies == 0) {
        ledger_remove(store, number);
    } else {
        defrag_stain_garbage(store, now);
        ledger_set_state(store, number, ENTRY_TRUNCATED_AWAY, now);
    }
}

static void drop_slice(void *context)
{
    struct store *store = context;
    struct portion *portion = &store->portion;
    uint32_t end = store->ledger.index.end;
    for (size_t i = 0; i < ENTRIES_PER_SLICE && portion->next_number < end; i++) {
        drop_entry(store, portion->next_number++);
    }

    if (portion->next_number < end) {
        store_schedule(store, portion->timer, 0);
    } else {
        portion->next_number = 0;
    }
}

void portion_upkeep(struct store *store)
{
    if (store->portion.next_number == 0 && has_undropped(store)) {
        store->portion.next_number = 1;
        store_schedule(store, store->portion.timer, 0);
    }
}

void portion_drop_now(struct store *store)
{
    uint32_t end = has_undropped(store) ? store->ledger.index.end : 0;
    for (uint32_t number = 1; number < end; number++) {
        drop_entry(store, number);
    }
}

void portion_start(struct store *store)
{
    store->portion.timer = store->env->timer_new(store->env, drop_slice, store);
}

/* The origin ends too: it could otherwise claim writes of which no copy is left here. */
static void drop(struct store *store, struct partitions partitions)
{
    struct history *history = &store->history;
    history->dropped = partitions_either(history->dropped, partitions);
    struct key_filter kept = {.blocked = history->dropped};
    marks_restrict(&history->marks, &kept, true);
    marks_restrict(&history->durable_marks, &kept, true);
    marks_restrict(&store->journal.marks_in_flight, &kept, true);

    portion_upkeep(store);
    store_renew_origin(store);
}

static void take_back(struct store *store, struct partitions partitions)
{
    struct partitions clean = {0};
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&partitions, partition) &&
            store->ledger.partitions[partition].entries == 0) {
            partitions_add(&clean, partition);
        }
    }

    if (!partitions_are_none(clean)) {
        store->history.dropped = partitions_without(store->history.dropped, clean);
        store->history.state_changed = true;
        store->history.marks_changed = true;
        journal_want_commit(store);
    }
    if (!partitions_are_equal(clean, partitions) && !has_undropped(store) &&
        !defrag_is_erasing(store)) {
        defrag_stain_garbage(store, hybrid_clock_trusted(&store->clock));
        defrag_erase_now(store);
    }
}

void store_hold(struct store *store, struct partitions wanted)
{
    struct partitions unwanted = partitions_without(store_held(store), wanted);
    struct partitions lacking = partitions_without(wanted, store_held(store));
    if (!partitions_are_none(unwanted)) {
        drop(store, unwanted);
    }
    if (!partitions_are_none(lacking)) {
        take_back(store, lacking);
    }
}

struct partitions store_held(const struct store *store)
{
    return partitions_not(store->history.dropped);
}

struct partition_counts store_count_partitions(const struct store *store, struct partitions choice)
{
    struct partition_counts counts = {0};
    for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
        if (partitions_have(&choice, partition)) {
            counts.records += store->ledger.partitions[partition].live;
            counts.tombstones += store->ledger.partitions[partition].tombstones;
        }
    }
    return counts;
}

/* ---- Serving ---- */

void store_serve(struct store *store, const struct service *service)
{
    struct portion *portion = &store->portion;
    if (!partitions_contain(service->writable, portion->service.writable)) {
        portion->narrowed_own = portion->last_own;
    }
    portion->is_shared = true;
    portion->service = *service;
}

void store_stamp_above(struct store *store, uint64_t stamp)
{
    store->portion.stamp_floor = MAX(store->portion.stamp_floor, stamp);
    hybrid_clock_observe(&store->clock, stamp);
}

uint64_t store_next_stamp(struct store *store)
{
    return hybrid_clock_peek(&store->clock);
}

bool portion_stamps(struct store *store, unsigned partition, uint64_t *stamp, struct error *error)
{
    struct portion *portion = &store->portion;
    if (!partitions_have(&portion->service.writable, partition) ||
        partitions_have(&store->history.dropped, partition)) {
        return error_set(error, ERROR_BUSY, "this node takes no writes to that partition now");
    }

    /* Only the stamp itself can tell: the process may have been stopped since any other check. */
    *stamp = hybrid_clock_tick(&store->clock);
    if (*stamp > portion->service.stamp_ceiling) {
        return error_set(error, ERROR_BUSY, "this node has yet to renew its lease with etcd");
    }
    portion->last_own = *stamp;
    return true;
}

void store_confirm(struct store *store, uint64_t stamp)
{
    struct portion *portion = &store->portion;
    bool was_awaited = portion_awaits_copies(portion);
    portion->confirmed = MAX(portion->confirmed, stamp);
    if (was_awaited && store->journal.waiters != NULL) {
        store_schedule(store, store->journal.timer, 0);
    }
}

bool store_is_confirmed(const struct store *store)
{
    return store->portion.confirmed >= store->portion.narrowed_own;
}

void store_disown(struct store *store, const struct error *error)
{
    store->portion.disowning = *error;
    for (struct store_waiter *waiter = store->journal.waiters; waiter != NULL;
         waiter = waiter->next) {
        waiter->is_disowned = waiter->is_reply;
    }
    if (store->journal.waiters != NULL) {
        store_schedule(store, store->journal.timer, 0);
    }
}
