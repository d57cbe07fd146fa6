#include "cli/invocation.h"

#include "cli/remote.h"
#include "cli/target.h"
#include "cli/terminal.h"

#include <getopt.h>
#include <stdlib.h>
#include <strings.h>

#define ANSWER_SIZE 16

/* What getopt_long returns for an argument, and for the first of `option_table`. */
#define GETOPT_ARGUMENT 1
#define GETOPT_FIRST_OPTION 256

static const struct {
    const char *name;
    const char *value; /* NULL for a flag */
    const char *help;
    const char *variable;
} option_table[OPTION_COUNT] = {
    [OPTION_NAMESPACE] = {"namespace", "NAME", .help = "The namespace"},
    [OPTION_SET] = {"set", "SET", .help = "Only the keys that begin with \"SET:\""},
    [OPTION_BEFORE] = {"before", "TIME",
                       .help = "Only records last written at or before this time"},
    [OPTION_TO] = {"to", "TIME", .help = "For rewind: the time to go back to (default: the start)"},
    [OPTION_CONFIG] = {"config", "FILE", .help = "The node's configuration file"},
    [OPTION_DATA_DIR] = {"data-dir", "DIR", .help = "The node's data folder"},
    [OPTION_ERASE] = {"erase", NULL,
                      .help = "First rewrite every segment that holds deleted bytes"},
    [OPTION_ESCAPED] = {"escaped", NULL,
                        .help = "Read \\xNN in KEY as a byte, and \\\\ as a backslash"},
    [OPTION_ALL] = {"all", NULL, .help = "List every segment and tombstone"},
    [OPTION_KEEP] = {"keep", NULL, .help = "Leave the sites running until Ctrl-C"},
    [OPTION_KAFKA] = {"kafka", "PROGRAM", .help = "Add a Kafka broker, run as PROGRAM PORT DIR"},
    [OPTION_CLUSTER] = {"cluster", "PROGRAM",
                        .help = "Show a failover, with etcd run as PROGRAM PORT DIR"},
    [OPTION_WAIT] = {"wait", NULL, .help = "Return only once the cluster is settled"},
    [OPTION_FORCE] = {"force", NULL, .help = "For remove: even if acknowledged writes are lost"},
    [OPTION_YES] = {"yes", NULL, .help = "Do not ask first"},
    [OPTION_JSON] = {"json", NULL, .help = "Print JSON, for scripts"},
    [OPTION_URL] = {"url", "URL", "The node, by default " TARGET_DEFAULT_ADDRESS, "TOMBSHIP_URL"},
    [OPTION_USER] = {"user", "NAME", "Log in as this user", "TOMBSHIP_USER"},
    [OPTION_PASSWORD_FILE] = {"password-file", "FILE", "The user's password",
                              "TOMBSHIP_PASSWORD_FILE"},
    [OPTION_CA] = {"ca", "FILE", "Use TLS, and trust only this authority", "TOMBSHIP_CA"},
    [OPTION_CERT] = {"cert", "FILE", "A client certificate", "TOMBSHIP_CERT"},
    [OPTION_KEY] = {"key", "FILE", "The client certificate's key", "TOMBSHIP_KEY"},
};

struct parser {
    const struct subcommand *subcommand;
    struct invocation *invocation;
    size_t argument_count;
    bool wants_help;
};

const char *option_variable(enum option_id option)
{
    return option_table[option].variable;
}

static bool takes(const struct subcommand *subcommand, size_t id)
{
    return subcommand->takes[MIN(id, OPTION_URL)];
}

static void add_help_row(struct table *table, size_t id)
{
    const char *name = option_table[id].name;
    const char *value = option_table[id].value == NULL ? "" : option_table[id].value;

    if (option_table[id].variable == NULL) {
        table_row(table, "  --%s %s\t%s", name, value, option_table[id].help);
    } else {
        table_row(table, "  --%s %s\t%s ($%s)", name, value, option_table[id].help,
                  option_table[id].variable);
    }
}

static void print_help(const struct subcommand *subcommand, const char *name)
{
    printf("Usage: tombship %s [OPTIONS]%s%s\n\n%s\nOptions:\n", name,
           subcommand->arguments_max > 0 ? " " : "",
           subcommand->arguments_max > 0 ? subcommand->synopsis : "", subcommand->description);

    struct table table = {0};
    for (size_t id = 0; id < OPTION_COUNT; id++) {
        if (takes(subcommand, id)) {
            add_help_row(&table, id);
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

/* What follows a '=' is never repeated, since it may be a password. */
static bool refuse_option(const char *word, struct error *error)
{
    int size = (int)strcspn(word, "=");
    if (slice_equal(slice_of(word, (size_t)size), slice_of_text("--password"))) {
        return error_set(error, ERROR_INVALID,
                         "other users could read a password on the command line, so give "
                         "--password-file, or set TOMBSHIP_PASSWORD");
    }
    return error_set(error, ERROR_INVALID, "unknown option '%.*s'", size, word);
}

/* getopt_long takes any prefix of a name, and would make "--password" of "--password-file". */
static bool is_spelled_out(const char *word, int id)
{
    return strcspn(word, "=") == strlen("--") + strlen(option_table[id].name);
}

static bool take_word(struct parser *parser, int found, const char *word, struct error *error)
{
    int id = found - GETOPT_FIRST_OPTION;

    switch (found) {
    case 'h':
        parser->wants_help = true;
        return true;
    case GETOPT_ARGUMENT:
        return add_argument(parser, optarg, error);
    case ':':
        return is_spelled_out(word, optopt - GETOPT_FIRST_OPTION)
                   ? error_set(error, ERROR_INVALID, "%s needs a value", word)
                   : refuse_option(word, error);
    case '?':
        return refuse_option(word, error);
    default:
        return is_spelled_out(word, id) ? add_option(parser, id, optarg, error)
                                        : refuse_option(word, error);
    }
}

static bool parse(struct parser *parser, int argc, char **argv, struct error *error)
{
    struct option accepted[OPTION_COUNT + 2] = {{"help", no_argument, NULL, 'h'}};
    size_t count = 1;
    for (int id = 0; id < OPTION_COUNT; id++) {
        if (takes(parser->subcommand, (size_t)id)) {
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
        invocation->client = target_connect(invocation, error);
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

/* A node that logs as JSON keeps to that up to its last line. */
static void print_error(const struct subcommand *subcommand, const struct invocation *invocation,
                        const struct error *error)
{
    if (invocation->env != NULL && invocation->env->log->format == LOG_JSON) {
        log_error(invocation->env->log, "%s", error->message);
    } else {
        terminal_note("%s%s", subcommand->has_bare_errors ? "" : "tombship: ", error->message);
    }
}

static bool run(const struct subcommand *subcommand, struct invocation *invocation,
                struct error *error)
{
    invocation->system = system_new(LOG_WARNING, error);
    if (invocation->system == NULL) {
        return false;
    }
    invocation->env = system_env(invocation->system);
    invocation->disk = system_disk(invocation->system);

    return prepare(subcommand, invocation, error) && subcommand->run(invocation, error) &&
           terminal_flush(error);
}

static void release(struct invocation *invocation)
{
    json_decref(invocation->status);
    if (invocation->client != NULL) {
        client_free(invocation->client);
    }
    if (invocation->config != NULL) {
        config_free(invocation->config);
    }
    system_free(invocation->system);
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

    enum exit_status status = EXIT_DONE;
    if (!run(subcommand, &invocation, &error)) {
        print_error(subcommand, &invocation, &error);
        status = error.code == ERROR_INVALID ? EXIT_USAGE : EXIT_FAILED;
    }
    release(&invocation);
    return status;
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
