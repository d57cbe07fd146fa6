/* The table of subcommands. */
#pragma once

#include "base/error.h"

#include <stddef.h>

enum exit_status {
    EXIT_DONE = 0,
    EXIT_FAILED = 1,
    EXIT_USAGE = 2, /* wrong usage or configuration */
};

struct command {
    const char *name;
    const char *summary; /* one line, for `tombship --help` */
    /* argv[0] is the subcommand's name. It answers its own --help. By now curl_global_init has
     * been called, and SIGPIPE and SIGXFSZ are ignored. */
    enum exit_status (*run)(int argc, char **argv);
};

const struct command *commands_list(size_t *count);

enum exit_status command_serve(int argc, char **argv);
enum exit_status command_check_config(int argc, char **argv);
enum exit_status command_demo(int argc, char **argv);
enum exit_status command_status(int argc, char **argv);
enum exit_status command_why(int argc, char **argv);
enum exit_status command_raid(int argc, char **argv);
enum exit_status command_truncate(int argc, char **argv);
enum exit_status command_ship(int argc, char **argv);
enum exit_status command_verify(int argc, char **argv);
enum exit_status command_retire(int argc, char **argv);
enum exit_status command_cluster(int argc, char **argv);
enum exit_status command_quarantine(int argc, char **argv);
enum exit_status command_trust_clock(int argc, char **argv);
enum exit_status command_reload(int argc, char **argv);
enum exit_status command_backup(int argc, char **argv);
enum exit_status command_restore(int argc, char **argv);
enum exit_status command_export(int argc, char **argv);
enum exit_status command_import(int argc, char **argv);
enum exit_status command_inspect(int argc, char **argv);
