#include "store/internal.h"

#include <inttypes.h>
#include <stdlib.h>

/* A slice has one more page for each two million entries, so that a large raid rests less often. */
#define PAGES_PER_SLICE_MIN 2
#define PAGES_PER_SLICE_MAX 8
#define ENTRIES_PER_FURTHER_PAGE (1U << 21)
#define POLL_DELAY (5 * MILLISECOND)

/* With memory short, this share of dead entries is worth a raid out of turn. */
#define DEAD_SHARE_WORTH_A_RAID 64
#define EARLY_RAID_GAP (200 * MILLISECOND)

const struct reap_limits *raider_limits(struct store *store)
{
    static const struct reap_limits none = {0};
    const struct store_listener *listener = &store->listener;
    return listener->limits == NULL ? &none : listener->limits(listener->context);
}

static struct hold_rule rule_of(struct store *store)
{
    return (struct hold_rule){
        .limits = raider_limits(store),
        .marks = &store->history.durable_marks,
        .dropped = store->history.dropped,
        .own_site = store->site,
        .own_name = store->site_name,
        .now = hybrid_clock_trusted(&store->clock),
        .eligible_age = store->config->tomb_raider_eligible_age_ns,
    };
}

static struct hold_subject subject_of(struct store *store, uint32_t number)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    struct hold_subject subject = {
        .cause = entry_kind(entry),
        .stamp = entry->stamp,
        .applied = entry->time,
        .group = ledger_group(&store->ledger, entry),
        .hides_copy = entry->copies > 0,
    };

    const struct known_truncation *known =
        entry->state == RECORD_TRUNCATION ? sweep_find_truncation(store, number) : NULL;
    if (known != NULL) {
        subject.reach = &known->truncation.filter;
        subject.hides_copy = sweep_truncation_is_needed(store, known);
    }
    return subject;
}

bool raider_check(struct store *store, uint32_t number,
                  bool (*visit)(void *context, const struct hold *hold), void *context)
{
    struct hold_rule rule = rule_of(store);
    struct hold_subject subject = subject_of(store, number);
    return hold_check(&rule, &subject, visit, context);
}

static bool stop_at_first(void *context, const struct hold *hold)
{
    (void)context;
    (void)hold;
    return false;
}

bool raider_would_hold(struct store *store, struct key_group group, uint64_t stamp)
{
    struct hold_rule rule = rule_of(store);
    struct hold_subject subject = {.cause = RECORD_DELETED, .stamp = stamp, .group = group};
    return hold_check(&rule, &subject, stop_at_first, NULL);
}

/* Leaves a note that a replica which lacks this delete can no longer get it by shipping. */
static void note_forgotten(struct store *store, const struct entry *entry,
                           const struct hold_subject *subject)
{
    struct history *history = &store->history;
    struct version version = ledger_version(&store->ledger, entry);
    history->reaped_through = MAX(history->reaped_through, subject->applied);
    history->reaped_stamp = MAX(history->reaped_stamp, version.stamp);
    history->state_changed = true;
    history->marks_changed = true;

    if (subject->reach == NULL) {
        marks_raise(&history->marks, subject->group, version.origin, MARK_FORGOTTEN, version.stamp);
        return;
    }
    struct mark mark = {.origin = version.origin, .stamps[MARK_FORGOTTEN] = version.stamp};
    marks_raise_all(&history->marks, &(struct key_filter){.blocked = history->dropped}, &mark);
}

/* The tombstone's key is still on disk, and is due for erasure from here on. */
static void remove_entry(struct store *store, uint32_t number, uint64_t now)
{
    defrag_stain(store, index_at(&store->ledger.index, number), now);
    ledger_remove(store, number);
}

static bool count_first_hold(void *context, const struct hold *hold)
{
    struct raid_report *report = context;
    report->held[hold->reason]++;
    return false;
}

static void raid_entry(struct store *store, const struct hold_rule *rule, uint32_t number)
{
    struct raid_report *report = &store->raider.report;
    const struct entry *entry = index_at(&store->ledger.index, number);
    bool is_durable = journal_commit_of(store, entry) == 0;
    if (entry->state != RECORD_TRUNCATION && entry->state != ENTRY_TRUNCATED_AWAY &&
        partitions_have(&store->history.dropped, digest_partition(&entry->digest))) {
        return;
    }
    if (!entry_is_tombstone(entry)) {
        if (entry->copies == 0 && is_durable) {
            remove_entry(store, number, rule->now);
        }
        return;
    }

    struct hold_subject subject = subject_of(store, number);
    bool is_held = hold_check(rule, &subject, count_first_hold, report);
    if (is_held && (report->oldest_held == 0 || subject.applied < report->oldest_held)) {
        report->oldest_held = subject.applied;
    }
    if (is_held || !is_durable) {
        return;
    }

    note_forgotten(store, entry, &subject);
    report->reaped++;
    store->stats.reaped++;
    if (subject.cause == RECORD_EXPUNGED && entry->copies > 0) {
        ledger_set_state(store, number, ENTRY_EXPUNGED_HIDDEN, entry->time);
    } else {
        remove_entry(store, number, rule->now);
    }
}

/* Returns whether the walk has reached the end. */
static bool walk_slice(struct store *store)
{
    struct raider *raider = &store->raider;
    const struct index *index = &store->ledger.index;
    struct hold_rule rule = rule_of(store);
    size_t pages =
        MIN(PAGES_PER_SLICE_MIN + index->count / ENTRIES_PER_FURTHER_PAGE, PAGES_PER_SLICE_MAX);

    for (size_t walked = 0; raider->next_page < index->pages.count; raider->next_page++) {
        if (index->pages.items[raider->next_page]->dead_count == 0) {
            continue;
        }
        if (walked++ == pages) {
            return false;
        }

        uint32_t first = (uint32_t)raider->next_page * INDEX_PAGE_ENTRIES;
        for (uint32_t number = first; number < MIN(first + INDEX_PAGE_ENTRIES, index->end);
             number++) {
            const struct entry *entry = index_at(index, number);
            if (entry->state != ENTRY_FREE && !entry_is_live(entry)) {
                raid_entry(store, &rule, number);
            }
        }
    }
    return true;
}

static void publish_report(struct store *store, bool was_asked_for)
{
    const struct raid_report *report = &store->raider.report;
    store->stats.last_raid = *report;
    store->stats.last_raid_at = store->env->wall_ns(store->env);
    store->stats.raids++;

    struct buffer reasons = {0};
    uint64_t held = 0;
    for (int reason = 0; reason < HOLD_REASON_COUNT; reason++) {
        if (report->held[reason] > 0) {
            buffer_printf(&reasons, "%s%s %" PRIu64, held == 0 ? ": " : ", ",
                          hold_reason_name(reason), report->held[reason]);
            held += report->held[reason];
        }
    }

    bool is_news = was_asked_for || report->reaped + held > 0;
    store_log(store, is_news ? LOG_INFO : LOG_DEBUG, "raid reaped %" PRIu64 ", held %" PRIu64 "%s",
              report->reaped, held, held > 0 ? (const char *)reasons.data : "");
    buffer_free(&reasons);
}

static void answer(struct raid_requests *requests, const struct raid_report *report,
                   const struct error *error)
{
    struct raid_requests taken = *requests;
    *requests = (struct raid_requests){0};
    for (size_t i = 0; i < taken.list.count; i++) {
        const struct raid_request *request = &taken.list.items[i];
        request->done(request->context, error == NULL ? report : NULL, error);
    }
    free(taken.list.items);
}

static void finish(struct store *store, const struct error *error)
{
    struct raider *raider = &store->raider;
    struct raid_report report = raider->report;
    raider->phase = RAID_IDLE;
    raider->last_raid_at = store_steady(store);
    if (error == NULL) {
        publish_report(store, raider->serving.list.count > 0);
    }
    answer(&raider->serving, &report, error);
    raider_poke(store);
}

/* A commit that fails takes nothing from the raid: its tombstones are just reaped again later. */
static void saved(void *context, const struct error *error)
{
    (void)error;
    finish(context, NULL);
}

static void begin(struct store *store, bool erase)
{
    struct raider *raider = &store->raider;
    raider->serving = raider->queued;
    raider->queued = (struct raid_requests){0};
    raider->erase = erase;
    for (size_t i = 0; i < raider->serving.list.count; i++) {
        raider->erase = raider->erase || raider->serving.list.items[i].erase;
    }

    raider->phase = RAID_SWEEPING;
    raider->began_ms = hybrid_clock_trusted(&store->clock) / MILLISECOND;
    raider->next_page = 0;
    raider->report = (struct raid_report){0};
    store_schedule(store, raider->timer, 0);
}

static void await_sweep(struct store *store)
{
    struct raider *raider = &store->raider;
    if (!sweep_is_current(store, raider->began_ms)) {
        store_schedule(store, raider->timer, POLL_DELAY);
        return;
    }

    raider->phase = raider->erase ? RAID_ERASING : RAID_WALKING;
    if (raider->erase) {
        raider->failures_before = store->rewrite.failures;
        defrag_erase_now(store);
        quarantine_erase_now(store);
    }
    store_schedule(store, raider->timer, 0);
}

static void await_erasure(struct store *store)
{
    struct raider *raider = &store->raider;
    if (store->rewrite.failures != raider->failures_before) {
        finish(store, &store->rewrite.last_failure);
    } else if (store->quarantine.error.code != ERROR_NONE) {
        finish(store, &store->quarantine.error);
    } else if (!defrag_is_erasing(store) && !quarantine_is_erasing(store)) {
        raider->phase = RAID_WALKING;
        store_schedule(store, raider->timer, 0);
    } else if (store->journal.is_failing) {
        finish(store, &store->journal.failure);
    }
}

static void walk(struct store *store)
{
    struct raider *raider = &store->raider;
    if (!walk_slice(store)) {
        store_schedule(store, raider->timer, store->config->tomb_raider_sleep_ns);
    } else if (raider->report.reaped == 0) {
        finish(store, NULL);
    } else {
        /* So that a restart finds what was reaped just as free to go. */
        raider->phase = RAID_SAVING;
        raider->waiter = (struct store_waiter){.done = saved, .context = store};
        store_await(store, &raider->waiter, journal_want_commit(store));
    }
}

static void timer_fired(void *context)
{
    struct store *store = context;
    switch (store->raider.phase) {
    case RAID_IDLE:
        if (store->raider.queued.list.count > 0) {
            begin(store, false);
        }
        break;
    case RAID_SWEEPING:
        await_sweep(store);
        break;
    case RAID_ERASING:
        await_erasure(store);
        break;
    case RAID_WALKING:
        walk(store);
        break;
    case RAID_SAVING:
        break;
    }
}

void raider_poke(struct store *store)
{
    if (store->raider.phase == RAID_IDLE || store->raider.phase == RAID_ERASING) {
        store_schedule(store, store->raider.timer, 0);
    }
}

void store_raid(struct store *store, bool erase,
                void (*done)(void *context, const struct raid_report *report,
                             const struct error *error),
                void *context)
{
    LIST_PUSH(store->raider.queued.list, (struct raid_request){erase, done, context});
    raider_poke(store);
}

void raider_upkeep(struct store *store)
{
    const struct ledger *ledger = &store->ledger;
    uint64_t rested = store_steady(store) - store->raider.last_raid_at;
    bool frees_memory =
        space_memory_is_tight(store) && rested >= EARLY_RAID_GAP &&
        ledger->index.count - ledger->live > ledger->index.count / DEAD_SHARE_WORTH_A_RAID;

    if (store->raider.phase == RAID_ERASING) {
        raider_poke(store);
    } else if (store->raider.phase == RAID_IDLE &&
               (frees_memory || rested >= store->config->tomb_raider_period_ns)) {
        begin(store, frees_memory);
    }
}

void raider_start(struct store *store)
{
    struct raider *raider = &store->raider;
    raider->timer = store->env->timer_new(store->env, timer_fired, store);
    raider->last_raid_at = store_steady(store);
    while (!walk_slice(store)) {
    }
    publish_report(store, false);
}

void raider_stop(struct store *store)
{
    struct error error;
    error_set(&error, ERROR_BUSY, "the node is stopping");
    store_cancel_wait(&store->raider.waiter);
    answer(&store->raider.serving, NULL, &error);
    while (store->raider.queued.list.count > 0) {
        answer(&store->raider.queued, NULL, &error);
    }
}
