/* The checks at the end of a history: the sites agree on the keys that flow between them. */
#include "tests/sim/sites/oracle.h"

struct comparison {
    const struct ledger *ledger;
    struct verdict *verdict;
    struct reach for_deletes; /* over the present links */
    int key;
    int from;
    int to;
};

static void object(const struct comparison *comparison, enum violation violation, int write)
{
    const struct ledger *ledger = comparison->ledger;

    if (ledger_was_expunged(ledger, write)) {
        comparison->verdict->excuses[EXCUSE_EXPUNGE]++;
        return;
    }
    finding_set(&comparison->verdict->finding, violation, "%s serves %s, but its destination %s %s",
                site_name(comparison->from),
                ledger_words(ledger, ledger->sites[comparison->from].serving[comparison->key]).text,
                site_name(comparison->to),
                ledger_words(ledger, ledger->sites[comparison->to].serving[comparison->key]).text);
}

/* The source serves a write, and the destination an older one or nothing. */
static void compare_missing(const struct comparison *comparison, int write)
{
    const struct ledger *ledger = comparison->ledger;

    if (ledger_may_be_dead(ledger, &ledger->ever, write, comparison->to)) {
        return;
    }
    if (ledger_is_below_damage(ledger, write)) {
        comparison->verdict->excuses[EXCUSE_KEY_LOST_TO_DAMAGE]++;
        return;
    }
    if ((ledger->operator_subtracted & BIT(comparison->to)) != 0) {
        comparison->verdict->excuses[EXCUSE_OPERATOR_CHOICE]++;
        return;
    }
    object(comparison, VIOLATION_UNDELIVERED, write);
}

/* A truncation may take a write away before it has replaced a record that the truncation spares. */
static bool was_truncated_before_shipping(const struct comparison *comparison)
{
    const struct ledger *ledger = comparison->ledger;
    int newest = ledger->sites[comparison->from].knowledge.newest[comparison->key].write;
    const struct site_notes *destination = &ledger->sites[comparison->to];
    const struct write *survivor = &ledger->writes[destination->serving[comparison->key]];

    return ledger->writes[newest].kind == WRITE_PUT && !destination->knowledge.has_held[newest] &&
           ledger_may_be_truncated(ledger, &ledger->ever, &ledger->writes[newest],
                                   comparison->from) &&
           (!ledger_may_be_truncated(ledger, &ledger->ever, survivor, comparison->from) ||
            !reach_has(&ledger->ever, comparison->key, survivor->site, comparison->from));
}

/* The limit, if any, by which a destination may serve a write whose end its source has seen. */
static enum excuse excuse_survivor(const struct comparison *comparison, int number)
{
    const struct ledger *ledger = comparison->ledger;
    const struct write *write = &ledger->writes[number];
    const struct site_notes *source = &ledger->sites[comparison->from];
    const struct site_notes *destination = &ledger->sites[comparison->to];

    if (ledger->plan->links[comparison->from][comparison->to].drops_deletes) {
        return EXCUSE_NO_DELETE_LINK;
    }
    if (source->knowledge.covered_since[number] != 0) {
        return EXCUSE_NONE;
    }

    /* The source has had no word of the write, so only its tombstone could have removed it. */
    if (was_truncated_before_shipping(comparison)) {
        return EXCUSE_SPARED_BY_TRUNCATION;
    }
    if (destination->setback != EXCUSE_NONE || write->was_restored) {
        return EXCUSE_NO_PEER_KNOWS_BETTER;
    }
    if ((source->retired & BIT(comparison->to)) != 0 || destination->retired != 0) {
        return EXCUSE_RETIRED_UNSEEN_WRITE;
    }
    if (ledger->has_gained_link || (write->late_by_new_path & BIT(comparison->to)) != 0 ||
        (destination->knowledge.heard_with_newest[write->key] & BIT(write->site)) == 0) {
        return EXCUSE_NEW_PATH;
    }
    return EXCUSE_NONE;
}

/* The destination serves a write, and the source an older one or nothing. */
static void compare_extra(const struct comparison *comparison, int write)
{
    const struct ledger *ledger = comparison->ledger;
    const struct knowledge *source = &ledger->sites[comparison->from].knowledge;

    if (ledger_compare(ledger, (struct standing){write, false}, source->newest[comparison->key]) >
        0) {
        return;
    }

    enum excuse excuse = excuse_survivor(comparison, write);
    if (excuse == EXCUSE_NONE) {
        object(comparison, VIOLATION_MISSED_DELETE, write);
    } else {
        comparison->verdict->excuses[excuse]++;
    }
}

static void compare_key(const struct comparison *comparison)
{
    const struct ledger *ledger = comparison->ledger;
    int key = comparison->key;
    struct standing here = {ledger->sites[comparison->from].serving[key], false};
    struct standing there = {ledger->sites[comparison->to].serving[key], false};
    int order = ledger_compare(ledger, here, there);

    if (order == 0) {
        return;
    }
    if (reach_has(&comparison->for_deletes, key, comparison->from, comparison->to) &&
        reach_has(&comparison->for_deletes, key, comparison->to, comparison->from)) {
        object(comparison, VIOLATION_SPLIT, order > 0 ? here.write : there.write);
    } else if (order > 0) {
        compare_missing(comparison, here.write);
    } else {
        compare_extra(comparison, there.write);
    }
}

/* A site that holds a write never drops it without a cause, and its destinations have it too. So
 * an acknowledged write is missing at its writer only if no site with a path there had it. */
static void count_lost_writes(const struct ledger *ledger, struct verdict *verdict)
{
    for (int number = NO_WRITE + 1; number < ledger->write_end; number++) {
        const struct write *write = &ledger->writes[number];
        const struct site_notes *notes = &ledger->sites[write->site];
        struct standing standing = {number, false};

        if (write->is_acknowledged && write->kind == WRITE_PUT && notes->setback != EXCUSE_NONE &&
            ledger_compare(ledger, standing, notes->knowledge.newest[write->key]) > 0 &&
            !ledger_may_be_dead(ledger, &ledger->ever, number, write->site)) {
            bool is_async = notes->setback == EXCUSE_ASYNC_WINDOW;
            verdict->excuses[is_async ? EXCUSE_ASYNC_WINDOW : EXCUSE_ONLY_COPY_LOST]++;
        }
    }
}

static void compare_link(struct comparison *comparison)
{
    unsigned sets = comparison->ledger->plan->links[comparison->from][comparison->to].sets;
    const struct site_notes *sites = comparison->ledger->sites;
    unsigned unheld = sites[comparison->from].unheld_keys | sites[comparison->to].unheld_keys;

    for (comparison->key = 0; comparison->key < KEY_COUNT; comparison->key++) {
        if ((sets & BIT(set_of_key(comparison->key))) != 0 &&
            (unheld & BIT(comparison->key)) == 0) {
            compare_key(comparison);
        }
    }
}

void oracle_compare_sites(const struct ledger *ledger, struct verdict *verdict)
{
    struct comparison comparison = {.ledger = ledger, .verdict = verdict};
    reach_extend(&comparison.for_deletes, ledger->plan, true);

    for (comparison.from = 0; comparison.from < ledger->plan->site_count; comparison.from++) {
        for (comparison.to = 0; comparison.to < ledger->plan->site_count; comparison.to++) {
            compare_link(&comparison);
        }
    }
    count_lost_writes(ledger, verdict);
}
