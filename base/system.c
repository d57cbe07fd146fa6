#include "base/system.h"

#include "base/format.h"
#include "base/loop.h"
#include "base/memory.h"
#include "base/real_disk.h"
#include "base/worker_pool.h"

#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <unistd.h>

#define RANDOM_BATCH 32 /* 256 bytes, which getrandom never cuts short */

static const struct {
    const char *name;
    size_t threads_max;
} LANES[LANE_COUNT] = {
    [LANE_COMMIT] = {"commit", 64}, /* one for each namespace there can be */
    [LANE_FOREGROUND] = {"foreground", 16},
    [LANE_BACKGROUND] = {"background", 8},
};

struct system {
    struct env env; /* first, so that a pointer to it is one to the system */
    struct log log;
    struct disk disk;
    struct loop *loop;
    struct mailbox *ended;
    struct mailbox *posted;
    struct worker_pool *pools[LANE_COUNT];
    size_t job_count; /* submitted, and `done` not yet called */
    uint64_t random[RANDOM_BATCH];
    size_t random_left;
};

struct folder_lock {
    int descriptor;
};

static struct system *system_of(struct env *env)
{
    return (struct system *)env;
}

static void write_to_standard_error(struct log *log, enum log_level level, const char *message)
{
    struct buffer line = {0};
    log_line(log, loop_wall_ns(), level, message, &line);
    fwrite(line.data, 1, line.size, stderr);
    buffer_free(&line);
}

static uint64_t wall_ns(struct env *env)
{
    (void)env;
    return loop_wall_ns();
}

static uint64_t steady_ns(struct env *env)
{
    (void)env;
    return loop_steady_ns();
}

static uint64_t next_random(struct env *env)
{
    struct system *system = system_of(env);
    if (system->random_left == 0) {
        ssize_t size = TEMP_FAILURE_RETRY(getrandom(system->random, sizeof system->random, 0));
        assert(size == sizeof system->random);
        system->random_left = RANDOM_BATCH;
    }
    return system->random[--system->random_left];
}

static struct timer *timer_new(struct env *env, callback_fn fire, void *context)
{
    return loop_timer_new(system_of(env)->loop, fire, context);
}

static void submit(struct env *env, enum lane lane, struct job *job)
{
    struct system *system = system_of(env);
    system->job_count++;
    worker_pool_submit(system->pools[lane], job);
}

static bool finish_job(struct env *env)
{
    struct system *system = system_of(env);
    if (system->job_count == 0) {
        return false;
    }
    mailbox_deliver_next(system->ended);
    return true;
}

static void receive_ended(void *context, struct job *job)
{
    struct system *system = context;
    system->job_count--;
    job->done(job->context);
}

static void receive_posted(void *context, struct job *job)
{
    (void)context;
    job->done(job->context);
}

static bool start_workers(struct system *system, struct error *error)
{
    struct event_base *base = loop_event_base(system->loop);
    system->ended = mailbox_new(base, receive_ended, system, error);
    system->posted = mailbox_new(base, receive_posted, system, error);
    if (system->ended == NULL || system->posted == NULL) {
        return false;
    }

    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        system->pools[lane] =
            worker_pool_new(LANES[lane].name, LANES[lane].threads_max, system->ended, error);
        if (system->pools[lane] == NULL) {
            return false;
        }
    }
    return true;
}

struct system *system_new(enum log_level level, struct error *error)
{
    struct loop *loop = loop_new(error);
    if (loop == NULL) {
        return NULL;
    }

    struct system *system = memory_new(1, sizeof *system);
    system->loop = loop;
    system->log = (struct log){.level = level, .write = write_to_standard_error};
    system->disk = real_disk();
    system->env = (struct env){
        .log = &system->log,
        .wall_ns = wall_ns,
        .steady_ns = steady_ns,
        .random = next_random,
        .timer_new = timer_new,
        .timer_start = loop_timer_start,
        .timer_stop = loop_timer_stop,
        .timer_free = loop_timer_free,
        .submit = submit,
        .finish_job = finish_job,
    };

    if (!start_workers(system, error)) {
        system_free(system);
        return NULL;
    }
    return system;
}

void system_free(struct system *system)
{
    if (system == NULL) {
        return;
    }
    while (finish_job(&system->env) ||
           (system->posted != NULL && mailbox_deliver(system->posted))) {
    }

    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        worker_pool_free(system->pools[lane]);
    }
    mailbox_free(system->posted);
    mailbox_free(system->ended);
    loop_free(system->loop);
    free(system);
}

struct env *system_env(struct system *system)
{
    return &system->env;
}

struct disk *system_disk(struct system *system)
{
    return &system->disk;
}

struct event_base *system_event_base(struct system *system)
{
    return loop_event_base(system->loop);
}

void system_run(struct system *system)
{
    loop_run(system->loop);
}

void system_stop(struct system *system)
{
    loop_stop(system->loop);
}

void system_post(struct system *system, struct job *job)
{
    mailbox_post(system->posted, job);
}

void system_run_posted(struct system *system)
{
    mailbox_deliver(system->posted);
}

struct folder_lock *system_lock_folder(const char *path, struct error *error)
{
    int descriptor = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (descriptor < 0) {
        error_set_errno(error, errno, "cannot open the folder %s", path);
        return NULL;
    }

    if (flock(descriptor, LOCK_EX | LOCK_NB) != 0) {
        if (errno == EWOULDBLOCK) {
            error_set(error, ERROR_BUSY,
                      "%s is locked: it is in use by another tombship process. Stop that one, or "
                      "use another folder",
                      path);
        } else {
            error_set_errno(error, errno, "cannot lock %s", path);
        }
        close(descriptor);
        return NULL;
    }

    struct folder_lock *lock = memory_new(1, sizeof *lock);
    lock->descriptor = descriptor;
    return lock;
}

void system_unlock_folder(struct folder_lock *lock)
{
    if (lock != NULL) {
        close(lock->descriptor);
        free(lock);
    }
}

bool system_has_path(const char *path)
{
    return access(path, F_OK) == 0;
}

uint64_t system_raise_file_limit(void)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);

    struct rlimit raised = {.rlim_cur = limit.rlim_max, .rlim_max = limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}
