/* The checks that run all along: a node never goes back to a version, and a record never goes
 * without a cause. */
#include "tests/sim/sites/oracle.h"

#include "base/hash.h"

/* Whether a site has stopped waiting for the writer of a write, or for a site on its way. */
static bool has_given_up_on(const struct ledger *ledger, int site, const struct write *write)
{
    return (ledger->sites[site].retired & ledger_downstream(ledger, write->site)) != 0;
}

/* An expiry writes nothing, so after a restart it may rest on a clock that no peer confirmed. */
static bool has_unexpired(const struct ledger *ledger, int site, int number)
{
    const struct write *write = &ledger->writes[number];
    const struct site_notes *notes = &ledger->sites[site];

    return write->expires_at_ms != 0 && write->expires_at_ms <= ledger->latest_clock_ms &&
           notes->knowledge.newest[write->key].write == number && notes->started_at != 0 &&
           notes->clock_set_back_at > write->written_at;
}

/* Whether a write may come from a site whose path here was not known yet. That is its writer, or,
 * once the writer has lost it, any site that has a copy. */
static bool may_come_by_unknown_path(const struct ledger *ledger, int site, int number)
{
    const struct write *write = &ledger->writes[number];
    unsigned senders = BIT(write->site);
    for (int holder = 0; holder < ledger->plan->site_count; holder++) {
        if (ledger->sites[write->site].setback != EXCUSE_NONE &&
            ledger->sites[holder].knowledge.has_held[number] &&
            reach_has(&ledger->ever, write->key, holder, site)) {
            senders |= BIT(holder);
        }
    }
    return (senders & ~ledger->sites[site].knowledge.heard_with_newest[write->key]) != 0;
}

/* The limit, if any, by which a site may serve a write below the newest that it has held. */
static enum excuse excuse_return(const struct ledger *ledger, int site, int number)
{
    const struct write *write = &ledger->writes[number];
    const struct knowledge *knowledge = &ledger->sites[site].knowledge;
    const struct write *newest = &ledger->writes[knowledge->newest[write->key].write];
    bool has_held = knowledge->has_held[number];

    if (ledger_was_expunged(ledger, number)) {
        return EXCUSE_EXPUNGE;
    }
    if ((ledger->operator_refilled & BIT(site)) != 0) {
        return EXCUSE_OPERATOR_CHOICE;
    }
    if (has_unexpired(ledger, site, number)) {
        return EXCUSE_CLOCK_SET_BACK;
    }
    if (knowledge->covered_since[number] != 0) {
        return EXCUSE_NONE;
    }
    if (has_given_up_on(ledger, site, write)) {
        return has_held ? EXCUSE_RETIRED_LAST_MOMENTS : EXCUSE_RETIRED_UNSEEN_WRITE;
    }
    if (has_held) {
        return EXCUSE_NONE;
    }

    if (may_come_by_unknown_path(ledger, site, number)) {
        return EXCUSE_NEW_PATH;
    }
    /* A clock goes back only with the data that held its last reading. */
    if (write->written_at > newest->written_at &&
        ledger->sites[write->site].setback != EXCUSE_NONE) {
        return EXCUSE_SLOW_CLOCK;
    }
    return write->was_restored ? EXCUSE_NO_PEER_KNOWS_BETTER : EXCUSE_NONE;
}

static void judge_return(struct ledger *ledger, int site, int number)
{
    enum excuse excuse = excuse_return(ledger, site, number);
    if (excuse != EXCUSE_NONE) {
        ledger->writes[number].late_by_new_path |= excuse == EXCUSE_NEW_PATH ? BIT(site) : 0;
        story_excuse(ledger->story, excuse);
        return;
    }

    const struct knowledge *knowledge = &ledger->sites[site].knowledge;
    struct standing newest = knowledge->newest[ledger->writes[number].key];
    finding_set(&ledger->story->outcome.finding, VIOLATION_ZOMBIE,
                "%s serves %s after a truncation or %s%s", site_name(site),
                ledger_words(ledger, number).text, newest.write == number ? "the end of " : "",
                ledger_words(ledger, newest.write).text);
}

static bool has_had_later_path(const struct ledger *ledger)
{
    bool has_retired = false;
    for (int site = 0; site < ledger->plan->site_count; site++) {
        has_retired |= ledger->sites[site].retired != 0;
    }
    return has_retired || ledger->has_gained_link;
}

static void judge_disappearance(struct ledger *ledger, int site, int number)
{
    if (ledger_may_be_dead(ledger, &ledger->ever_for_deletes, number, site)) {
        return;
    }

    /* A good copy of the damaged write itself must survive, so this asks about what was held. */
    if (ledger_is_below_damage(
            ledger, ledger->sites[site].knowledge.newest[ledger->writes[number].key].write)) {
        story_excuse(ledger->story, EXCUSE_KEY_LOST_TO_DAMAGE);
        return;
    }
    if (has_had_later_path(ledger) && ledger_may_be_dead(ledger, &ledger->ever, number, site)) {
        story_excuse(ledger->story, EXCUSE_DELETE_BY_LATER_PATH);
        return;
    }
    if ((ledger->operator_subtracted & BIT(site)) != 0) {
        story_excuse(ledger->story, EXCUSE_OPERATOR_CHOICE);
        return;
    }
    finding_set(&ledger->story->outcome.finding, VIOLATION_LOSS,
                "%s has dropped %s, which nothing has ended there", site_name(site),
                ledger_words(ledger, number).text);
}

static void set_newest(struct ledger *ledger, int site, int key, struct standing standing)
{
    struct site_notes *notes = &ledger->sites[site];

    notes->knowledge.newest[key] = standing;
    notes->knowledge.heard_with_newest[key] = oracle_heard_writers(ledger, site, set_of_key(key));
    if (ledger_compare(ledger, standing, notes->newest_ever[key]) > 0) {
        notes->newest_ever[key] = standing;
    }
}

static void watch_live(struct ledger *ledger, int site, int number, const struct record *record)
{
    struct site_notes *notes = &ledger->sites[site];
    const struct write *write = &ledger->writes[number];
    struct standing standing = {number, false};
    int order = ledger_compare(ledger, standing, notes->knowledge.newest[write->key]);
    bool is_news = notes->serving[write->key] != number;

    if (write->kind != WRITE_PUT || record->expires_at_ms != write->expires_at_ms ||
        checksum(record->body, 0) != write->body_checksum) {
        finding_set(&ledger->story->outcome.finding, VIOLATION_WRONG_RECORD,
                    "%s serves %s with another value or deadline", site_name(site),
                    ledger_words(ledger, number).text);
    }

    if (order < 0 ||
        write->version.stamp <= notes->knowledge.truncated_until[write->key][write->site]) {
        judge_return(ledger, site, number);
        notes->knowledge.truncated_until[write->key][write->site] = 0;
    } else if (is_news && notes->setback != EXCUSE_NONE &&
               ledger_compare(ledger, standing, notes->newest_ever[write->key]) < 0) {
        story_excuse(ledger->story, notes->setback);
    }

    set_newest(ledger, site, write->key, standing);
    notes->knowledge.has_held[number] = true;
    notes->serving[write->key] = number;
}

/* `tombstone` is NO_WRITE if the site has none. */
static void watch_absent(struct ledger *ledger, int site, int key, int tombstone)
{
    struct site_notes *notes = &ledger->sites[site];
    struct standing newest = notes->knowledge.newest[key];
    struct standing shown = {tombstone, true};
    bool is_newer = tombstone != NO_WRITE && ledger_compare(ledger, shown, newest) >= 0;
    int ended = is_newer ? tombstone : newest.write;

    bool was_serving = notes->serving[key] != NO_WRITE;
    notes->serving[key] = NO_WRITE;
    if (ended == NO_WRITE) {
        return;
    }

    if (notes->has_jumped && ledger->writes[ended].expires_at_ms != 0) {
        /* It is held, though hidden, and must show again once the clock is right. */
        if (ended != newest.write) {
            set_newest(ledger, site, key, (struct standing){ended, false});
            notes->knowledge.has_held[ended] = true;
        }
        if (was_serving) {
            story_excuse(ledger->story, EXCUSE_HIDDEN_BY_JUMP);
        }
        return;
    }

    if (newest.write != NO_WRITE && !newest.is_dead) {
        judge_disappearance(ledger, site, ended);
    }
    if (is_newer || !newest.is_dead) {
        set_newest(ledger, site, key, (struct standing){ended, true});
    }
}

void oracle_note_unreadable(struct ledger *ledger, int site, int key)
{
    ledger->sites[site].serving[key] = NO_WRITE;

    for (int number = NO_WRITE + 1; number < ledger->write_end; number++) {
        struct write *write = &ledger->writes[number];
        write->was_unreadable |= write->key == key && (write->on_damaged_disks & BIT(site)) != 0;
    }
}

void oracle_watch(struct ledger *ledger, int site, int key, const struct record *record)
{
    if (record == NULL) {
        watch_absent(ledger, site, key, NO_WRITE);
        return;
    }

    int number = ledger_find(ledger, key, record->version);
    if (number == NO_WRITE) {
        finding_set(&ledger->story->outcome.finding, VIOLATION_WRONG_RECORD,
                    "%s has a version of %s that no client wrote", site_name(site), key_name(key));
    } else if (record_is_live(record->kind)) {
        watch_live(ledger, site, number, record);
    } else {
        watch_absent(ledger, site, key, number);
    }
}
