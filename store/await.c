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

void journal_call_waiters(struct store *store)
{
    struct journal *journal = &store->journal;
    bool holds = pace_holds_replies(store);
    struct store_waiter *due = NULL;
    for (struct store_waiter *waiter = journal->waiters, *next; waiter != NULL; waiter = next) {
        next = waiter->next;
        if (waiter->commit <= journal->settled && (!holds || waiter == &store->rewrite.waiter)) {
            store_cancel_wait(waiter);
            link_waiter(&due, waiter);
        }
    }

    while (due != NULL) {
        struct store_waiter *waiter = due;
        store_cancel_wait(waiter);
        waiter->done(waiter->context,
                     journal_has_failed(journal, waiter->commit) ? &journal->failure : NULL);
    }
}

void store_await(struct store *store, struct store_waiter *waiter, uint64_t commit)
{
    store_cancel_wait(waiter);
    waiter->commit = commit;
    link_waiter(&store->journal.waiters, waiter);
    if (commit <= store->journal.settled) {
        store_schedule(store, store->journal.timer, 0);
    }
}

bool store_may_reply(const struct store *store, uint64_t commit)
{
    const struct journal *journal = &store->journal;
    if (commit <= journal->settled) {
        return !journal_has_failed(journal, commit);
    }
    if (store->config->commit != COMMIT_ASYNC || journal->is_failing || pace_is_overrun(store)) {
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
