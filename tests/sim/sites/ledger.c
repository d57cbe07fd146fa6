#include "tests/sim/sites/ledger.h"

#include "tests/sim/process.h"

#include <stdio.h>

static void close_paths(unsigned *from, int site_count)
{
    for (int through = 0; through < site_count; through++) {
        for (int site = 0; site < site_count; site++) {
            if ((from[site] & BIT(through)) != 0) {
                from[site] |= from[through];
            }
        }
    }
}

void reach_extend(struct reach *reach, const struct plan *plan, bool needs_deletes)
{
    for (int set = 0; set < SET_COUNT; set++) {
        for (int from = 0; from < plan->site_count; from++) {
            reach->from[set][from] |= BIT(from);
            for (int to = 0; to < plan->site_count; to++) {
                const struct link_plan *link = &plan->links[from][to];
                if ((link->sets & BIT(set)) != 0 && !(needs_deletes && link->drops_deletes)) {
                    reach->from[set][from] |= BIT(to);
                }
            }
        }
        close_paths(reach->from[set], plan->site_count);
    }
}

unsigned ledger_downstream(const struct ledger *ledger, int site)
{
    unsigned from[SITES_MAX] = {0};
    for (int set = 0; set < SET_COUNT; set++) {
        for (int other = 0; other < SITES_MAX; other++) {
            from[other] |= ledger->ever.from[set][other];
        }
    }
    close_paths(from, SITES_MAX);
    return from[site];
}

int ledger_find(const struct ledger *ledger, int key, struct version version)
{
    for (int number = ledger->write_end - 1; number > NO_WRITE; number--) {
        const struct write *write = &ledger->writes[number];
        if (write->key == key && version_compare(write->version, version) == 0) {
            return number;
        }
    }
    return NO_WRITE;
}

int ledger_compare(const struct ledger *ledger, struct standing a, struct standing b)
{
    int order = version_compare(ledger->writes[a.write].version, ledger->writes[b.write].version);
    return order != 0 ? order : (int)a.is_dead - (int)b.is_dead;
}

bool ledger_may_be_truncated(const struct ledger *ledger, const struct reach *reach,
                             const struct write *write, int site)
{
    for (size_t i = 0; i < ledger->truncations.count; i++) {
        const struct noted_truncation *truncation = &ledger->truncations.items[i];
        if ((truncation->sets & BIT(set_of_key(write->key))) != 0 &&
            write->version.stamp <= truncation->cutoff &&
            (ledger_downstream(ledger, write->site) & BIT(truncation->site)) != 0 &&
            reach_has(reach, write->key, truncation->site, site)) {
            return true;
        }
    }
    return false;
}

static bool may_leave_nothing(const struct ledger *ledger, const struct reach *reach,
                              const struct write *write, int site)
{
    if (write->kind != WRITE_PUT) {
        return reach_has(reach, write->key, write->site, site);
    }

    bool may_have_expired =
        write->expires_at_ms != 0 && write->expires_at_ms <= ledger->latest_clock_ms;
    return reach_has(&ledger->ever, write->key, write->site, site) &&
           (may_have_expired || ledger_may_be_truncated(ledger, reach, write, site));
}

bool ledger_may_be_dead(const struct ledger *ledger, const struct reach *reach, int write, int site)
{
    const struct write *victim = &ledger->writes[write];

    for (int number = NO_WRITE + 1; number < ledger->write_end; number++) {
        const struct write *other = &ledger->writes[number];
        if (other->key == victim->key && version_compare(other->version, victim->version) >= 0 &&
            may_leave_nothing(ledger, reach, other, site)) {
            return true;
        }
    }
    return false;
}

bool ledger_was_expunged(const struct ledger *ledger, int write)
{
    const struct write *victim = &ledger->writes[write];

    for (int number = NO_WRITE + 1; number < ledger->write_end; number++) {
        const struct write *other = &ledger->writes[number];
        if (other->kind == WRITE_EXPUNGE && other->key == victim->key &&
            version_compare(other->version, victim->version) >= 0) {
            return true;
        }
    }
    return false;
}

bool ledger_is_below_damage(const struct ledger *ledger, int write)
{
    const struct write *victim = &ledger->writes[write];

    for (int number = NO_WRITE + 1; number < ledger->write_end; number++) {
        const struct write *other = &ledger->writes[number];
        if (other->was_unreadable && other->key == victim->key &&
            version_compare(other->version, victim->version) > 0) {
            return true;
        }
    }
    return false;
}

bool ledger_has_setback(const struct ledger *ledger)
{
    for (int site = 0; site < ledger->plan->site_count; site++) {
        if (ledger->sites[site].setback != EXCUSE_NONE) {
            return true;
        }
    }
    return false;
}

struct write_words ledger_words(const struct ledger *ledger, int write)
{
    static const char *const verbs[] = {
        [WRITE_PUT] = "put",
        [WRITE_DELETE] = "deleted",
        [WRITE_EXPUNGE] = "expunged",
    };

    struct write_words words = {"nothing"};
    if (write != NO_WRITE) {
        const struct write *own = &ledger->writes[write];
        snprintf(words.text, sizeof words.text, "#%d (%s %s by %s, stamp %.6f)", write,
                 key_name(own->key), verbs[own->kind], site_name(own->site),
                 in_seconds((int64_t)(own->version.stamp - SIM_EPOCH_NS)));
    }
    return words;
}
