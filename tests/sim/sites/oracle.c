#include "tests/sim/sites/oracle.h"

#include <assert.h>
#include <stdlib.h>

/* An idle link carries a cut every 500 ms, and a relay waits for up to 2 s. */
#define INTRODUCTION_NS (1200 * MILLISECOND)
#define RELAY_NS (3 * SECOND)

static const struct knowledge nothing_known;

/* A history with clusters begins once all sites have met, and a new node is no new path. */
static void reset_knowledge(struct ledger *ledger, int site, const struct knowledge *knowledge)
{
    struct site_notes *notes = &ledger->sites[site];

    notes->knowledge = *knowledge;
    for (int set = 0; set < SET_COUNT; set++) {
        notes->knowledge.heard_since[set][site] = 1;
        for (int writer = 0; ledger->plan->has_clusters && writer < SITES_MAX; writer++) {
            notes->knowledge.heard_since[set][writer] =
                (ledger->ever.from[set][writer] >> site) & 1;
        }
    }
    notes->checkpoints[0] = notes->knowledge;
    notes->checkpoints[1] = notes->knowledge;
}

static void note_links(struct ledger *ledger)
{
    reach_extend(&ledger->ever, ledger->plan, false);
    reach_extend(&ledger->ever_for_deletes, ledger->plan, true);
}

struct ledger *oracle_new(struct story *story, const struct plan *plan)
{
    struct ledger *ledger = memory_new(1, sizeof *ledger);
    ledger->story = story;
    ledger->plan = plan;
    ledger->write_end = NO_WRITE + 1;

    note_links(ledger);
    for (int site = 0; site < plan->site_count; site++) {
        reset_knowledge(ledger, site, &nothing_known);
    }
    return ledger;
}

void oracle_free(struct ledger *ledger)
{
    free(ledger->truncations.items);
    free(ledger);
}

int oracle_note_write(struct ledger *ledger, struct write write)
{
    assert(ledger->write_end < WRITES_MAX);
    int number = ledger->write_end++;
    write.written_at = story_now(ledger->story);
    ledger->writes[number] = write;

    const struct site_notes *notes = &ledger->sites[write.site];
    int newest = notes->knowledge.newest[write.key].write;
    if (version_compare(write.version, ledger->writes[newest].version) <= 0) {
        finding_set(&ledger->story->outcome.finding, VIOLATION_STALE_STAMP,
                    "%s is not above %s, which its node has held",
                    ledger_words(ledger, number).text, ledger_words(ledger, newest).text);
    }

    /* A lone node ships only what is durable, so a write that it lost in a crash orders nothing. */
    if (ledger->plan->sites[write.site].is_clustered) {
        oracle_check_order(ledger, number);
    }
    return number;
}

void oracle_note_acknowledgement(struct ledger *ledger, int write)
{
    struct write *own = &ledger->writes[write];
    struct knowledge *knowledge = &ledger->sites[own->site].knowledge;
    struct standing standing = {write, own->kind != WRITE_PUT};

    own->is_acknowledged = true;
    ledger->story->outcome.activity[ACTIVITY_WRITES]++;

    knowledge->has_held[write] = true;
    knowledge->covered_since[write] = story_now(ledger->story);
    if (ledger_compare(ledger, standing, knowledge->newest[own->key]) > 0) {
        knowledge->newest[own->key] = standing;
        knowledge->heard_with_newest[own->key] =
            oracle_heard_writers(ledger, own->site, set_of_key(own->key));
    }

    struct promises *promises = &ledger->promises[ledger->plan->sites[own->site].home];
    if (ledger_compare(ledger, standing, promises->newest[own->key]) > 0) {
        promises->newest[own->key] = standing;
    }
}

void oracle_note_truncation(struct ledger *ledger, struct noted_truncation truncation)
{
    LIST_PUSH(ledger->truncations, truncation);
}

void oracle_note_truncated(struct ledger *ledger, struct noted_truncation truncation,
                           unsigned writers)
{
    struct knowledge *knowledge = &ledger->sites[truncation.site].knowledge;
    struct promises *promises = &ledger->promises[ledger->plan->sites[truncation.site].home];

    for (int key = 0; key < KEY_COUNT; key++) {
        for (int writer = 0; writer < ledger->plan->site_count; writer++) {
            uint64_t *until = &knowledge->truncated_until[key][writer];
            if ((truncation.sets & BIT(set_of_key(key))) != 0 && (writers & BIT(writer)) != 0 &&
                (truncation.spared_keys & BIT(key)) == 0) {
                *until = MAX(*until, truncation.cutoff);
                promises->truncated_until[key][writer] =
                    MAX(promises->truncated_until[key][writer], truncation.cutoff);
            }
        }
    }
}

unsigned oracle_heard_writers(const struct ledger *ledger, int site, int set)
{
    unsigned writers = 0;
    for (int writer = 0; writer < ledger->plan->site_count; writer++) {
        if (ledger->sites[site].knowledge.heard_since[set][writer] != 0) {
            writers |= BIT(writer);
        }
    }
    return writers;
}

/* A site that learns that a path is gone stops waiting for its writers. */
static void forget_paths(struct knowledge *knowledge, int site)
{
    for (int set = 0; set < SET_COUNT; set++) {
        for (int writer = 0; writer < SITES_MAX; writer++) {
            knowledge->heard_since[set][writer] = writer == site;
        }
    }
}

void oracle_note_rewiring(struct ledger *ledger, int from, int to, struct link_plan old)
{
    const struct link_plan *link = &ledger->plan->links[from][to];

    note_links(ledger);
    if ((link->sets & ~old.sets) != 0 || (old.drops_deletes && !link->drops_deletes)) {
        ledger->has_gained_link = true;
    }

    /* To remove a destination is to retire it. */
    if (old.sets != 0 && link->sets == 0) {
        ledger->sites[from].retired |= BIT(to);
    }
    if ((old.sets & ~link->sets) == 0) {
        return;
    }

    for (int site = 0; site < ledger->plan->site_count; site++) {
        struct site_notes *notes = &ledger->sites[site];
        forget_paths(&notes->knowledge, site);
        forget_paths(&notes->checkpoints[0], site);
        forget_paths(&notes->checkpoints[1], site);
    }
}

/* What the source has known since `known_since`, the destination knows once the link has been
 * sound for `delay_ns` beyond that. */
static void pass_on(uint64_t known_since, uint64_t *passed_since, uint64_t sound_since,
                    uint64_t delay_ns, uint64_t now)
{
    if (known_since != 0 && *passed_since == 0 && MAX(known_since, sound_since) + delay_ns <= now) {
        *passed_since = now;
    }
}

void oracle_note_sound_link(struct ledger *ledger, int from, int to, uint64_t sound_since)
{
    const struct link_plan *link = &ledger->plan->links[from][to];
    const struct knowledge *source = &ledger->sites[from].knowledge;
    struct knowledge *destination = &ledger->sites[to].knowledge;
    uint64_t now = story_now(ledger->story);

    for (int set = 0; set < SET_COUNT; set++) {
        for (int writer = 0; writer < SITES_MAX && (link->sets & BIT(set)) != 0; writer++) {
            pass_on(source->heard_since[set][writer], &destination->heard_since[set][writer],
                    sound_since, INTRODUCTION_NS, now);
        }
    }

    for (int write = NO_WRITE + 1; write < ledger->write_end && !link->drops_deletes; write++) {
        if ((link->sets & BIT(set_of_key(ledger->writes[write].key))) != 0) {
            pass_on(source->covered_since[write], &destination->covered_since[write], sound_since,
                    RELAY_NS, now);
        }
    }
}

/* A write that was not durable yet, and so was never shown, can be in a copy of the folder too. */
static void note_restored_writes(struct ledger *ledger, int site, const struct knowledge *knowledge)
{
    for (int number = NO_WRITE + 1; number < ledger->write_end; number++) {
        struct write *write = &ledger->writes[number];
        write->was_restored |= knowledge->has_held[number] || write->site == site;
    }
}

void oracle_note_new_folder(struct ledger *ledger, int site, const struct knowledge *backup)
{
    reset_knowledge(ledger, site, backup == NULL ? &nothing_known : backup);

    /* In a cluster another copy has it all, so there is nothing to excuse. */
    if (ledger->plan->has_clusters) {
        return;
    }
    if (backup != NULL) {
        note_restored_writes(ledger, site, backup);
    }
    ledger->sites[site].setback = EXCUSE_OLD_UNTIL_REPAIRED;
}

void oracle_note_damage(struct ledger *ledger, int site)
{
    const struct knowledge *knowledge = &ledger->sites[site].knowledge;

    for (int number = NO_WRITE + 1; number < ledger->write_end; number++) {
        struct write *write = &ledger->writes[number];
        struct standing newest = knowledge->newest[write->key];
        bool is_newer = ledger_compare(ledger, (struct standing){number, false}, newest) > 0;
        if (number == newest.write || (write->site == site && is_newer)) {
            write->on_damaged_disks |= BIT(site);
        }
    }
    note_restored_writes(ledger, site, knowledge);
    oracle_note_new_folder(ledger, site, NULL);
}

void oracle_note_checkpoint(struct ledger *ledger, int site)
{
    struct site_notes *notes = &ledger->sites[site];
    notes->checkpoints[0] = notes->checkpoints[1];
    notes->checkpoints[1] = notes->knowledge;
}

void oracle_note_unsynced_loss(struct ledger *ledger, int site)
{
    struct site_notes *notes = &ledger->sites[site];
    reset_knowledge(ledger, site, &notes->checkpoints[0]);
    if (notes->setback == EXCUSE_NONE) {
        notes->setback = EXCUSE_ASYNC_WINDOW;
    }
}
