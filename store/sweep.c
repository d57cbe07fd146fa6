#include "store/internal.h"

#include <stdlib.h>

#define PAGES_PER_SLICE 4

void sweep_free(struct sweep *sweep)
{
    for (size_t i = 0; i < sweep->truncations.count; i++) {
        truncation_free(&sweep->truncations.items[i].truncation);
    }
    free(sweep->truncations.items);
    free(sweep->notices.round.items);
}

const struct known_truncation *sweep_find_truncation(const struct store *store, uint32_t number)
{
    for (size_t i = 0; i < store->sweep.truncations.count; i++) {
        if (store->sweep.truncations.items[i].number == number) {
            return &store->sweep.truncations.items[i];
        }
    }
    return NULL;
}

void sweep_add_truncation(struct store *store, uint32_t number, struct truncation *truncation,
                          uint64_t commit)
{
    struct sweep *sweep = &store->sweep;
    if (sweep_find_truncation(store, number) != NULL) {
        truncation_free(truncation);
        return;
    }

    struct known_truncation known = {*truncation, number, commit, TRUNCATION_WAITING};
    LIST_PUSH(sweep->truncations, known);
    sweep->unswept_count++;
    sweep->latest_cutoff = MAX(sweep->latest_cutoff, truncation->cutoff);
    sweep->truncating_commit = MAX(sweep->truncating_commit, commit);
}

void sweep_forget_truncation(struct store *store, uint32_t number)
{
    struct sweep *sweep = &store->sweep;
    const struct known_truncation *found = sweep_find_truncation(store, number);
    if (found == NULL) {
        return;
    }

    struct known_truncation *known = &sweep->truncations.items[found - sweep->truncations.items];
    sweep->unswept_count -= known->progress != TRUNCATION_SWEPT ? 1 : 0;
    truncation_free(&known->truncation);
    *known = sweep->truncations.items[--sweep->truncations.count];
}

static bool could_restore_truncated(const struct commit *commit, uint64_t cutoff)
{
    for (size_t i = 0; i < commit->undos.count; i++) {
        const struct entry *before = &commit->undos.items[i].before;
        if (before->state != ENTRY_FREE && before->stamp <= cutoff) {
            return true;
        }
    }
    return false;
}

bool sweep_truncation_is_needed(const struct store *store, const struct known_truncation *known)
{
    uint64_t cutoff = known->truncation.cutoff;
    return known->progress != TRUNCATION_SWEPT || store->ledger.truncated > 0 ||
           could_restore_truncated(&store->journal.filling, cutoff) ||
           could_restore_truncated(&store->journal.flushing, cutoff);
}

bool sweep_is_truncated(const struct store *store, struct key_group group, struct version version)
{
    const struct sweep *sweep = &store->sweep;
    for (size_t i = sweep->truncations.count; version.stamp <= sweep->latest_cutoff && i-- > 0;) {
        if (truncation_reaches(&sweep->truncations.items[i].truncation, group, version)) {
            return true;
        }
    }
    return false;
}

bool sweep_will_truncate(const struct store *store, const struct entry *entry)
{
    const struct ledger *ledger = &store->ledger;
    return store->sweep.unswept_count > 0 &&
           sweep_is_truncated(store, ledger_group(ledger, entry), ledger_version(ledger, entry));
}

static bool reaches_every_copy(const struct store *store, const struct truncation *truncation)
{
    for (uint32_t number = 1; number < store->ledger.origins.all.count; number++) {
        if (!truncation_has_site(truncation, origin_site(ledger_origin(&store->ledger, number)))) {
            return false;
        }
    }
    return true;
}

static bool reaches_every_other_site(const struct store *store, const struct truncation *truncation,
                                     struct key_group group)
{
    const struct mark_row *row = marks_row(&store->history.marks, group);
    for (size_t i = 0; i < row->marks.count; i++) {
        uint32_t site = origin_site(row->marks.items[i].origin);
        if (site != store->site && !truncation_has_site(truncation, site)) {
            return false;
        }
    }
    return true;
}

static void truncate_entry(struct store *store, uint32_t number)
{
    const struct ledger *ledger = &store->ledger;
    const struct entry *entry = index_at(&ledger->index, number);
    struct sweep *sweep = &store->sweep;
    for (size_t i = sweep->truncations.count; entry->stamp <= sweep->latest_cutoff && i-- > 0;) {
        const struct known_truncation *known = &sweep->truncations.items[i];
        if (known->progress == TRUNCATION_SWEPT || known->commit > store->journal.settled ||
            !truncation_reaches(&known->truncation, ledger_group(ledger, entry),
                                ledger_version(ledger, entry))) {
            continue;
        }

        /* An older version from a site that the truncation spares may be on the disk, or on its
         * way. Against that the record needs a tombstone of its own, as it does for a feed. */
        bool hides_all =
            !store->has_feeds &&
            (entry->copies == 1 || reaches_every_copy(store, &known->truncation)) &&
            reaches_every_other_site(store, &known->truncation, ledger_group(ledger, entry));
        uint64_t applied = index_at(&ledger->index, known->number)->time;
        defrag_stain(store, entry, MIN(applied, hybrid_clock_trusted(&store->clock)));
        ledger_set_state(store, number, hides_all ? ENTRY_TRUNCATED_AWAY : ENTRY_TRUNCATED_VALUE,
                         applied);
        return;
    }
}

void sweep_expire(struct store *store, uint32_t number, uint64_t time)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    defrag_stain(store, entry, MAX(entry->time * MILLISECOND, entry->stamp));
    ledger_set_state(store, number, ENTRY_EXPIRED_VALUE, time);
}

static void expire_if_due(struct store *store, uint32_t number, uint64_t now_ms)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    if (entry_is_live(entry) && entry->time != 0 && entry->time <= now_ms) {
        sweep_expire(store, number, hybrid_clock_tick_trusted(&store->clock));
        store->stats.expired++;
    }
}

void sweep_entry(struct store *store, uint32_t number)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    if (store->sweep.unswept_count > 0 && entry_is_live(entry)) {
        truncate_entry(store, number);
    }
    if (entry_is_live(entry) && entry->time != 0) {
        expire_if_due(store, number, hybrid_clock_trusted(&store->clock) / MILLISECOND);
    }
}

static void sweep_page(struct store *store, size_t page_number, uint64_t now_ms)
{
    struct index_page *page = store->ledger.index.pages.items[page_number];
    uint32_t first = (uint32_t)page_number * INDEX_PAGE_ENTRIES;
    uint32_t end = MIN(first + INDEX_PAGE_ENTRIES, store->ledger.index.end);
    uint64_t soonest = UINT64_MAX;

    for (uint32_t number = first; number < end; number++) {
        const struct entry *entry = &page->entries[number - first];
        if (store->sweep.truncating && entry_is_live(entry)) {
            truncate_entry(store, number);
        }
        expire_if_due(store, number, now_ms);
        if (entry_is_live(entry) && entry->time != 0) {
            soonest = MIN(soonest, entry->time);
        }
    }
    page->soonest_expiry_ms = soonest;
}

static void begin_pass(struct store *store)
{
    struct sweep *sweep = &store->sweep;
    sweep->under_way = true;
    sweep->truncating = false;
    sweep->next_page = 0;
    for (size_t i = 0; sweep->unswept_count > 0 && i < sweep->truncations.count; i++) {
        struct known_truncation *known = &sweep->truncations.items[i];
        if (known->progress != TRUNCATION_SWEPT && known->commit <= store->journal.settled) {
            known->progress = TRUNCATION_SWEEPING;
            sweep->truncating = true;
        }
    }
}

static void end_pass(struct store *store)
{
    struct sweep *sweep = &store->sweep;
    sweep->under_way = false;
    for (size_t i = 0; sweep->truncating && i < sweep->truncations.count; i++) {
        if (sweep->truncations.items[i].progress == TRUNCATION_SWEEPING) {
            sweep->truncations.items[i].progress = TRUNCATION_SWEPT;
            sweep->unswept_count--;
        }
    }

    struct ledger *ledger = &store->ledger;
    ledger->soonest_expiry_ms = UINT64_MAX;
    for (size_t i = 0; i < ledger->index.pages.count; i++) {
        ledger->soonest_expiry_ms =
            MIN(ledger->soonest_expiry_ms, ledger->index.pages.items[i]->soonest_expiry_ms);
    }
}

static void sweep_slice(struct store *store)
{
    struct sweep *sweep = &store->sweep;
    const struct index *index = &store->ledger.index;
    uint64_t now_ms = hybrid_clock_trusted(&store->clock) / MILLISECOND;
    for (size_t swept = 0; swept < PAGES_PER_SLICE; sweep->next_page++) {
        if (sweep->next_page >= index->pages.count) {
            end_pass(store);
            return;
        }
        if (sweep->truncating ||
            index->pages.items[sweep->next_page]->soonest_expiry_ms <= now_ms) {
            sweep_page(store, sweep->next_page, now_ms);
            swept++;
        }
    }
}

static void timer_fired(void *context)
{
    struct store *store = context;
    if (store->sweep.under_way) {
        sweep_slice(store);
    }
    if (store->sweep.under_way) {
        store_schedule(store, store->sweep.timer, 0);
    } else {
        notice_upkeep(store);
    }
}

bool sweep_is_current(struct store *store, uint64_t expired_by_ms)
{
    const struct ledger *ledger = &store->ledger;
    if (store->sweep.unswept_count == 0 &&
        (ledger->expiring == 0 || ledger->soonest_expiry_ms > expired_by_ms)) {
        return true;
    }
    if (!store->sweep.under_way) {
        begin_pass(store);
        store_schedule(store, store->sweep.timer, 0);
    }
    return false;
}

void sweep_upkeep(struct store *store)
{
    sweep_is_current(store, hybrid_clock_trusted(&store->clock) / MILLISECOND);
    notice_upkeep(store);
}

void sweep_again(struct store *store)
{
    struct sweep *sweep = &store->sweep;
    for (size_t i = 0; i < sweep->truncations.count; i++) {
        sweep->truncations.items[i].progress = TRUNCATION_WAITING;
    }
    sweep->unswept_count = sweep->truncations.count;
    sweep->truncating_commit = 0;
    sweep->under_way = false;
}

void sweep_now(struct store *store)
{
    begin_pass(store);
    while (store->sweep.under_way) {
        sweep_slice(store);
    }
}

void sweep_start(struct store *store)
{
    store->sweep.timer = store->env->timer_new(store->env, timer_fired, store);
}
