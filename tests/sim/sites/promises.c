/* What the oracle asks of a cluster beyond what it asks of each node. */
#include "tests/sim/sites/oracle.h"

void oracle_note_unheld(struct ledger *ledger, int site, int key)
{
    struct site_notes *notes = &ledger->sites[site];

    notes->unheld_keys |= BIT(key);
    notes->serving[key] = NO_WRITE;
    notes->knowledge.newest[key] = (struct standing){0};
    notes->newest_ever[key] = (struct standing){0};
    memset(notes->knowledge.truncated_until[key], 0, sizeof notes->knowledge.truncated_until[key]);
}

static bool is_of_home(const struct ledger *ledger, const struct write *write, int site, int key)
{
    return write->key == key && plan_share_home(ledger->plan, write->site, site);
}

void oracle_note_absence(struct ledger *ledger, int site, int key)
{
    story_tell(ledger->story, "%s finds no %s to delete", site_name(site), key_name(key));
    for (int number = NO_WRITE + 1; number < ledger->write_end; number++) {
        struct write *write = &ledger->writes[number];
        write->is_revoked |= is_of_home(ledger, write, site, key);
    }
}

void oracle_check_order(struct ledger *ledger, int write)
{
    const struct write *own = &ledger->writes[write];

    for (int number = NO_WRITE + 1; number < write; number++) {
        const struct write *earlier = &ledger->writes[number];
        if (is_of_home(ledger, earlier, own->site, own->key) &&
            version_compare(own->version, earlier->version) <= 0) {
            finding_set(&ledger->story->outcome.finding, VIOLATION_STALE_STAMP,
                        "%s is not above %s, which came earlier", ledger_words(ledger, write).text,
                        ledger_words(ledger, number).text);
        }
    }
}

void oracle_watch_master(struct ledger *ledger, int site, int key, const struct record *record)
{
    const struct promises *promises = &ledger->promises[ledger->plan->sites[site].home];
    struct knowledge *knowledge = &ledger->sites[site].knowledge;

    if (ledger_compare(ledger, promises->newest[key], knowledge->newest[key]) > 0) {
        knowledge->newest[key] = promises->newest[key];
        knowledge->heard_with_newest[key] = oracle_heard_writers(ledger, site, set_of_key(key));
    }
    memcpy(knowledge->truncated_until[key], promises->truncated_until[key],
           sizeof promises->truncated_until[key]);
    oracle_watch(ledger, site, key, record);

    int served = ledger->sites[site].serving[key];
    if (ledger->writes[served].is_revoked &&
        plan_share_home(ledger->plan, ledger->writes[served].site, site)) {
        finding_set(&ledger->story->outcome.finding, VIOLATION_ZOMBIE,
                    "%s serves %s after a delete that found nothing", site_name(site),
                    ledger_words(ledger, served).text);
    }
}
