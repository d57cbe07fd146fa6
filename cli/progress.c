#include "cli/progress.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define TERMINAL_PERIOD_NS (100 * MILLISECOND)
#define FILE_PERIOD_NS (5 * SECOND)
#define CLEAR_LINE "\r\033[K"

struct progress progress_begin(struct env *env)
{
    return (struct progress){
        .env = env,
        .started_ns = env->steady_ns(env),
        .is_terminal = isatty(STDERR_FILENO) == 1,
    };
}

void progress_show(struct progress *progress, const char *format, ...)
{
    uint64_t now_ns = progress->env->steady_ns(progress->env);
    if (now_ns < progress->due_ns) {
        return;
    }
    progress->due_ns = now_ns + (progress->is_terminal ? TERMINAL_PERIOD_NS : FILE_PERIOD_NS);
    progress_clear(progress);

    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);

    if (!progress->is_terminal) {
        fputc('\n', stderr);
    }
}

uint64_t progress_elapsed_ns(const struct progress *progress)
{
    return (progress->env->steady_ns(progress->env) - progress->started_ns) / SECOND * SECOND;
}

void progress_clear(const struct progress *progress)
{
    if (progress->is_terminal) {
        fputs(CLEAR_LINE, stderr);
    }
}
