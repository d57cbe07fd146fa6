/* The store simulator's command line. The runs happen in a child process, so that whatever ends
 * one, a wrong result, an assertion or a sanitizer, it can be replayed with its history. */
#include "tests/sim/store/simulation.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXIT_USAGE 2
#define HANG_SECONDS 120
#define EVERY_OPERATION UINT64_MAX

static const char usage[] =
    "Usage: store_sim [--fault KIND] [--seed FIRST] [--seeds COUNT] [--steps COUNT] [--at N]\n"
    "                 [--trace]\n"
    "Runs seeded workloads on the store, and compares it with a reference map.\n"
    "KIND is none, mixed (the default), power-cut, kill, error or error-burst. The last four\n"
    "strike at disk operation N; without --at, each seed runs once for every N.\n";

static const char *const fault_names[FAULT_COUNT] = {
    [FAULT_NONE] = "none",   [FAULT_POWER_CUT] = "power-cut",     [FAULT_KILL] = "kill",
    [FAULT_ERROR] = "error", [FAULT_ERROR_BURST] = "error-burst", [FAULT_MIXED] = "mixed",
};

struct sweep {
    struct scenario first;
    uint64_t seeds;
};

static bool parse_number(const char *text, uint64_t *number)
{
    char *end = NULL;
    *number = strtoull(text, &end, 10);
    return text[0] >= '0' && text[0] <= '9' && *end == 0;
}

static bool parse_fault(const char *text, enum fault *fault)
{
    for (*fault = 0; *fault < FAULT_COUNT; (*fault)++) {
        if (strcmp(text, fault_names[*fault]) == 0) {
            return true;
        }
    }
    return false;
}

static bool parse_option(int option, const char *text, struct sweep *sweep)
{
    switch (option) {
    case 'f':
        return parse_fault(text, &sweep->first.fault);
    case 's':
        return parse_number(text, &sweep->first.seed);
    case 'n':
        return parse_number(text, &sweep->seeds);
    case 'l':
        return parse_number(text, &sweep->first.steps);
    case 'a':
        return parse_number(text, &sweep->first.operation);
    case 't':
        sweep->first.trace = true;
        return true;
    default:
        return false;
    }
}

static bool parse_arguments(int argc, char **argv, struct sweep *sweep)
{
    static const struct option options[] = {
        {"fault", required_argument, NULL, 'f'},
        {"seed", required_argument, NULL, 's'},
        {"seeds", required_argument, NULL, 'n'},
        {"steps", required_argument, NULL, 'l'},
        {"at", required_argument, NULL, 'a'},
        {"trace", no_argument, NULL, 't'},
        {0},
    };

    for (;;) {
        int option = getopt_long(argc, argv, "", options, NULL);
        if (option == -1) {
            return optind == argc;
        }
        if (!parse_option(option, optarg, sweep)) {
            return false;
        }
    }
}

static uint64_t run_once(const struct scenario *scenario)
{
    alarm(HANG_SECONDS);
    return simulate(scenario);
}

/* Keeps `*current` at the scenario that is running. Returns the number of runs. */
static uint64_t run_seed(struct scenario *current)
{
    enum fault fault = current->fault;
    if (fault == FAULT_NONE || fault == FAULT_MIXED || current->operation != EVERY_OPERATION) {
        run_once(current);
        return 1;
    }

    current->fault = FAULT_NONE;
    uint64_t operations = run_once(current);
    if (run_once(current) != operations) {
        simulation_fail("two runs of one seed differ");
    }

    current->fault = fault;
    for (current->operation = 0; current->operation < operations; current->operation++) {
        run_once(current);
    }
    return operations;
}

static bool run_in_child(const struct sweep *sweep, struct scenario *current)
{
    pid_t child = fork();
    if (child != 0) {
        int status = 0;
        return child > 0 && waitpid(child, &status, 0) == child && status == 0;
    }

    uint64_t runs = 0;
    for (uint64_t i = 0; i < sweep->seeds; i++) {
        *current = sweep->first;
        current->seed += i;
        runs += run_seed(current);
    }
    printf("%" PRIu64 " runs of %" PRIu64 " seeds ended well\n", runs, sweep->seeds);
    exit(EXIT_SUCCESS);
}

int main(int argc, char **argv)
{
    struct sweep sweep = {
        .first = {.seed = 1, .steps = 200, .fault = FAULT_MIXED, .operation = EVERY_OPERATION},
        .seeds = 1,
    };
    if (!parse_arguments(argc, argv, &sweep)) {
        (void)fputs(usage, stderr);
        return EXIT_USAGE;
    }

    struct scenario *current =
        mmap(NULL, sizeof *current, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (current == MAP_FAILED) {
        perror("store_sim");
        return EXIT_FAILURE;
    }
    if (run_in_child(&sweep, current)) {
        return EXIT_SUCCESS;
    }

    struct sweep replay = {*current, 1};
    if (!replay.first.trace) {
        replay.first.trace = true;
        run_in_child(&replay, current);
    }

    const struct scenario *failed = &replay.first;
    (void)fprintf(stderr,
                  "Replay it with: %s --fault %s --seed %" PRIu64 " --steps %" PRIu64
                  " --at %" PRIu64 " --trace\n",
                  argv[0], fault_names[failed->fault], failed->seed, failed->steps,
                  failed->operation == EVERY_OPERATION ? 0 : failed->operation);
    return EXIT_FAILURE;
}
