#include "shipper/comparison.h"

#include <stdlib.h>

#define RANGES_MAX 4096

/* A range with more records than this is not worth a list, whatever the sender has in it. */
#define LISTED_RECORDS_MAX 1024

struct summing {
    struct scope scope;
    struct fingerprint fingerprint;
};

struct answering {
    struct store *store;
    struct scope scope;
    struct records list;
    struct findings *findings;
    bool overrules_doubt;
    bool takes_all; /* its fence is unlikely to stop any of the sender's records */
};

bool scope_has(struct scope scope, const struct store_item *item)
{
    if (!record_is_live(item->kind) || !key_filter_passes(scope.filter, item->group)) {
        return false;
    }
    if (scope.marks == NULL) {
        return true;
    }

    /* Later writes are on their way through the log, and would only make every range differ. */
    const struct mark_row *row = marks_row(scope.marks, item->group);
    struct version version = item->version;
    return version.stamp <= mark_row_get(row, version.origin, MARK_SEEN) ||
           version.stamp <= mark_row_get(row, version.origin, MARK_WRITES);
}

static void add_to_sum(void *context, const struct store_item *item)
{
    struct summing *summing = context;
    if (key_filter_passes(summing->scope.filter, item->group)) {
        summing->fingerprint.items++;
    }
    if (!scope_has(summing->scope, item)) {
        return;
    }
    summing->fingerprint.has_lost |= item->lost;
    if (!item->lost) {
        uint64_t words[4] = {htole64(item->version.stamp), htole64(item->version.origin)};
        memcpy(&words[2], item->digest->bytes, DIGEST_SIZE);
        summing->fingerprint.sum += checksum(slice_of(words, sizeof words), 0);
        summing->fingerprint.records++;
    }
}

struct fingerprint fingerprint_of(struct store *store, struct scope scope,
                                  struct digest_range range)
{
    struct summing summing = {.scope = scope};
    store_visit_range(store, range, add_to_sum, &summing);
    return summing.fingerprint;
}

uint64_t range_encode(struct digest_range range)
{
    return UINT64_C(1) << range.bits | (range.bits == 0 ? 0 : range.start >> (64 - range.bits));
}

static struct digest_range range_decode(uint64_t code)
{
    unsigned bits = 63 - (unsigned)__builtin_clzll(code);
    return (struct digest_range){bits == 0 ? 0 : code << (64 - bits), bits};
}

void findings_free(struct findings *findings)
{
    free(findings->verdicts.items);
    free(findings->wanted.items);
    free(findings->only_here.items);
    *findings = (struct findings){0};
}

static int compare_keys(const void *left, const void *right)
{
    return memcmp(((const struct record *)left)->key.data, ((const struct record *)right)->key.data,
                  DIGEST_SIZE);
}

static bool read_list(struct answering *answering, const Ship__Records *message)
{
    if (!columns_read(message, &answering->list)) {
        return false;
    }
    const struct record *listed = answering->list.list.items;
    for (size_t i = 0; i < answering->list.list.count; i++) {
        if (listed[i].key.size != DIGEST_SIZE || listed[i].kind < RECORD_STRING ||
            listed[i].kind > RECORD_TRUNCATION ||
            (i > 0 && compare_keys(&listed[i - 1], &listed[i]) >= 0)) {
            return false;
        }
    }
    return true;
}

static const struct record *find_listed(const struct answering *answering,
                                        const struct digest *digest)
{
    struct record wanted = {.key = slice_of(digest->bytes, DIGEST_SIZE)};
    const struct records *list = &answering->list;
    return list->list.count == 0
               ? NULL
               : bsearch(&wanted, list->list.items, list->list.count, sizeof wanted, compare_keys);
}

/* Subtraction. The sender's marks say that it has had this version, deletes included. If it now
 * has neither that nor anything newer, the record was deleted, and the tombstone is gone. */
static void find_only_here(void *context, const struct store_item *item)
{
    struct answering *answering = context;
    struct scope scope = answering->scope;
    if (!scope_has(scope, item)) {
        return;
    }

    const struct record *listed = find_listed(answering, item->digest);
    bool is_gone;
    if (scope.marks == NULL) {
        is_gone = listed == NULL || !record_is_live(listed->kind);
    } else {
        is_gone = marks_cover(scope.marks, item->group, item->kind, item->version) &&
                  (listed == NULL || version_compare(listed->version, item->version) < 0);
    }
    bool is_certain = scope.marks == NULL || answering->overrules_doubt ||
                      marks_cover(scope.marks, item->group, RECORD_DELETED, item->version);
    if (is_gone && !is_certain) {
        answering->findings->doubtful++;
    } else if (is_gone) {
        LIST_PUSH(answering->findings->only_here,
                  (struct subtraction){*item->digest, item->version});
    }
}

static void weigh_listed(struct answering *answering, uint32_t place, const struct digest *digest)
{
    const struct record *listed = &answering->list.list.items[place];
    struct findings *findings = answering->findings;
    if (answering->scope.marks != NULL) {
        if (store_wants(answering->store, digest, listed->body, listed->kind, listed->version)) {
            LIST_PUSH(findings->wanted, place);
        }
        return;
    }

    struct store_item item;
    if (!record_is_live(listed->kind)) {
        return;
    }
    if (!store_find_item(answering->store, digest, &item) || !record_is_live(item.kind)) {
        findings->only_at_sender++;
    } else if (item.lost || version_compare(item.version, listed->version) != 0) {
        findings->different++;
    }
}

static void answer_list(struct answering *answering, struct digest_range range)
{
    store_visit_range(answering->store, range, find_only_here, answering);
    for (uint32_t place = 0; place < answering->list.list.count; place++) {
        struct digest digest;
        memcpy(digest.bytes, answering->list.list.items[place].key.data, DIGEST_SIZE);
        if (digest_range_contains(range, &digest)) {
            weigh_listed(answering, place, &digest);
        }
    }
}

static Ship__Verdict judge_fingerprint(struct answering *answering, struct digest_range range,
                                       uint64_t theirs)
{
    struct fingerprint mine = fingerprint_of(answering->store, answering->scope, range);

    /* Only a list shows whether the sender has deleted a record that is damaged here. */
    if (mine.sum == theirs && !mine.has_lost) {
        return SHIP__VERDICT__SAME;
    }
    if (mine.items == 0 && answering->takes_all) {
        return SHIP__VERDICT__EMPTY;
    }
    return mine.records > LISTED_RECORDS_MAX ? SHIP__VERDICT__TOO_WIDE : SHIP__VERDICT__DIFFERS;
}

static void answer_ranges(struct answering *answering, const Ship__Comparison *comparison)
{
    uint64_t entries = store_history(answering->store).entries;
    uint64_t visits = 0;
    for (size_t i = 0; i < comparison->n_ranges; i++) {
        struct digest_range range = range_decode(comparison->ranges[i]);
        uint64_t cost = range_visits(entries, range);
        Ship__Verdict verdict = SHIP__VERDICT__SAME;
        if (entries >> range.bits > COMPARISON_VISITS_MAX) {
            verdict = SHIP__VERDICT__TOO_WIDE;
        } else if (visits > 2 * COMPARISON_VISITS_MAX) {
            verdict = SHIP__VERDICT__LATER;
        } else if (comparison->list != NULL) {
            answer_list(answering, range);
            visits += cost + answering->list.list.count / LISTED_RECORDS_MAX;
        } else {
            verdict = judge_fingerprint(answering, range, comparison->fingerprints[i]);
            visits += cost;
        }
        LIST_PUSH(answering->findings->verdicts, verdict);
    }
}

static bool has_sound_ranges(const Ship__Comparison *comparison)
{
    for (size_t i = 0; i < comparison->n_ranges; i++) {
        if (comparison->ranges[i] == 0 || comparison->ranges[i] >> RANGE_BITS_MAX > 1) {
            return false;
        }
    }
    size_t fingerprints = comparison->list == NULL ? comparison->n_ranges : 0;
    return comparison->n_ranges <= RANGES_MAX && comparison->n_fingerprints == fingerprints;
}

bool comparison_answer(struct store *store, uint32_t sender, const struct key_filter *filter,
                       const Ship__Comparison *comparison, struct findings *findings)
{
    struct marks marks = {0};
    bool has_marks = comparison->mode != SHIP__MODE__VERIFY;
    struct answering answering = {store, {filter, has_marks ? &marks : NULL}, .findings = findings};
    answering.overrules_doubt = comparison->mode == SHIP__MODE__OVERRULE;
    answering.takes_all = !has_marks || marks_of_site(store_history(store).durable_marks, sender,
                                                      MARK_HELD_WRITES) == 0;

    bool ok = has_sound_ranges(comparison) && (unsigned)comparison->mode <= SHIP__MODE__OVERRULE &&
              (!has_marks || marks_decode(&marks, wire_slice(comparison->marks))) &&
              (comparison->list == NULL || read_list(&answering, comparison->list));
    if (ok) {
        answer_ranges(&answering, comparison);
    }
    marks_free(&marks);
    free(answering.list.list.items);
    return ok;
}
