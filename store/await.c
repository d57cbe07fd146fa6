#include "store/internal.h"

/* What `commit: async` may lose. Past either bound, replies wait for the disk. */
#define ASYNC_BYTES_MAX (4 * MIB)
#define ASYNC_AGE_MAX SECOND

static void link_waiter(struct store_waiter **list, struct store_waiter *waiter)
{
    waiter->next = *list;
    waiter->link = list;
    if (*list != NULL) {
        (*list)->link = &waiter->next;
    }
    *list = waiter;
}

void store_cancel_wait(struct store_waiter *waiter)
{
    if (waiter->link == NULL) {
        return;
    }
    *waiter->link = waiter->next;
    if (waiter->next != NULL) {
        waiter->next->link = waiter->link;
    }
    waiter->link = NULL;
}

bool journal_has_failed(const struct journal *journal, uint64_t commit)
{
    return commit >= journal->failed_from && commit <= journal->failed_through && commit != 0;
}

static bool is_due(struct store *store, struct store_waiter *waiter, bool holds)
{
    const struct portion *portion = &store->portion;
    if (waiter->commit > store->journal.settled) {
        return false;
    }
    if (!waiter->is_reply || !portion->is_shared) {
        return !holds || waiter == &store->rewrite.waiter;
    }

    if (waiter->is_disowned || journal_has_failed(&store->journal, waiter->commit) ||
        !store->running) {
        return true;
    }
    if (waiter->awaited_stamp == 0) {
        waiter->awaited_stamp = portion->durable_own;
    }
    return !holds && waiter->awaited_stamp <= portion->confirmed;
}

static const struct error *outcome_of(struct store *store, const struct store_waiter *waiter)
{
    struct portion *portion = &store->portion;
    if (journal_has_failed(&store->journal, waiter->commit)) {
        return &store->journal.failure;
    }
    if (waiter->is_reply && !store->running && portion_awaits_copies(portion)) {
        error_set(&portion->disowning, ERROR_BUSY, "the node is stopping");
        return &portion->disowning;
    }
    return waiter->is_disowned ? &portion->disowning : NULL;
}

void journal_call_waiters(struct store *store)
{
    struct journal *journal = &store->journal;
    bool holds = pace_holds_replies(store);
    struct store_waiter *due = NULL;
    for (struct store_waiter *waiter = journal->waiters, *next; waiter != NULL; waiter = next) {
        next = waiter->next;
        if (is_due(store, waiter, holds)) {
            store_cancel_wait(waiter);
            link_waiter(&due, waiter);
        }
    }

    while (due != NULL) {
        struct store_waiter *waiter = due;
        store_cancel_wait(waiter);
        waiter->done(waiter->context, outcome_of(store, waiter));
    }
}

void store_await(struct store *store, struct store_waiter *waiter, uint64_t commit)
{
    store_cancel_wait(waiter);
    waiter->commit = commit;
    waiter->is_reply = false;
    waiter->is_disowned = false;
    waiter->awaited_stamp = 0;
    link_waiter(&store->journal.waiters, waiter);
    if (commit <= store->journal.settled) {
        store_schedule(store, store->journal.timer, 0);
    }
}

void store_await_reply(struct store *store, struct store_waiter *waiter, uint64_t commit)
{
    store_await(store, waiter, commit);
    waiter->is_reply = true;
}

bool store_may_reply(const struct store *store, uint64_t commit)
{
    const struct journal *journal = &store->journal;
    if (commit <= journal->settled) {
        return !journal_has_failed(journal, commit) &&
               (commit == 0 || !portion_awaits_copies(&store->portion));
    }
    if (store->config->commit != COMMIT_ASYNC || store->portion.is_shared || journal->is_failing ||
        pace_is_overrun(store)) {
        return false;
    }

    const struct commit *oldest = journal->busy ? &journal->flushing : &journal->filling;
    return journal->filling.bytes + journal->flushing.bytes <= ASYNC_BYTES_MAX &&
           store_steady(store) - oldest->began <= ASYNC_AGE_MAX;
}

uint64_t journal_commit_of(const struct store *store, const struct entry *entry)
{
    const struct segment *segment = ledger_segment(store, entry);
    if (segment == NULL || entry->offset < segment->durable_size) {
        return 0;
    }
    const struct journal *journal = &store->journal;
    return entry->offset < segment->closed_size ? journal->flushing.number
                                                : journal->filling.number;
}

uint64_t store_pending_commit(const struct store *store)
{
    const struct journal *journal = &store->journal;
    if (journal->filling.began != 0) {
        return journal->filling.number;
    }
    return journal->flushing.began != 0 ? journal->flushing.number : 0;
}

uint64_t journal_last_change(const struct store *store)
{
    const struct journal *journal = &store->journal;
    if (journal->filling.changes.count > 0) {
        return journal->filling.number;
    }
    return journal->flushing.changes.count > 0 ? journal->flushing.number : 0;
}
