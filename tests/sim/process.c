#include "tests/sim/process.h"

#include "base/buffer.h"
#include "base/memory.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define USUAL_JOB_DELAY (200 * MICROSECOND)
#define RARE_JOB_DELAY (5 * MILLISECOND)
#define RARE_JOB_ODDS 32
#define LOOP_TURN_MAX (20 * MICROSECOND)
#define WARNINGS_KEPT (64 * KIB)

struct timer {
    struct sim_event event;
    struct sim_process *process;
    callback_fn fire;
    void *context;
};

struct running_job {
    struct sim_event event;
    struct sim_process *process;
    struct job *job;
    enum lane lane;
    bool has_worked;
    size_t index; /* in the process's list */
};

struct job_delay {
    uint64_t usual_ns;
    uint64_t rare_ns;
};

struct process_log {
    struct log log;
    struct sim_process *process;
};

struct sim_process {
    struct env env;
    struct process_log log;
    struct scheduler *scheduler;
    char *name;
    struct sim_random random;

    int64_t clock_offset_ns;
    bool is_frozen;
    uint64_t frozen_at;
    uint64_t paused_until;

    size_t timer_count;
    LIST(struct running_job *) jobs;
    struct job_delay delays[LANE_COUNT];
    bool is_on_worker;
    uint64_t jobs_done;

    bool prints;
    enum log_level print_level;
    struct buffer warnings;
};

static struct sim_process *process_of(struct env *env)
{
    return (struct sim_process *)env;
}

static uint64_t wall_ns(struct env *env)
{
    struct sim_process *process = process_of(env);
    uint64_t now = process->is_frozen ? process->frozen_at : scheduler_now(process->scheduler);
    return SIM_EPOCH_NS + now + (uint64_t)process->clock_offset_ns;
}

static uint64_t steady_ns(struct env *env)
{
    return SECOND + scheduler_now(process_of(env)->scheduler);
}

static uint64_t draw(struct env *env)
{
    assert(!process_of(env)->is_on_worker);
    return sim_random_next(&process_of(env)->random);
}

/* Returns whether the event must wait for the end of a pause. */
static bool postpone(struct sim_process *process, struct sim_event *event)
{
    uint64_t now = scheduler_now(process->scheduler);
    if (now >= process->paused_until) {
        return false;
    }
    uint64_t turn = sim_random_between(&process->random, MICROSECOND, LOOP_TURN_MAX);
    scheduler_add(process->scheduler, event, process->paused_until - now + turn);
    return true;
}

static void fire_timer(void *context)
{
    struct timer *timer = context;
    if (!postpone(timer->process, &timer->event)) {
        timer->fire(timer->context);
    }
}

static struct timer *timer_new(struct env *env, callback_fn fire, void *context)
{
    struct sim_process *process = process_of(env);
    assert(!process->is_on_worker);

    struct timer *timer = memory_new(1, sizeof *timer);
    *timer = (struct timer){{.fire = fire_timer, .context = timer}, process, fire, context};
    process->timer_count++;
    return timer;
}

static void timer_start(struct timer *timer, uint64_t delay_ns)
{
    struct sim_process *process = timer->process;
    assert(!process->is_on_worker);

    uint64_t turn = sim_random_between(&process->random, MICROSECOND, LOOP_TURN_MAX);
    scheduler_add(process->scheduler, &timer->event, MAX(delay_ns, delay_ns + turn));
}

static void timer_stop(struct timer *timer)
{
    assert(!timer->process->is_on_worker);
    scheduler_cancel(timer->process->scheduler, &timer->event);
}

static void timer_free(struct timer *timer)
{
    if (timer != NULL) {
        timer_stop(timer);
        timer->process->timer_count--;
        free(timer);
    }
}

static void schedule_job(struct running_job *running)
{
    struct sim_process *process = running->process;
    const struct job_delay *delay = &process->delays[running->lane];

    bool is_rare = sim_random_below(&process->random, RARE_JOB_ODDS) == 0;
    uint64_t most = is_rare ? delay->rare_ns : delay->usual_ns;
    scheduler_add(process->scheduler, &running->event,
                  1 + sim_random_below(&process->random, most));
}

static void do_work(struct running_job *running)
{
    running->process->is_on_worker = true;
    running->job->work(running->job->context);
    running->process->is_on_worker = false;
    running->has_worked = true;
}

static void end_job(struct running_job *running)
{
    struct sim_process *process = running->process;
    struct job *job = running->job;

    struct running_job *last = process->jobs.items[--process->jobs.count];
    process->jobs.items[running->index] = last;
    last->index = running->index;

    scheduler_cancel(process->scheduler, &running->event);
    free(running);
    process->jobs_done++;
    job->done(job->context);
}

static void advance_job(void *context)
{
    struct running_job *running = context;
    if (postpone(running->process, &running->event)) {
        return;
    }
    if (running->has_worked) {
        end_job(running);
        return;
    }

    do_work(running);
    schedule_job(running);
}

static void submit(struct env *env, enum lane lane, struct job *job)
{
    struct sim_process *process = process_of(env);
    assert(!process->is_on_worker);

    struct running_job *running = memory_new(1, sizeof *running);
    *running = (struct running_job){
        .event = {.fire = advance_job, .context = running},
        .process = process,
        .job = job,
        .lane = lane,
        .index = process->jobs.count,
    };
    LIST_PUSH(process->jobs, running);
    schedule_job(running);
}

static bool finish_job(struct env *env)
{
    struct sim_process *process = process_of(env);
    if (process->jobs.count == 0) {
        return false;
    }

    struct running_job *running =
        process->jobs.items[sim_random_below(&process->random, process->jobs.count)];
    if (!running->has_worked) {
        do_work(running);
    }
    end_job(running);
    return true;
}

static void write_log(struct log *log, enum log_level level, const char *message)
{
    struct sim_process *process = ((struct process_log *)log)->process;

    if (process->prints && level >= process->print_level) {
        uint64_t now = scheduler_now(process->scheduler);
        (void)fprintf(stderr, "%4" PRIu64 ".%06" PRIu64 " %s %s: %s\n", now / SECOND,
                      now % SECOND / MICROSECOND, process->name, log_level_name(level), message);
    }

    if (level >= LOG_WARNING) {
        if (process->warnings.size > 2 * WARNINGS_KEPT) {
            buffer_consume(&process->warnings, WARNINGS_KEPT);
        }
        buffer_printf(&process->warnings, "%s\n", message);
    }
}

struct sim_process *sim_process_new(struct scheduler *scheduler, const char *name)
{
    struct sim_process *process = memory_new(1, sizeof *process);
    process->env = (struct env){
        .log = &process->log.log,
        .wall_ns = wall_ns,
        .steady_ns = steady_ns,
        .random = draw,
        .timer_new = timer_new,
        .timer_start = timer_start,
        .timer_stop = timer_stop,
        .timer_free = timer_free,
        .submit = submit,
        .finish_job = finish_job,
    };
    process->log = (struct process_log){{.level = LOG_WARNING, .write = write_log}, process};
    process->scheduler = scheduler;
    process->name = memory_copy_text(name);
    process->random.state = sim_random_next(scheduler_random(scheduler));

    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        process->delays[lane] = (struct job_delay){USUAL_JOB_DELAY, RARE_JOB_DELAY};
    }
    return process;
}

void sim_process_free(struct sim_process *process)
{
    if (process->timer_count > 0 || process->jobs.count > 0) {
        (void)fprintf(stderr, "%s ended with %zu timers and %zu jobs\n", process->name,
                      process->timer_count, process->jobs.count);
        abort();
    }

    buffer_free(&process->warnings);
    free(process->jobs.items);
    free(process->name);
    free(process);
}

struct env *sim_process_env(struct sim_process *process)
{
    return &process->env;
}

void sim_process_set_clock_offset(struct sim_process *process, int64_t offset_ns)
{
    process->clock_offset_ns = offset_ns;
}

void sim_process_freeze_clock(struct sim_process *process, bool frozen)
{
    if (!process->is_frozen) {
        process->frozen_at = scheduler_now(process->scheduler);
    }
    process->is_frozen = frozen;
}

void sim_process_pause(struct sim_process *process, uint64_t until)
{
    process->paused_until = until;
}

void sim_process_set_job_delay(struct sim_process *process, enum lane lane, uint64_t usual_ns,
                               uint64_t rare_ns)
{
    process->delays[lane] = (struct job_delay){usual_ns, rare_ns};
}

bool sim_process_is_on_worker(const struct sim_process *process)
{
    return process->is_on_worker;
}

uint64_t sim_process_jobs_done(const struct sim_process *process)
{
    return process->jobs_done;
}

void sim_process_print_log(struct sim_process *process, enum log_level level)
{
    process->prints = true;
    process->print_level = level;
    process->log.log.level = MIN(level, LOG_WARNING);
}

bool sim_process_has_warned(const struct sim_process *process, const char *text)
{
    return process->warnings.size > 0 &&
           memmem(process->warnings.data, process->warnings.size, text, strlen(text)) != NULL;
}

void sim_process_clear_log(struct sim_process *process)
{
    process->warnings.size = 0;
}
