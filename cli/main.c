#include "base/nearest.h"
#include "base/slice.h"
#include "cli/commands.h"

#include <curl/curl.h>
#include <signal.h>
#include <stdio.h>

static void print_help(FILE *stream)
{
    fputs("tombship: a key-value node for several datacenters, in which a deleted record stays "
          "deleted\n\nUsage: tombship COMMAND [OPTIONS]\n\nCommands:\n",
          stream);

    size_t count = 0;
    const struct command *commands = commands_list(&count);
    for (size_t i = 0; i < count; i++) {
        fprintf(stream, "  %-14s%s\n", commands[i].name, commands[i].summary);
    }

    fputs("\nOptions:\n"
          "  --help        Print this help; after a command, the help of that command\n"
          "  --version     Print the version\n"
          "\nExit status: 0 done, 1 failed, 2 wrong usage or configuration.\n",
          stream);
}

static enum exit_status finish_printing(void)
{
    if (fflush(stdout) == 0) {
        return EXIT_DONE;
    }
    perror("tombship: cannot write to standard output");
    return EXIT_FAILED;
}

static enum exit_status run_command(int argc, char **argv)
{
    struct nearest nearest = {.typed = argv[0]};
    nearest_offer(&nearest, "--help");
    nearest_offer(&nearest, "--version");

    size_t count = 0;
    const struct command *commands = commands_list(&count);
    for (size_t i = 0; i < count; i++) {
        if (strcmp(commands[i].name, argv[0]) == 0) {
            return commands[i].run(argc, argv);
        }
        nearest_offer(&nearest, commands[i].name);
    }

    fprintf(stderr, "tombship: unknown command '%s'; ",
            slice_printable(slice_of_text(argv[0])).text);
    if (nearest.name != NULL) {
        fprintf(stderr, "did you mean '%s'?\n", nearest.name);
    } else {
        fputs("the command comes first, and 'tombship --help' lists them\n", stderr);
    }
    return EXIT_USAGE;
}

static enum exit_status run(int argc, char **argv)
{
    if (argc == 0) {
        print_help(stderr);
        return EXIT_USAGE;
    }
    if (strcmp(argv[0], "--version") == 0) {
        puts("tombship " TOMBSHIP_VERSION);
        return finish_printing();
    }

    bool is_help_word = strcmp(argv[0], "help") == 0;
    if (is_help_word && argc > 1) {
        char option[] = "--help";
        return run_command(2, (char *[]){argv[1], option, NULL});
    }
    if (is_help_word || strcmp(argv[0], "--help") == 0 || strcmp(argv[0], "-h") == 0) {
        print_help(stdout);
        return finish_printing();
    }
    return run_command(argc, argv);
}

int main(int argc, char **argv)
{
    /* A closed socket and a limit on the size of files are errors to handle where they happen. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    CURLcode failure = curl_global_init(CURL_GLOBAL_DEFAULT);
    if (failure != CURLE_OK) {
        fprintf(stderr, "tombship: cannot start libcurl: %s\n", curl_easy_strerror(failure));
        return EXIT_FAILED;
    }

    enum exit_status status = run(argc > 0 ? argc - 1 : 0, argv + 1);
    curl_global_cleanup();
    return (int)status;
}
