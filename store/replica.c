#include "store/internal.h"
#include "store/rules.h"

/* Leaves room for this node's own starts. */
#define FOREIGN_ORIGINS_MAX (ORIGINS_MAX - ORIGINS_MAX / 8)

void store_listen(struct store *store, const struct store_listener *listener)
{
    if (listener == NULL && store->listener.save != NULL) {
        store->history.annex.size = 0;
        store->listener.save(store->listener.context, &store->history.annex);
    }
    store->listener = listener == NULL ? (struct store_listener){0} : *listener;
}

void store_set_destinations(struct store *store, bool has_peers, bool has_feeds)
{
    /* A clock that had no witness is trusted up to this moment. */
    hybrid_clock_trusted(&store->clock);
    store->clock.has_witness = has_peers;
    store->has_peers = has_peers;
    store->has_feeds = has_feeds;
}

struct slice store_annex(const struct store *store)
{
    return buffer_slice(&store->history.annex);
}

uint64_t store_save_annex(struct store *store)
{
    store->history.state_changed = true;
    return journal_want_commit(store);
}

void store_heartbeat(struct store *store)
{
    if (!store->journal.broken) {
        hybrid_clock_tick_trusted(&store->clock);
        journal_want_commit(store);
    }
}

struct store_history store_history(const struct store *store)
{
    const struct history *history = &store->history;
    return (struct store_history){
        .origin = history->origin,
        .born = history->born,
        .ancestors = history->ancestors.items,
        .ancestor_count = history->ancestors.count,
        .durable_clock = history->durable_clock,
        .durable_marks = &history->durable_marks,
        .reaped_through = history->reaped_through,
        .late_write_at = history->late_write_at,
        .live_records = store->ledger.live,
        .entries = store->ledger.index.count,
        .is_truncating = store->sweep.unswept_count > 0 || store->ledger.truncated_unnoticed > 0,
        .noticed_before_ms = store->ledger.unnoticed > 0   ? 0
                             : store->ledger.expiring == 0 ? UINT64_MAX
                                                           : store->ledger.soonest_expiry_ms,
    };
}

struct ancestor store_durable_point(const struct store *store)
{
    const struct history *history = &store->history;
    if (history->durable_clock >= history->born) {
        return (struct ancestor){history->origin, history->durable_clock};
    }

    struct ancestor point = {0};
    for (size_t i = 0; i < history->ancestors.count; i++) {
        point = history->ancestors.items[i].until <= history->durable_clock
                    ? history->ancestors.items[i]
                    : point;
    }
    return point;
}

bool store_descends_from(const struct store *store, struct ancestor point)
{
    const struct history *history = &store->history;
    bool descends = point.origin == history->origin;
    for (size_t i = 0; i < history->ancestors.count; i++) {
        const struct ancestor *ancestor = &history->ancestors.items[i];
        descends = descends || (ancestor->origin == point.origin && ancestor->until >= point.until);
    }
    return descends;
}

/* False for an entry that only counts copies. A truncated record counts as live until it is swept,
 * since the truncation may not be durable. */
static bool describe(const struct store *store, const struct entry *entry, uint32_t number,
                     struct store_item *item)
{
    if (entry->state == ENTRY_FREE || entry->state == ENTRY_TRUNCATED_AWAY) {
        return false;
    }
    *item = (struct store_item){
        .digest = &entry->digest,
        .version = ledger_version(&store->ledger, entry),
        .kind = entry_kind(entry),
        .group = ledger_group(&store->ledger, entry),
        .lost = entry->state == ENTRY_LOST,
        .slot = number,
        .died = entry_is_live(entry) || entry_lacks_notice(entry) ? 0 : entry->time,
        .place = ledger_place_of(store, entry),
        .size = entry->size,
    };
    return true;
}

bool store_find_item(struct store *store, const struct digest *digest, struct store_item *item)
{
    uint32_t number = index_find(&store->ledger.index, digest);
    return number != 0 && describe(store, index_at(&store->ledger.index, number), number, item);
}

enum store_result store_next_item(struct store *store, uint64_t *cursor, struct store_item *item)
{
    if (*cursor >= store->ledger.index.end) {
        return STORE_FAILED;
    }
    uint32_t number = (uint32_t)(*cursor)++;
    return describe(store, index_at(&store->ledger.index, number), number, item) ? STORE_OK
                                                                                 : STORE_ABSENT;
}

struct visiting {
    struct store *store;
    void (*visit)(void *context, const struct store_item *item);
    void *context;
};

static void visit_entry(void *context, const struct entry *entry)
{
    struct visiting *visiting = context;
    struct store_item item;
    if (describe(visiting->store, entry, 0, &item)) {
        visiting->visit(visiting->context, &item);
    }
}

void store_visit_range(struct store *store, struct digest_range range,
                       void (*visit)(void *context, const struct store_item *item), void *context)
{
    struct visiting visiting = {store, visit, context};
    index_visit_range(&store->ledger.index, range, visit_entry, &visiting);
}

static bool is_at(const struct index *index, uint32_t slot, const struct digest *digest)
{
    return slot < index->end && index_at(index, slot)->state != ENTRY_FREE &&
           digest_equal(&index_at(index, slot)->digest, digest);
}

enum store_result store_read_any(struct store *store, const struct digest *digest, uint32_t slot,
                                 struct store_access *access, struct record *record)
{
    const struct index *index = &store->ledger.index;
    uint32_t number = is_at(index, slot, digest) ? slot : index_find(index, digest);
    const struct entry *entry = number == 0 ? NULL : index_at(&store->ledger.index, number);
    if (entry == NULL || entry->state == ENTRY_TRUNCATED_AWAY || entry->state == ENTRY_LOST) {
        return STORE_ABSENT;
    }

    struct frame frame;
    access->commit = MAX(access->commit, journal_commit_of(store, entry));
    enum store_result result = load_frame(store, number, access, &frame);
    if (result != STORE_OK) {
        return result;
    }
    load_as_entry(entry, &frame);
    *record = frame.record;
    return frame.flags == 0 ? STORE_OK : STORE_ABSENT;
}

uint64_t store_hear_clock(struct store *store, uint64_t peer_wall)
{
    hybrid_clock_hear(&store->clock, peer_wall);
    return hybrid_clock_horizon(&store->clock);
}

bool store_expect(struct store *store, const struct key_filter *filter, const struct marks *cut,
                  size_t origin_count)
{
    if (!marks_have_room(&store->history.marks, filter, cut, origin_count)) {
        return false;
    }
    marks_split(&store->history.marks, filter);
    return true;
}

enum verdict {
    VERDICT_KEEP,
    VERDICT_FENCED,
    VERDICT_LOSES,
    VERDICT_KNOWN,
};

/* A site's generations begin again once it has reaped a delete, so between two of its own writes
 * only time tells. */
static int compare_with_entry(const struct store *store, const struct record *record,
                              const struct entry *entry)
{
    struct version held = ledger_version(&store->ledger, entry);
    if (store->config->conflict_policy == CONFLICT_GENERATION && record->generation != 0 &&
        origin_site(record->version.origin) != origin_site(held.origin) &&
        record->generation != entry->generation && entry_kind(entry) != RECORD_TRUNCATED &&
        entry_kind(entry) != RECORD_EXPUNGED) {
        return record->generation < entry->generation ? -1 : 1;
    }
    return version_compare(record->version, held);
}

/* The fence: what the marks cover is here already, or was here and has been deleted. The exceptions
 * can only remove a record, or mend one. */
static enum verdict judge(const struct store *store, uint32_t number, const struct record *record,
                          bool covered)
{
    covered =
        RULE_HOLDS(RULE_FENCE) && (covered || record->version.origin == store->history.origin);
    if (number == 0) {
        return covered ? VERDICT_FENCED : VERDICT_KEEP;
    }

    const struct entry *entry = index_at(&store->ledger.index, number);
    int order = compare_with_entry(store, record, entry);
    bool is_live = record_is_live(record->kind);
    if (order >= 0 && entry_is_live(entry) && (!is_live || entry->state == ENTRY_LOST)) {
        return VERDICT_KEEP;
    }
    if (order <= 0) {
        return order == 0 || covered ? VERDICT_KNOWN : VERDICT_LOSES;
    }
    return covered ? VERDICT_FENCED : VERDICT_KEEP;
}

bool store_wants(struct store *store, const struct digest *digest, struct slice set,
                 enum record_kind kind, struct version version)
{
    struct key_group group = {set, digest_partition(digest)};
    bool covered = marks_cover(&store->history.marks, group, kind, version);
    struct record record = {.kind = kind, .version = version};
    return judge(store, index_find(&store->ledger.index, digest), &record, covered) == VERDICT_KEEP;
}

static bool has_room_for(struct store *store, const struct record *record, struct error *error)
{
    if (store->ledger.origins.count >= FOREIGN_ORIGINS_MAX) {
        return error_set(error, ERROR_FULL, "the records here come from too many starts of nodes");
    }
    if (!record_is_live(record->kind)) {
        return journal_can_append(store, 0, error);
    }
    struct store_key key = {.text = record->key};
    return store_would_put(store, &key, record, error);
}

static uint32_t keep(struct store *store, uint32_t number, const struct digest *digest,
                     const struct record *record)
{
    hybrid_clock_observe(&store->clock, record->version.stamp);
    struct frame frame = {.record = *record, .applied = hybrid_clock_tick(&store->clock)};
    bool keeps_version = record->kind == RECORD_SUBTRACTED;
    return journal_append(store, number, digest, &frame,
                          keeps_version ? APPEND_REPLACEMENT : APPEND_CHANGE);
}

static bool apply_truncation(struct store *store, const struct record *record,
                             const struct digest *digest, struct error *error)
{
    struct truncation truncation;
    if (!truncation_decode(&truncation, record->key)) {
        return error_set(error, ERROR_INVALID, "a truncation is malformed");
    }

    struct version version = record->version;
    uint32_t number = index_find(&store->ledger.index, digest);
    bool covered = version.stamp <= marks_least(&store->history.marks, &truncation.filter,
                                                version.origin, MARK_CHANGES);
    bool ok = truncation.cutoff <= version.stamp
                  ? has_room_for(store, record, error)
                  : error_set(error, ERROR_INVALID, "a truncation's cutoff is in its future");
    if (!ok || judge(store, number, record, covered) != VERDICT_KEEP) {
        truncation_free(&truncation);
        return ok;
    }

    number = keep(store, number, digest, record);
    sweep_add_truncation(store, number, &truncation, store->journal.filling.number);
    return true;
}

/* The writer may have deleted the record and made it again since the version that is here. */
static void stain_if_delete_was_missed(struct store *store, uint32_t number,
                                       const struct record *record)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    if (record->generation != entry->generation + 1 || entry->time != 0 ||
        store->sweep.unswept_count > 0) {
        defrag_stain(store, entry, hybrid_clock_trusted(&store->clock));
    }
}

static void note_if_late(struct store *store, const struct record *record)
{
    if (record_is_live(record->kind) && record->version.stamp <= store->history.reaped_stamp) {
        store->history.late_write_at = store->clock.last;
        store->history.late_write = record->version;
        store->history.state_changed = true;
        store->stats.late_writes++;
    }
}

/* A peer's reconcile compares only what the marks cover, so a late write that came ahead of its cut
 * is announced again. */
static void note_if_late_write_is_covered(struct store *store, const struct marks *cut)
{
    struct history *history = &store->history;
    struct version late = history->late_write;
    for (struct mark_walk walk = {0}; late.origin != 0 && marks_next(cut, &walk);) {
        if (mark_row_get(walk.row, late.origin, MARK_WRITES) >= late.stamp) {
            history->late_write_at = hybrid_clock_tick(&store->clock);
            history->late_write = (struct version){0};
            history->state_changed = true;
            return;
        }
    }
}

bool store_apply(struct store *store, const struct record *record, const struct digest *digest,
                 struct error *error)
{
    if (record->kind == RECORD_TRUNCATION) {
        return apply_truncation(store, record, digest, error);
    }

    struct history *history = &store->history;
    struct key_group group = {key_set(record->key), digest_partition(digest)};
    struct version version = record->version;
    uint32_t number = index_find(&store->ledger.index, digest);
    bool covered = marks_cover(&history->marks, group, record->kind, version);
    enum verdict verdict = judge(store, number, record, covered);
    store->stats.fenced += verdict == VERDICT_FENCED ? 1 : 0;
    store->stats.conflicts += verdict == VERDICT_LOSES ? 1 : 0;
    if (!covered && marks_raise(&history->marks, group, version.origin, MARK_SEEN, version.stamp)) {
        history->marks_changed = true;
    }
    if (verdict != VERDICT_KEEP) {
        return true;
    }

    /* A truncated write still beats what is here, which the truncation may not reach. */
    struct record kept = *record;
    if (record_is_live(record->kind) && sweep_is_truncated(store, group, version)) {
        kept = (struct record){RECORD_TRUNCATED, record->key, {0}, version, record->generation, 0};
    }
    if (!has_room_for(store, &kept, error)) {
        return false;
    }

    if (number != 0) {
        stain_if_delete_was_missed(store, number, &kept);
    }
    keep(store, number, digest, &kept);
    if (number == 0) {
        note_if_late(store, &kept);
    }
    return true;
}

bool store_merge_marks(struct store *store, const struct marks *marks, bool by_reconcile,
                       struct error *error)
{
    struct history *history = &store->history;
    if (!journal_can_append(store, 0, error)) {
        return false;
    }

    hybrid_clock_observe(&store->clock, marks_newest(marks));
    if (by_reconcile && marks_skip_deletes(&history->marks, marks)) {
        history->reaped_through = hybrid_clock_tick(&store->clock);
        /* This node's own writes that are still on their way may be older than those deletes. */
        history->late_write_at = history->reaped_through;
        history->state_changed = true;
    }
    note_if_late_write_is_covered(store, marks);
    marks_merge(&history->marks, marks);
    history->marks_changed = true;
    journal_want_commit(store);
    return true;
}

void store_extend_marks(struct store *store, const struct key_filter *filter, uint64_t origin,
                        bool with_deletes, uint64_t through)
{
    struct history *history = &store->history;
    enum mark_kind kind = with_deletes ? MARK_CHANGES : MARK_WRITES;
    uint64_t reached = marks_least(&history->marks, filter, origin, kind);
    if (store->journal.broken || reached >= through) {
        return;
    }

    struct mark mark = {.origin = origin};
    mark.stamps[MARK_SEEN] = through;
    mark.stamps[MARK_WRITES] = through;
    mark.stamps[kind] = through;
    hybrid_clock_observe(&store->clock, through);
    marks_raise_all(&history->marks, filter, &mark);
    history->marks_changed = true;
}

static void begin_origin(struct store *store)
{
    history_begin(store);
    journal_want_commit(store);
    if (store->listener.disturbed != NULL) {
        store->listener.disturbed(store->listener.context);
    }
}

void store_renew_origin(struct store *store)
{
    struct history *history = &store->history;
    history_mark_own(history, history->origin, store->clock.last);
    LIST_PUSH(history->ancestors, (struct ancestor){history->origin, store->clock.last});
    begin_origin(store);
}

void store_withdraw_marks(struct store *store)
{
    history_withdraw(store);
    begin_origin(store);
}
