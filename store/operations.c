/* The operations of clients on records. */
#include "base/format.h"
#include "store/bins.h"
#include "store/internal.h"
#include "store/rules.h"

/* How many entries one call of store_scan looks at, for each digest that is asked for. */
#define SCAN_LOOKS_PER_DIGEST 16
#define SCAN_LOOKS_MIN 4096

static void depend_on(struct store_access *access, uint64_t commit)
{
    access->commit = MAX(access->commit, commit);
}

/* The kind that an entry has for a client now, which the sweep may not have noted yet. */
static enum record_kind present_kind(struct store *store, const struct entry *entry,
                                     struct store_access *access)
{
    depend_on(access, MIN(journal_commit_of(store, entry), journal_last_change(store)));
    if (portion_awaits_copies(&store->portion) && entry->stamp > store->portion.confirmed) {
        depend_on(access, store->journal.last_durable);
    }
    if (!entry_is_live(entry)) {
        return entry_kind(entry);
    }
    if (sweep_will_truncate(store, entry)) {
        bool is_durable = store->sweep.truncating_commit <= store->journal.settled;
        depend_on(access, is_durable ? 0 : store->sweep.truncating_commit);
        return RECORD_TRUNCATED;
    }
    if (entry->time == 0 || entry->time > store_now_ms(store)) {
        return entry_kind(entry);
    }

    /* So that it stays gone if the clock now steps back. */
    sweep_entry(store, index_find(&store->ledger.index, &entry->digest));
    return RECORD_EXPIRED;
}

/* Finds a key's entry and describes it. What a client may take for never written is not found. */
static uint32_t look_up(struct store *store, const struct digest *digest,
                        struct store_access *access, struct record *record, bool *found)
{
    uint32_t number = index_find(&store->ledger.index, digest);
    *found = false;
    if (number == 0) {
        return 0;
    }

    const struct entry *entry = index_at(&store->ledger.index, number);
    enum record_kind kind = present_kind(store, entry, access);
    *record = (struct record){
        .kind = kind,
        .version = ledger_version(&store->ledger, entry),
        .generation = entry->generation,
        .expires_at_ms = entry_is_live(entry) ? entry->time : 0,
    };
    *found = entry_is_live(entry) ? record->kind != RECORD_TRUNCATED : entry_is_tombstone(entry);
    return number;
}

static enum store_result stat_entry(struct store *store, const struct digest *digest,
                                    struct store_access *access, struct record *record,
                                    uint32_t *number)
{
    bool found;
    *number = look_up(store, digest, access, record, &found);
    if (!found) {
        return STORE_ABSENT;
    }
    if (record_is_live(record->kind) &&
        index_at(&store->ledger.index, *number)->state == ENTRY_LOST) {
        error_set(&access->error, ERROR_DAMAGED,
                  "the record was damaged on disk; write it again or delete it");
        return STORE_FAILED;
    }
    return STORE_OK;
}

enum store_result store_stat_any(struct store *store, const struct digest *digest,
                                 struct store_access *access, struct record *record)
{
    uint32_t number;
    return stat_entry(store, digest, access, record, &number);
}

enum store_result store_stat(struct store *store, const struct digest *digest,
                             struct store_access *access, struct record *record)
{
    enum store_result result = store_stat_any(store, digest, access, record);
    return result == STORE_OK && !record_is_live(record->kind) ? STORE_ABSENT : result;
}

enum store_result store_get(struct store *store, const struct digest *digest,
                            struct store_access *access, struct record *record)
{
    uint32_t number;
    enum store_result result = stat_entry(store, digest, access, record, &number);
    if (result != STORE_OK || !record_is_live(record->kind)) {
        return result == STORE_OK ? STORE_ABSENT : result;
    }

    struct frame frame;
    result = load_frame_to_keep(store, number, access, &frame);
    if (result == STORE_OK) {
        *record = frame.record;
    }
    return result;
}

bool store_would_put(struct store *store, const struct store_key *key, const struct record *record,
                     struct error *error)
{
    const struct namespace_config *config = store->config;
    if (key->text.size > KEY_SIZE_MAX) {
        return error_set(error, ERROR_TOO_LARGE, "the key has %zu bytes, and may have %d",
                         key->text.size, KEY_SIZE_MAX);
    }
    if (record->body.size > config->max_record_size &&
        bins_size(record) > config->max_record_size) {
        return error_set(error, ERROR_TOO_LARGE,
                         "the record is too large: it has %llu bytes, and the max-record-size of "
                         "namespace %s is %s",
                         (unsigned long long)bins_size(record), config->name,
                         format_size(config->max_record_size).text);
    }

    size_t size = FRAME_HEAD_SIZE_MAX + key->text.size + record->body.size;
    return journal_can_append(store, size, error) && space_admits(store, size, error);
}

/* Writes `record`, which has its stamp, as this node's change after `previous`. */
static uint32_t write_change(struct store *store, uint32_t number, const struct digest *digest,
                             uint32_t previous_generation, struct record *record,
                             struct store_access *access)
{
    record->generation = previous_generation == UINT32_MAX ? 1 : previous_generation + 1;
    record->version.origin = store->history.origin;

    struct frame frame = {.record = *record, .applied = record->version.stamp};
    number = journal_append(store, number, digest, &frame, APPEND_CHANGE);
    depend_on(access, store->journal.filling.number);
    return number;
}

enum store_result store_put(struct store *store, const struct store_key *key,
                            struct store_access *access, struct record *record)
{
    if (!store_would_put(store, key, record, &access->error)) {
        return STORE_FAILED;
    }

    struct record old;
    bool found;
    uint32_t number = look_up(store, &key->digest, access, &old, &found);
    if (number != 0 && !record_is_live(old.kind)) {
        /* It may have expired or been truncated without the sweep having seen it. */
        defrag_stain(store, index_at(&store->ledger.index, number),
                     hybrid_clock_trusted(&store->clock));
    }

    if (!portion_stamps(store, digest_partition(&key->digest), &record->version.stamp,
                        &access->error)) {
        return STORE_FAILED;
    }

    bool goes_on = found && old.kind != RECORD_EXPUNGED;
    record->key = key->text;
    write_change(store, number, &key->digest, goes_on ? old.generation : 0, record, access);
    return STORE_OK;
}

/* A record that only an unconfirmed clock hides would outlive a delete that wrote nothing. */
static bool is_only_hidden(struct store *store, uint32_t number)
{
    const struct entry *entry = index_at(&store->ledger.index, number);
    return entry_is_live(entry) && entry->time > hybrid_clock_trusted(&store->clock) / MILLISECOND;
}

/* Whether a key that is absent on this node of a cluster could show again. What ended its record
 * may be on no other copy, since a reply waits only for this start's own changes; or a former
 * master's last write may still be on its way. */
static bool is_absence_in_doubt(struct store *store, const struct store_key *key,
                                const struct record *ended, enum record_kind cause)
{
    const struct portion *portion = &store->portion;
    if (!portion->is_shared || !RULE_HOLDS(RULE_DOUBTFUL_DELETE)) {
        return false;
    }
    if (ended != NULL) {
        return ended->kind != cause || ended->version.origin != store->history.origin ||
               ended->version.stamp <= portion->stamp_floor;
    }

    struct key_group group = {key_set(key->text), digest_partition(&key->digest)};
    return partitions_have(&portion->service.doubtful, group.partition) ||
           raider_would_hold(store, group, portion->stamp_floor);
}

enum store_result store_delete(struct store *store, const struct store_key *key,
                               enum record_kind cause, struct store_access *access)
{
    /* Even for an absent key: a write of it that failed may still be on the disk. */
    if (!journal_can_append(store, FRAME_HEAD_SIZE_MAX + key->text.size, &access->error)) {
        return STORE_FAILED;
    }

    struct record old;
    bool found;
    uint32_t number = look_up(store, &key->digest, access, &old, &found);
    unsigned partition = digest_partition(&key->digest);
    bool was_live = found && record_is_live(old.kind);
    if (!was_live && !(found && is_only_hidden(store, number)) &&
        !is_absence_in_doubt(store, key, number != 0 ? &old : NULL, cause)) {
        return STORE_ABSENT;
    }

    struct record tombstone = {.kind = cause, .key = key->text};
    if (!portion_stamps(store, partition, &tombstone.version.stamp, &access->error)) {
        return STORE_FAILED;
    }
    write_change(store, number, &key->digest, found ? old.generation : 0, &tombstone, access);
    return was_live ? STORE_OK : STORE_ABSENT;
}

/* A truncation spares what came from a site that this one does not hear from. */
static void add_heard_sites(struct store *store, struct truncation *truncation)
{
    truncation_add_site(truncation, store->site);
    for (uint32_t number = 1; number < store->ledger.origins.all.count; number++) {
        truncation_add_site(truncation, origin_site(ledger_origin(&store->ledger, number)));
    }

    const struct marks *marks = &store->history.marks;
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        for (size_t i = 0; i < walk.row->marks.count; i++) {
            truncation_add_site(truncation, origin_site(walk.row->marks.items[i].origin));
        }
    }

    const struct reap_limits *limits = raider_limits(store);
    for (size_t i = 0; i < limits->writer_count; i++) {
        truncation_add_site(truncation, limits->writers[i].site);
    }
}

enum store_result store_truncate(struct store *store, const struct slice *set, uint64_t cutoff,
                                 struct store_access *access)
{
    struct error *error = &access->error;
    if (set != NULL && (set->size > SET_NAME_SIZE_MAX || key_set(*set).size > 0 ||
                        (set->size > 0 && set->data[0] == ':'))) {
        error_set(error, ERROR_INVALID, "a set's name has no ':', and at most %d bytes",
                  SET_NAME_SIZE_MAX);
        return STORE_FAILED;
    }

    const struct service *service = &store->portion.service;
    if (partitions_are_none(service->counted)) {
        return STORE_OK;
    }
    if (!partitions_contain(service->writable, service->counted)) {
        error_set(error, ERROR_BUSY, "some of this node's partitions take no writes now");
        return STORE_FAILED;
    }

    uint64_t now;
    if (!portion_stamps(store, partitions_first(service->counted), &now, error)) {
        return STORE_FAILED;
    }
    if (cutoff > now + MILLISECOND) {
        error_set(error, ERROR_INVALID, "the cutoff %s is in the future", format_time(cutoff).text);
        return STORE_FAILED;
    }
    if (!journal_can_append(store, TRUNCATION_KEY_SIZE_MAX, error)) {
        return STORE_FAILED;
    }

    struct truncation truncation = {.cutoff = cutoff == 0 ? now : MIN(cutoff, now)};
    if (set != NULL) {
        truncation.filter = KEY_FILTER_NONE;
        key_filter_add_name(&truncation.filter, *set);
    }
    key_filter_keep(&truncation.filter, service->counted);
    add_heard_sites(store, &truncation);

    struct buffer key = {0};
    truncation_encode(&truncation, &key);
    struct record record = {
        .kind = RECORD_TRUNCATION, .key = buffer_slice(&key), .version.stamp = now};
    struct digest digest = record_digest(&record);
    uint32_t number = index_find(&store->ledger.index, &digest);
    number = write_change(store, number, &digest, 0, &record, access);
    sweep_add_truncation(store, number, &truncation, store->journal.filling.number);
    buffer_free(&key);
    return STORE_OK;
}

static uint64_t count_by_walking(struct store *store, const struct slice *set,
                                 struct store_access *access)
{
    const struct ledger *ledger = &store->ledger;
    uint64_t count = 0;
    for (uint32_t number = 1; number < ledger->index.end; number++) {
        const struct entry *entry = index_at(&ledger->index, number);
        count += entry_is_live(entry) && portion_counts(&store->portion, entry) &&
                 record_is_live(present_kind(store, entry, access)) &&
                 (set == NULL || slice_equal(*set, ledger_set(ledger, entry)));
    }
    return count;
}

enum store_result store_count(struct store *store, const struct slice *set,
                              struct store_access *access, uint64_t *count)
{
    const struct ledger *ledger = &store->ledger;
    bool is_swept = store->sweep.unswept_count == 0;
    bool is_small = ledger->index.end <= SCAN_LOOKS_MIN;
    if (!is_swept && !is_small && !access->may_block && store->running) {
        sweep_is_current(store, 0);
        return STORE_COLD;
    }

    depend_on(access, journal_last_change(store));
    if (!is_swept || (set != NULL && store->portion.is_shared)) {
        *count = count_by_walking(store, set, access);
    } else if (set == NULL) {
        *count = store_count_partitions(store, store->portion.service.counted).records;
    } else {
        uint32_t number = names_find(&ledger->sets, *set);
        *count = number == 0 ? 0 : ledger->sets.all.items[number].live_records;
    }
    return STORE_OK;
}

uint64_t store_scan(struct store *store, uint64_t cursor, const struct slice *set,
                    struct store_access *access, struct digest *digests, size_t *count)
{
    const struct ledger *ledger = &store->ledger;
    size_t wanted = *count;
    uint64_t looks = MAX(SCAN_LOOKS_MIN, (uint64_t)wanted * SCAN_LOOKS_PER_DIGEST);
    depend_on(access, journal_last_change(store));

    *count = 0;
    for (cursor = MAX(cursor, 1); cursor < ledger->index.end; cursor++) {
        if (*count == wanted || looks-- == 0) {
            return cursor;
        }
        const struct entry *entry = index_at(&ledger->index, (uint32_t)cursor);
        if (entry_is_live(entry) && portion_counts(&store->portion, entry) &&
            (set == NULL || slice_equal(*set, ledger_set(ledger, entry))) &&
            record_is_live(present_kind(store, entry, access))) {
            digests[(*count)++] = entry->digest;
        }
    }
    return 0;
}

uint64_t store_random_cursor(struct store *store)
{
    return store->env->random(store->env) % MAX(store->ledger.index.end, 1);
}
