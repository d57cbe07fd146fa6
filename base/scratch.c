#include "base/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXIT_CANNOT_RUN 127
#define JANITOR_SCRIPT "trap '' HUP INT QUIT TERM; read -r line; command -p rm -rf -- \"$0\""

/* After a fork beside other threads, only system calls are safe until the exec. */
static _Noreturn void become_janitor(const char *folder, int lifeline)
{
    setsid();
    dup2(lifeline, STDIN_FILENO);
    execl("/bin/sh", "sh", "-c", JANITOR_SCRIPT, folder, NULL);
    _exit(EXIT_CANNOT_RUN);
}

static bool start_janitor(struct scratch *scratch, struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) {
        return error_set_errno(error, errno, "cannot make a pipe");
    }

    pid_t janitor = fork();
    if (janitor == 0) {
        become_janitor(scratch->folder.text, ends[0]);
    }
    if (janitor < 0) {
        error_set_errno(error, errno, "cannot start a process");
        close(ends[1]);
    } else {
        scratch->janitor = janitor;
        scratch->lifeline = ends[1];
    }

    close(ends[0]);
    return janitor > 0;
}

bool scratch_open(struct scratch *scratch, const char *prefix, struct error *error)
{
    const char *parent = getenv("TMPDIR");
    if (parent == NULL || parent[0] == '\0') {
        parent = "/tmp";
    }

    char pattern[PATH_SIZE];
    snprintf(pattern, sizeof pattern, "%sXXXXXX", prefix);
    scratch->folder = path_join(parent, pattern);
    if (mkdtemp(scratch->folder.text) == NULL) {
        return error_set_errno(error, errno, "cannot make a folder in %s (TMPDIR names another)",
                               parent);
    }
    if (!start_janitor(scratch, error)) {
        rmdir(scratch->folder.text);
        return false;
    }
    return true;
}

void scratch_close(struct scratch *scratch)
{
    if (scratch->janitor != 0) {
        close(scratch->lifeline);
        waitpid(scratch->janitor, NULL, 0);
        scratch->janitor = 0;
    }
}

bool scratch_find_program(const char *path, struct path *program, struct error *error)
{
    _Static_assert(PATH_SIZE >= PATH_MAX, "realpath needs this much room");
    return (realpath(path, program->text) != NULL && access(program->text, X_OK) == 0) ||
           error_set_errno(error, errno, "cannot run %s", path);
}

bool scratch_find_self(struct path *program, struct error *error)
{
    *program = (struct path){0};
    return readlink("/proc/self/exe", program->text, sizeof program->text - 1) >= 0 ||
           error_set_errno(error, errno, "cannot find this program through /proc/self/exe");
}

static _Noreturn void become_child(const struct scratch *scratch, const char *const *arguments,
                                   const char *log_name, pid_t parent)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent || chdir(scratch->folder.text) != 0) {
        _exit(EXIT_CANNOT_RUN);
    }
    setsid();

    int log = open(log_name, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (log < 0) {
        _exit(EXIT_CANNOT_RUN);
    }
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    fcntl(scratch->lifeline, F_SETFD, 0);

    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);

    execv(arguments[0], (char *const *)arguments);
    _exit(EXIT_CANNOT_RUN);
}

bool scratch_spawn(const struct scratch *scratch, const char *const *arguments,
                   const char *log_name, pid_t *child, struct error *error)
{
    pid_t parent = getpid();
    pid_t forked = fork();

    if (forked == 0) {
        become_child(scratch, arguments, log_name, parent);
    }
    if (forked < 0) {
        return error_set_errno(error, errno, "cannot start a process");
    }
    *child = forked;
    return true;
}
