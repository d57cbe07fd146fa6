/* Many histories, run in child processes so that one that crashes or hangs is a finding too. */
#pragma once

#include "tests/sim/sites/history.h"

#define CAMPAIGN_JOBS_MAX 256
#define EXAMPLES_MAX 5

struct campaign {
    struct history_options history;
    uint64_t first_seed;
    uint64_t seed_count;
    unsigned jobs;
    /* A bit for each. Only a history that passes with these rules and harms data without
     * them then counts as failed, and the first one ends the campaign. */
    unsigned rules_off;
    bool checks_replay; /* runs each seed twice, and compares */
};

struct failures {
    uint64_t count;
    struct {
        uint64_t seed;
        struct finding finding;
    } examples[EXAMPLES_MAX];
};

struct tally {
    uint64_t histories;
    uint64_t failed;
    struct failures failures[VIOLATION_COUNT];
    uint64_t excuses[EXCUSE_COUNT];
    uint64_t excused_histories[EXCUSE_COUNT];
    uint64_t activity[ACTIVITY_COUNT];
};

void campaign_count(struct tally *tally, uint64_t seed, const struct outcome *outcome);
void tally_print(const struct tally *tally);

bool campaign_run(const struct campaign *campaign, struct tally *tally, struct error *error);
