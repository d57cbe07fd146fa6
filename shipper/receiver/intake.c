#include "shipper/receiver/intake.h"

#include "shipper/internal.h"
#include "shipper/receiver/answer.h"
#include "shipper/succession.h"
#include "store/rules.h"

/* A reconcile whose sender has gone silent stops holding tombstones after this. */
#define RECONCILE_SILENCE (3 * SECOND)

/* A record has gone here by a delete that the destinations' marks may cover already, so the log
 * would not ship it. A reconcile does, once the delete is durable. */
static void pass_repair_on(struct keyspace *keyspace)
{
    for (size_t i = 0; i < keyspace->streams.count; i++) {
        keyspace->streams.items[i]->standing.owes_reconcile = true;
    }
    keyspace->marks_settle_at = store_last_stamp(keyspace->store);
    store_save_annex(keyspace->store);
}

/* Whether a tombstone that the marks cover finds a live record. That record came late. */
static bool ends_late_record(struct store *store, const struct record *record,
                             const struct digest *digest)
{
    struct store_item item;
    return !record_is_live(record->kind) && record->kind != RECORD_TRUNCATION &&
           store_find_item(store, digest, &item) && record_is_live(item.kind) &&
           version_compare(record->version, item.version) >= 0 &&
           marks_cover(store_history(store).durable_marks, item.group, record->kind,
                       record->version);
}

static void subtracted(void *context, const struct error *error)
{
    struct reception *reception = context;
    reception->shipper->pending--;
    if (!reception->shipper->running) {
        answer_busy(reception, "the node is stopping");
        return;
    }

    pass_repair_on(reception->keyspace);
    if (error != NULL) {
        answer_error(reception, error);
    } else {
        answer_when_durable(reception);
    }
}

static void compare(struct reception *reception)
{
    struct keyspace *keyspace = reception->keyspace;
    const Ship__Comparison *comparison = reception->request->comparison;
    struct findings *findings = &reception->findings;
    if (!comparison_answer(keyspace->store, reception->sender->id, &reception->filter, comparison,
                           findings)) {
        error_set(&reception->problem, ERROR_DAMAGED, "a comparison is malformed");
        answer_refusal(reception, SHIP__REFUSAL__WRONG);
        return;
    }

    bool differs = comparison->list != NULL;
    for (size_t i = 0; i < findings->verdicts.count; i++) {
        differs = differs || findings->verdicts.items[i] != SHIP__VERDICT__SAME;
    }
    if (differs && comparison->mode != SHIP__MODE__VERIFY) {
        reception->sender->reconciles_until = shipper_steady(keyspace->shipper) + RECONCILE_SILENCE;
    }

    bool subtracts =
        comparison->mode == SHIP__MODE__SUBTRACT || comparison->mode == SHIP__MODE__OVERRULE;
    if (findings->only_here.count == 0 || !subtracts || !reception->request->ships_deletes ||
        !RULE_HOLDS(RULE_SUBTRACT)) {
        answer_when_durable(reception);
        return;
    }
    reception->shipper->pending++;
    store_subtract(keyspace->store, findings->only_here.items, findings->only_here.count,
                   reception->request->from_site, subtracted, reception);
}

/* A record that finds no room is refused alone, so that deletes still get through. */
static bool apply_records(struct reception *reception)
{
    struct store *store = reception->keyspace->store;
    size_t count = reception->records.list.count;
    struct error error;
    for (size_t i = 0; i < count; i++) {
        const struct record *record = &reception->records.list.items[i];
        if (i % STORE_PREFETCH_COUNT == 0) {
            store_prefetch(store, &reception->digests[i], count - i, STORE_PREFETCH_ENTRIES);
        }
        bool is_repair = ends_late_record(store, record, &reception->digests[i]);
        if (store_apply(store, record, &reception->digests[i], &error)) {
            if (is_repair) {
                pass_repair_on(reception->keyspace);
            }
            continue;
        }
        if (error.code != ERROR_FULL && error.code != ERROR_TOO_LARGE) {
            reception->problem = error;
            return false;
        }
        if (reception->refused_records.count == 0) {
            reception->problem = error;
            error_wrap(&reception->problem, "it refuses '%s'", slice_printable(record->key).text);
        }
        LIST_PUSH(reception->refused_records, (uint32_t)i);
    }
    reception->keyspace->received_records += count - reception->refused_records.count;
    return true;
}

/* Marks that crossed a link without deletes also cover the writes that were deleted before that
 * link. Where the writer has a path here with deletes, those writes may still come by it, and must
 * not meet the fence: they would then be taken for deleted everywhere. */
static void prefer_paths_with_deletes(struct reception *reception)
{
    const struct keyspace *keyspace = reception->keyspace;
    const struct key_filter all = {0};
    for (size_t i = 0; i < keyspace->sites.rows.count; i++) {
        const struct site *site = keyspace->sites.rows.items[i];
        if (site != reception->sender) {
            marks_require_deletes(&reception->cut, site->id,
                                  site == keyspace->own ? &all : &site->delete_reach);
        }
    }
}

static bool apply_marks(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    struct keyspace *keyspace = reception->keyspace;

    /* So that records are covered in the commit that stores them, unless they have overtaken
     * others. */
    bool is_in_order = request->own_through != 0 && reception->refused_records.count == 0 &&
                       tickets_follow(&keyspace->tickets, request->origin, request->follows,
                                      request->records != NULL ? request->id : 0);
    struct key_filter claimed = key_filter_of(partitions_not(reception->lazy));
    key_filter_narrow(&claimed, &reception->filter);
    store_extend_marks(keyspace->store, &claimed, request->origin, request->ships_deletes,
                       is_in_order ? request->own_through : request->own_acknowledged);
    key_filter_free(&claimed);

    if (request->cut.len == 0) {
        return true;
    }
    prefer_paths_with_deletes(reception);
    succession_protect(keyspace, &reception->cut);
    if (request->cut_is_in_doubt) {
        succession_inherit_doubt(keyspace, &reception->cut, reception->sender);
    }
    return store_merge_marks(keyspace->store, &reception->cut, request->cut_ends_reconcile,
                             &reception->problem);
}

void intake_serve(struct reception *reception)
{
    const Ship__Request *request = reception->request;
    if (request->is_repairing) {
        readiness_note_repair(reception->keyspace, reception->sender->id, request->records != NULL);
    }
    if (!request->is_repairing) {
        reception->sender->reconciles_until = 0;
    }

    size_t origin_count = 1 + (request->records == NULL ? 0 : request->records->n_origins);
    if (!store_expect(reception->keyspace->store, &reception->filter, &reception->cut,
                      origin_count)) {
        error_set(&reception->problem, ERROR_TOO_LARGE,
                  "the marks at %s would grow too large; name fewer sets in filters",
                  request->to_site);
        answer_refusal(reception, SHIP__REFUSAL__WRONG);
    } else if (!apply_records(reception) || !apply_marks(reception)) {
        answer_refusal(reception, SHIP__REFUSAL__NOT_NOW);
    } else if (request->comparison != NULL) {
        compare(reception);
    } else {
        answer_when_durable(reception);
    }
}
