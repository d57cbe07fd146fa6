#include "server/startup.h"

#include "base/format.h"
#include "base/memory.h"

#include <stdatomic.h>
#include <stdlib.h>

#define REPORT_PERIOD_NS (2 * SECOND)

struct startup {
    struct startup_options options;
    struct job job;
    bool is_working;
    size_t index; /* of the namespace that opens */
    uint64_t began_ns;

    /* Shared with the worker. */
    atomic_bool is_cancelled;
    atomic_size_t segments_done;
    atomic_size_t segment_count;

    /* The worker's, while it works. */
    uint64_t reported_ns;
    struct store *store;
    struct error error;
};

static const char *current_name(const struct startup *start)
{
    return start->options.config->namespaces[start->index].name;
}

void startup_explain(const struct startup *start, struct error *error)
{
    error_set(error, ERROR_BUSY, "opening the namespace \"%s\" (%zu of %zu): %zu of %zu segments",
              current_name(start), start->index + 1, start->options.config->namespace_count,
              atomic_load(&start->segments_done), atomic_load(&start->segment_count));
}

static bool note_progress(void *context, size_t done, size_t count)
{
    struct startup *start = context;
    struct env *env = start->options.env;

    atomic_store(&start->segment_count, count);
    atomic_store(&start->segments_done, done);

    uint64_t now_ns = env->steady_ns(env);
    if (now_ns - start->reported_ns >= REPORT_PERIOD_NS) {
        struct error progress;
        startup_explain(start, &progress);
        log_info(env->log, "%s", progress.message);
        start->reported_ns = now_ns;
    }
    return !atomic_load(&start->is_cancelled);
}

static void open_store(void *context)
{
    struct startup *start = context;
    start->store =
        shipper_open_store(start->options.shipper, start->index, start->options.disks[start->index],
                           note_progress, start, &start->error);
}

static void open_namespace(struct startup *start, size_t index)
{
    struct env *env = start->options.env;

    start->index = index;
    start->began_ns = env->steady_ns(env);
    start->reported_ns = start->began_ns;
    atomic_store(&start->segments_done, 0);
    atomic_store(&start->segment_count, 0);

    start->is_working = true;
    env->submit(env, LANE_BACKGROUND, &start->job);
}

static void finish_store(void *context)
{
    struct startup *start = context;
    const struct startup_options *options = &start->options;
    struct env *env = options->env;

    start->is_working = false;
    options->stores[start->index] = start->store;
    if (atomic_load(&start->is_cancelled)) {
        return;
    }
    if (start->store == NULL) {
        error_wrap(&start->error, "cannot open the namespace \"%s\"", current_name(start));
        options->done(options->context, &start->error);
        return;
    }

    size_t segments = atomic_load(&start->segment_count);
    log_info(env->log, "opened the namespace \"%s\": %zu segment%s in %s", current_name(start),
             segments, segments == 1 ? "" : "s",
             format_duration(env->steady_ns(env) - start->began_ns).text);
    if (start->index + 1 < options->config->namespace_count) {
        open_namespace(start, start->index + 1);
    } else {
        options->done(options->context, NULL);
    }
}

struct startup *startup_begin(const struct startup_options *options)
{
    struct startup *start = memory_new(1, sizeof *start);
    start->options = *options;
    start->job = (struct job){.work = open_store, .done = finish_store, .context = start};

    open_namespace(start, 0);
    return start;
}

void startup_free(struct startup *start)
{
    if (start == NULL) {
        return;
    }

    struct env *env = start->options.env;
    atomic_store(&start->is_cancelled, true);
    while (start->is_working && env->finish_job(env)) {
    }
    free(start);
}
