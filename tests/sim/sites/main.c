/* The command line of the simulator of sites. */
#include "tests/sim/sites/campaign.h"
#include "tests/sim/sites/switches.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define EXIT_USAGE 2
#define SEED_COUNT_DEFAULT 2000
#define STEPS_MAX 100000

struct request {
    struct campaign campaign;
    bool wants_help;
    bool is_single;
    bool shows_logs;
    unsigned left_out; /* features */
};

struct vocabulary {
    const char *title;
    const char *(*name)(int number);
    int count;
};

static const struct vocabulary features = {"features", feature_name, FEATURE_COUNT};
static const struct vocabulary topologies = {"topologies", topology_name, TOPOLOGY_COUNT};
static const struct vocabulary rules = {"rules", rule_name, RULE_COUNT};

static const struct flag {
    int letter;
    const char *name;
    const char *argument;
    const char *help;
} flags[] = {
    {'n', "seeds", "COUNT", "how many histories to run (2000)"},
    {'f', "first", "SEED", "the seed of the first one (1)"},
    {'s', "seed", "SEED", "run only this history, and tell it"},
    {'l', "logs", NULL, "with --seed, print the nodes' logs too"},
    {'j', "jobs", "COUNT", "how many processes to use (1)"},
    {'k', "clusters", NULL, "make some of the sites clusters"},
    {'o', "only", "FEATURES", "allow only these faults and features"},
    {'w', "without", "FEATURES", "allow all but these"},
    {'t', "topology", "TOPOLOGIES", "allow only these"},
    {'m', "sites", "COUNT", "the most sites, from 2 to 5 (5)"},
    {'p', "steps", "COUNT", "the writes and faults of a history (80)"},
    {'r', "rule-off", "RULES", "take rules out; success is then a history that fails"},
    {'c', "check-replay", NULL, "run each history twice, and compare every message"},
    {'h', "help", NULL, "print this"},
};

static void print_vocabulary(const struct vocabulary *vocabulary)
{
    printf("\n%s, with commas between them:", vocabulary->title);
    for (int i = 0; i < vocabulary->count; i++) {
        printf("%s%s", i % 7 == 0 ? "\n  " : " ", vocabulary->name(i));
    }
    printf("\n");
}

static void print_help(void)
{
    printf("Usage: simulate-sites [OPTION]...\n"
           "Runs seeded histories of several sites, and judges them.\n\n");
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        printf("  -%c, --%-13s %-11s %s\n", flags[i].letter, flags[i].name,
               flags[i].argument == NULL ? "" : flags[i].argument, flags[i].help);
    }
    print_vocabulary(&features);
    print_vocabulary(&topologies);
    print_vocabulary(&rules);
}

static bool parse_number(const char *text, uint64_t least, uint64_t most, uint64_t *number,
                         struct error *error)
{
    char *end;
    errno = 0;
    *number = strtoull(text, &end, 10);

    if (text[0] < '0' || text[0] > '9' || *end != '\0' || errno != 0 || *number < least ||
        *number > most) {
        return error_set(error, ERROR_INVALID, "\"%s\" is no number from %" PRIu64 " to %" PRIu64,
                         text, least, most);
    }
    return true;
}

static bool parse_count(const char *text, unsigned least, unsigned most, unsigned *count,
                        struct error *error)
{
    uint64_t number;
    bool is_valid = parse_number(text, least, most, &number, error);
    *count = (unsigned)number;
    return is_valid;
}

static bool parse_names(const char *text, const struct vocabulary *vocabulary, unsigned *bits,
                        struct error *error)
{
    *bits = 0;

    for (const char *name = text;; name++) {
        struct slice word = slice_of(name, strcspn(name, ","));
        int number = 0;
        while (number < vocabulary->count &&
               !slice_equal(word, slice_of_text(vocabulary->name(number)))) {
            number++;
        }
        if (number == vocabulary->count) {
            return error_set(error, ERROR_INVALID, "\"%s\" is not one of the %s",
                             slice_printable(word).text, vocabulary->title);
        }

        *bits |= BIT(number);
        name += word.size;
        if (*name == '\0') {
            return true;
        }
    }
}

static bool take_flag(struct request *request, int letter, const char *text, struct error *error)
{
    struct campaign *campaign = &request->campaign;
    struct plan_limits *limits = &campaign->history.limits;

    request->is_single |= letter == 's';
    request->shows_logs |= letter == 'l';
    request->wants_help |= letter == 'h';
    campaign->checks_replay |= letter == 'c';
    campaign->history.has_clusters |= letter == 'k';

    switch (letter) {
    case 'n':
        return parse_number(text, 1, UINT32_MAX, &campaign->seed_count, error);
    case 'f':
    case 's':
        return parse_number(text, 0, UINT64_MAX, &campaign->first_seed, error);
    case 'j':
        return parse_count(text, 1, CAMPAIGN_JOBS_MAX, &campaign->jobs, error);
    case 'o':
        return parse_names(text, &features, &limits->features, error);
    case 'w':
        return parse_names(text, &features, &request->left_out, error);
    case 't':
        return parse_names(text, &topologies, &limits->topologies, error);
    case 'm':
        return parse_count(text, 2, LONE_SITES_MAX, &limits->sites_max, error);
    case 'p':
        return parse_count(text, 0, STEPS_MAX, &campaign->history.steps, error);
    case 'r':
        return parse_names(text, &rules, &campaign->rules_off, error);
    case '?':
        return error_set(error, ERROR_INVALID, "wrong usage");
    default:
        return true;
    }
}

static bool parse_arguments(int count, char **arguments, struct request *request,
                            struct error *error)
{
    struct option options[COUNT_OF(flags) + 1] = {0};
    char letters[2 * COUNT_OF(flags) + 1] = {0};
    char *next = letters;

    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        bool has_argument = flags[i].argument != NULL;
        options[i] = (struct option){flags[i].name, has_argument, NULL, flags[i].letter};
        *next++ = (char)flags[i].letter;
        if (has_argument) {
            *next++ = ':';
        }
    }

    for (int letter; (letter = getopt_long(count, arguments, letters, options, NULL)) != -1;) {
        if (!take_flag(request, letter, optarg, error)) {
            return false;
        }
    }
    request->campaign.history.limits.features &= ~request->left_out;
    return optind == count ||
           error_set(error, ERROR_INVALID, "\"%s\" is no option", arguments[optind]);
}

static void tell_history(const struct request *request, struct tally *tally)
{
    struct history_options options = request->campaign.history;
    options.telling = request->shows_logs ? TELL_LOGS : TELL_HISTORY;

    switch_rules_off(request->campaign.rules_off);
    struct outcome outcome = history_run(request->campaign.first_seed, &options);
    campaign_count(tally, request->campaign.first_seed, &outcome);

    printf("fingerprint %016" PRIx64 "\n", outcome.fingerprint);
    if (tally->failed == 0) {
        printf("passed\n");
    } else {
        printf("%s: %s\n", violation_name(outcome.finding.violation), outcome.finding.message);
    }
}

int main(int count, char **arguments)
{
    struct request request = {
        .campaign = {.first_seed = 1, .seed_count = SEED_COUNT_DEFAULT, .jobs = 1},
    };
    request.campaign.history = (struct history_options){
        .limits = {BIT(FEATURE_COUNT) - 1, BIT(TOPOLOGY_COUNT) - 1, LONE_SITES_MAX},
        .steps = HISTORY_STEPS_DEFAULT,
    };

    struct error error;
    if (!parse_arguments(count, arguments, &request, &error)) {
        fprintf(stderr, "simulate-sites: %s; see --help\n", error.message);
        return EXIT_USAGE;
    }
    if (request.wants_help) {
        print_help();
        return EXIT_SUCCESS;
    }

    struct tally tally = {0};
    if (request.is_single) {
        tell_history(&request, &tally);
    } else if (campaign_run(&request.campaign, &tally, &error)) {
        tally_print(&tally);
    } else {
        fprintf(stderr, "simulate-sites: %s\n", error.message);
        return EXIT_FAILURE;
    }

    if (request.campaign.rules_off != 0) {
        return tally.failed > tally.failures[VIOLATION_CRASH].count ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    return tally.failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
