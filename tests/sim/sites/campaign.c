#include "tests/sim/sites/campaign.h"

#include "tests/sim/sites/switches.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define HANG_SECONDS 60

/* In memory that the children share with their parent. */
struct worker {
    pid_t process;
    uint64_t next; /* counted from the first seed */
    struct tally tally;
};

static void add_example(struct failures *failures, uint64_t seed, const struct finding *finding)
{
    if (failures->count < EXAMPLES_MAX) {
        failures->examples[failures->count].seed = seed;
        failures->examples[failures->count].finding = *finding;
    }
    failures->count++;
}

void campaign_count(struct tally *tally, uint64_t seed, const struct outcome *outcome)
{
    tally->histories++;
    if (outcome->finding.violation != VIOLATION_NONE) {
        tally->failed++;
        add_example(&tally->failures[outcome->finding.violation], seed, &outcome->finding);
    }

    for (int excuse = 0; excuse < EXCUSE_COUNT; excuse++) {
        tally->excuses[excuse] += outcome->excuses[excuse];
        tally->excused_histories[excuse] += outcome->excuses[excuse] > 0;
    }
    for (int activity = 0; activity < ACTIVITY_COUNT; activity++) {
        tally->activity[activity] += outcome->activity[activity];
    }
}

static void merge(struct tally *tally, const struct tally *part)
{
    tally->histories += part->histories;
    tally->failed += part->failed;

    for (int violation = 0; violation < VIOLATION_COUNT; violation++) {
        const struct failures *failures = &part->failures[violation];
        uint64_t shown = MIN(failures->count, EXAMPLES_MAX);
        for (uint64_t i = 0; i < shown; i++) {
            add_example(&tally->failures[violation], failures->examples[i].seed,
                        &failures->examples[i].finding);
        }
        tally->failures[violation].count += failures->count - shown;
    }

    for (int excuse = 0; excuse < EXCUSE_COUNT; excuse++) {
        tally->excuses[excuse] += part->excuses[excuse];
        tally->excused_histories[excuse] += part->excused_histories[excuse];
    }
    for (int activity = 0; activity < ACTIVITY_COUNT; activity++) {
        tally->activity[activity] += part->activity[activity];
    }
}

void tally_print(const struct tally *tally)
{
    printf("\nactivity\n");
    for (int activity = 0; activity < ACTIVITY_COUNT; activity++) {
        printf("  %-24s %10" PRIu64 "\n", activity_name(activity), tally->activity[activity]);
    }

    printf("%-26s %10s %10s\n", "excuses", "times", "histories");
    for (int excuse = EXCUSE_NONE + 1; excuse < EXCUSE_COUNT; excuse++) {
        printf("  %-24s %10" PRIu64 " %10" PRIu64 "\n", excuse_name(excuse), tally->excuses[excuse],
               tally->excused_histories[excuse]);
    }

    printf("%" PRIu64 " of %" PRIu64 " histories failed\n", tally->failed, tally->histories);
    for (int violation = 0; violation < VIOLATION_COUNT; violation++) {
        const struct failures *failures = &tally->failures[violation];
        if (failures->count > 0) {
            printf("  %-24s %10" PRIu64 "\n", violation_name(violation), failures->count);
        }
        for (uint64_t i = 0; i < MIN(failures->count, EXAMPLES_MAX); i++) {
            printf("    seed %" PRIu64 ": %s\n", failures->examples[i].seed,
                   failures->examples[i].finding.message);
        }
    }
}

static bool has_work(const struct campaign *campaign, const struct worker *worker)
{
    return worker->next < campaign->seed_count &&
           !(campaign->rules_off != 0 && worker->tally.failed > 0);
}

static bool fails_with_every_rule(const struct campaign *campaign, uint64_t seed)
{
    switch_rules_off(0);
    struct outcome outcome = history_run(seed, &campaign->history);
    switch_rules_off(campaign->rules_off);
    return outcome.finding.violation != VIOLATION_NONE;
}

static void work(const struct campaign *campaign, struct worker *worker)
{
    for (; has_work(campaign, worker); worker->next += campaign->jobs) {
        uint64_t seed = campaign->first_seed + worker->next;

        alarm(HANG_SECONDS);
        struct outcome outcome = history_run(seed, &campaign->history);
        if (campaign->checks_replay &&
            history_run(seed, &campaign->history).fingerprint != outcome.fingerprint) {
            finding_set(&outcome.finding, VIOLATION_EXPECTATION, "a second run differs");
        }
        if (campaign->rules_off != 0 && outcome.finding.violation != VIOLATION_NONE &&
            (!violation_harms_data(outcome.finding.violation) ||
             fails_with_every_rule(campaign, seed))) {
            outcome.finding = (struct finding){0};
        }
        campaign_count(&worker->tally, seed, &outcome);
    }
}

static bool start_worker(const struct campaign *campaign, struct worker *worker,
                         struct error *error)
{
    fflush(stdout);
    pid_t process = fork();
    if (process < 0) {
        return error_set_errno(error, errno, "cannot start a process");
    }
    if (process == 0) {
        work(campaign, worker);
        exit(EXIT_SUCCESS);
    }
    worker->process = process;
    return true;
}

static void note_crash(const struct campaign *campaign, struct worker *worker, int status)
{
    struct outcome outcome = {0};

    if (WIFSIGNALED(status)) {
        finding_set(&outcome.finding, VIOLATION_CRASH, "%s", strsignal(WTERMSIG(status)));
    } else {
        finding_set(&outcome.finding, VIOLATION_CRASH,
                    "a sanitizer objects to this seed or, for a leak, to an earlier one");
    }
    campaign_count(&worker->tally, campaign->first_seed + worker->next, &outcome);
    worker->next += campaign->jobs;
}

/* Waits for every child, and carries on after the seed that ended one. */
static bool supervise(const struct campaign *campaign, struct worker *workers, struct error *error)
{
    bool is_sound = true;
    int status;

    for (pid_t process = wait(&status); process > 0; process = wait(&status)) {
        for (unsigned job = 0; job < campaign->jobs && status != 0; job++) {
            struct worker *worker = &workers[job];
            if (worker->process == process) {
                note_crash(campaign, worker, status);
                is_sound &= !has_work(campaign, worker) || start_worker(campaign, worker, error);
            }
        }
    }
    return is_sound;
}

bool campaign_run(const struct campaign *campaign, struct tally *tally, struct error *error)
{
    size_t size = campaign->jobs * sizeof(struct worker);
    struct worker *workers =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (workers == MAP_FAILED) {
        return error_set_errno(error, errno, "cannot map memory for the results");
    }

    switch_rules_off(campaign->rules_off);
    bool is_sound = true;
    for (unsigned job = 0; job < campaign->jobs && is_sound; job++) {
        workers[job].next = job;
        is_sound = start_worker(campaign, &workers[job], error);
    }
    is_sound &= supervise(campaign, workers, error);

    for (unsigned job = 0; job < campaign->jobs; job++) {
        merge(tally, &workers[job].tally);
    }
    munmap(workers, size);
    return is_sound;
}
