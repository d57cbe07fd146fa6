#include "cli/invocation.h"

#include "cli/remote.h"
#include "cli/terminal.h"

#include <getopt.h>
#include <stdlib.h>
#include <strings.h>

#define DEFAULT_URL "http://127.0.0.1:8480"
#define ANSWER_SIZE 16

/* What getopt_long returns for an argument, and for the first of `option_table`. */
#define GETOPT_ARGUMENT 1
#define GETOPT_FIRST_OPTION 256

static const struct {
    const char *name;
    const char *value; /* NULL for a flag */
    const char *help;
} option_table[OPTION_COUNT] = {
    [OPTION_URL] = {"url", "URL", "The node (default: $TOMBSHIP_URL, or " DEFAULT_URL ")"},
    [OPTION_NAMESPACE] = {"namespace", "NAME", "The namespace"},
    [OPTION_SET] = {"set", "SET", "Only the keys that begin with \"SET:\""},
    [OPTION_BEFORE] = {"before", "TIME", "Only records last written at or before this time"},
    [OPTION_TO] = {"to", "TIME", "For rewind: the time to go back to (default: the start)"},
    [OPTION_CONFIG] = {"config", "FILE", "The node's configuration file"},
    [OPTION_DATA_DIR] = {"data-dir", "DIR", "The node's data folder"},
    [OPTION_ERASE] = {"erase", NULL, "First rewrite every segment that holds deleted bytes"},
    [OPTION_ESCAPED] = {"escaped", NULL, "Read \\xNN in KEY as a byte, and \\\\ as a backslash"},
    [OPTION_ALL] = {"all", NULL, "List every segment and tombstone"},
    [OPTION_KEEP] = {"keep", NULL, "Leave the sites running until Ctrl-C"},
    [OPTION_YES] = {"yes", NULL, "Do not ask first"},
    [OPTION_JSON] = {"json", NULL, "Print JSON, for scripts"},
};

struct parser {
    const struct subcommand *subcommand;
    struct invocation *invocation;
    size_t argument_count;
    bool wants_help;
};

static void print_help(const struct subcommand *subcommand, const char *name)
{
    printf("Usage: tombship %s [OPTIONS]%s%s\n\n%s\nOptions:\n", name,
           subcommand->arguments_max > 0 ? " " : "",
           subcommand->arguments_max > 0 ? subcommand->synopsis : "", subcommand->description);

    struct table table = {0};
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        if (subcommand->takes[id]) {
            const char *value = option_table[id].value;
            table_row(&table, "  --%s %s\t%s", option_table[id].name, value == NULL ? "" : value,
                      option_table[id].help);
        }
    }
    table_row(&table, "  --help\tPrint this help");
    table_print(&table);

    printf("\nExamples:\n%s", subcommand->examples);
}

static bool add_argument(struct parser *parser, const char *argument, struct error *error)
{
    if (parser->argument_count == parser->subcommand->arguments_max) {
        return error_set(error, ERROR_INVALID, "unexpected argument '%s'", argument);
    }
    parser->invocation->arguments[parser->argument_count++] = argument;
    return true;
}

static bool add_option(struct parser *parser, int id, const char *value, struct error *error)
{
    if (parser->invocation->options[id] != NULL) {
        return error_set(error, ERROR_INVALID, "--%s is given twice", option_table[id].name);
    }
    /* An unset variable in a script must not widen `--set "$name"` or drop `--before "$time"`. */
    if (value != NULL && value[0] == '\0') {
        return error_set(error, ERROR_INVALID, "--%s is empty", option_table[id].name);
    }
    parser->invocation->options[id] = value == NULL ? "" : value;
    return true;
}

static bool take_word(struct parser *parser, int found, const char *word, struct error *error)
{
    switch (found) {
    case 'h':
        parser->wants_help = true;
        return true;
    case GETOPT_ARGUMENT:
        return add_argument(parser, optarg, error);
    case ':':
        return error_set(error, ERROR_INVALID, "%s needs a value", word);
    case '?':
        return error_set(error, ERROR_INVALID, "unknown option '%s'", word);
    default:
        return add_option(parser, found - GETOPT_FIRST_OPTION, optarg, error);
    }
}

static bool parse(struct parser *parser, int argc, char **argv, struct error *error)
{
    struct option accepted[OPTION_COUNT + 2] = {{"help", no_argument, NULL, 'h'}};
    size_t count = 1;
    for (int id = 0; id < OPTION_COUNT; id++) {
        if (parser->subcommand->takes[id]) {
            int has_value = option_table[id].value == NULL ? no_argument : required_argument;
            accepted[count++] =
                (struct option){option_table[id].name, has_value, NULL, GETOPT_FIRST_OPTION + id};
        }
    }

    while (!parser->wants_help) {
        const char *word = argv[optind];
        int found = getopt_long(argc, argv, "-:h", accepted, NULL);
        if (found == -1) {
            break;
        }
        if (!take_word(parser, found, word, error)) {
            return false;
        }
    }
    if (parser->wants_help) {
        return true;
    }

    for (int i = optind; i < argc; i++) {
        if (!add_argument(parser, argv[i], error)) {
            return false;
        }
    }
    if (parser->argument_count < parser->subcommand->arguments_min) {
        return error_set(error, ERROR_INVALID, "expected %s", parser->subcommand->synopsis);
    }
    return true;
}

static const char *node_url(const struct invocation *invocation)
{
    if (invocation_has(invocation, OPTION_URL)) {
        return invocation->options[OPTION_URL];
    }

    const char *url = getenv("TOMBSHIP_URL");
    return url == NULL || url[0] == '\0' ? DEFAULT_URL : url;
}

static bool prepare(const struct subcommand *subcommand, struct invocation *invocation,
                    struct error *error)
{
    const char *config_path = invocation->options[OPTION_CONFIG];
    if (config_path != NULL) {
        invocation->config = config_load(invocation->disk, config_path, error);
        if (invocation->config == NULL) {
            error->code = ERROR_INVALID;
            return false;
        }
    }

    if (subcommand->takes[OPTION_URL]) {
        invocation->client = client_new(node_url(invocation), error);
        if (invocation->client == NULL) {
            return false;
        }
    }

    if (subcommand->reads_status) {
        invocation->status =
            remote_status(invocation->client, invocation->options[OPTION_NAMESPACE], error);
        return invocation->status != NULL;
    }
    return true;
}

static bool run(const struct subcommand *subcommand, struct invocation *invocation,
                struct error *error)
{
    struct system *system = system_new(LOG_WARNING, error);
    if (system == NULL) {
        return false;
    }
    invocation->system = system;
    invocation->env = system_env(system);
    invocation->disk = system_disk(system);

    bool done = prepare(subcommand, invocation, error) && subcommand->run(invocation, error);

    json_decref(invocation->status);
    if (invocation->client != NULL) {
        client_free(invocation->client);
    }
    if (invocation->config != NULL) {
        config_free(invocation->config);
    }
    system_free(system);
    return done && terminal_flush(error);
}

enum exit_status invocation_run(const struct subcommand *subcommand, int argc, char **argv)
{
    struct invocation invocation = {0};
    struct parser parser = {.subcommand = subcommand, .invocation = &invocation};
    struct error error;

    if (!parse(&parser, argc, argv, &error)) {
        terminal_note("tombship: %s; see 'tombship %s --help'", error.message, argv[0]);
        return EXIT_USAGE;
    }
    if (parser.wants_help) {
        print_help(subcommand, argv[0]);
        return EXIT_DONE;
    }
    if (!run(subcommand, &invocation, &error)) {
        terminal_note("%s%s", subcommand->has_bare_errors ? "" : "tombship: ", error.message);
        return error.code == ERROR_INVALID ? EXIT_USAGE : EXIT_FAILED;
    }
    return EXIT_DONE;
}

bool invocation_confirm(const struct invocation *invocation, struct error *error)
{
    if (invocation_has(invocation, OPTION_YES)) {
        return true;
    }

    char answer[ANSWER_SIZE];
    fputs("Go ahead? [y/N] ", stderr);
    if (fgets(answer, sizeof answer, stdin) == NULL) {
        fputc('\n', stderr);
        return error_set(error, ERROR_INVALID,
                         "no answer, so nothing was changed; in a script, pass --yes");
    }

    answer[strcspn(answer, "\r\n")] = '\0';
    if (strcasecmp(answer, "y") != 0 && strcasecmp(answer, "yes") != 0) {
        return error_set(error, ERROR_BUSY, "cancelled; nothing was changed");
    }
    return true;
}

const struct namespace_config *invocation_find_namespace(const struct config *config,
                                                         const char *name)
{
    for (size_t i = 0; i < config->namespace_count; i++) {
        if (strcmp(config->namespaces[i].name, name) == 0) {
            return &config->namespaces[i];
        }
    }
    return NULL;
}
