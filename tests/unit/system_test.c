/* The real loop, its timers and its workers. A test that would hang fails by Check's timeout. */
#include "base/memory.h"
#include "base/system.h"
#include "tests/unit/unit.h"

#include <event2/event.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define NAMESPACES 8
#define MANY_JOBS 20000

struct rig {
    struct system *system;
    struct env *env;
    struct timer *timer;
    int input;
    size_t count;
    pthread_t loop_thread;
    pthread_barrier_t barrier;
    struct job *jobs;
};

static struct rig rig_new(void)
{
    struct error error;
    struct system *system = system_new(LOG_ERROR, &error);
    ck_assert_msg(system != NULL, "%s", error.message);
    return (struct rig){.system = system, .env = system_env(system), .loop_thread = pthread_self()};
}

static void rig_free(struct rig *rig)
{
    rig->env->timer_free(rig->timer);
    system_free(rig->system);
    free(rig->jobs);
}

static void make_jobs(struct rig *rig, size_t count, callback_fn work, callback_fn done)
{
    rig->jobs = memory_new(count, sizeof *rig->jobs);
    for (size_t i = 0; i < count; i++) {
        rig->jobs[i] = (struct job){.work = work, .done = done, .context = rig};
    }
}

static void do_nothing(void *context)
{
    (void)context;
}

static void count(void *context)
{
    struct rig *rig = context;
    if (!pthread_equal(pthread_self(), rig->loop_thread)) {
        ck_abort_msg("a callback ran off the loop's thread");
    }
    rig->count++;
}

static void stop(void *context)
{
    system_stop(((struct rig *)context)->system);
}

static void run_for(struct rig *rig, uint64_t duration_ns)
{
    struct timer *end = rig->env->timer_new(rig->env, stop, rig);
    rig->env->timer_start(end, duration_ns);
    system_run(rig->system);
    rig->env->timer_free(end);
}

START_TEST(a_timer_is_never_early)
{
    struct rig rig = rig_new();
    for (uint64_t delay_ns = 1; delay_ns < 20 * MILLISECOND; delay_ns *= 2) {
        uint64_t start_ns = rig.env->steady_ns(rig.env);
        run_for(&rig, delay_ns);
        ck_assert_uint_ge(rig.env->steady_ns(rig.env) - start_ns, delay_ns);
    }
    rig_free(&rig);
}
END_TEST

START_TEST(a_new_start_or_a_stop_replaces_the_last_start)
{
    struct rig rig = rig_new();
    uint64_t soon_ns = (uint64_t)_i * MILLISECOND;
    rig.timer = rig.env->timer_new(rig.env, count, &rig);

    rig.env->timer_start(rig.timer, soon_ns);
    rig.env->timer_start(rig.timer, UINT64_MAX);
    run_for(&rig, 20 * MILLISECOND);
    rig.env->timer_start(rig.timer, soon_ns);
    rig.env->timer_stop(rig.timer);
    run_for(&rig, 20 * MILLISECOND);
    ck_assert_uint_eq(rig.count, 0);

    rig.env->timer_start(rig.timer, HOUR);
    rig.env->timer_start(rig.timer, soon_ns);
    rig.env->timer_start(rig.timer, soon_ns);
    while (rig.count == 0) {
        run_for(&rig, MILLISECOND);
    }
    run_for(&rig, 20 * MILLISECOND);
    ck_assert_uint_eq(rig.count, 1);
    rig_free(&rig);
}
END_TEST

static void free_timer_and_stop(void *context)
{
    struct rig *rig = context;
    rig->env->timer_free(rig->timer);
    rig->timer = NULL;
    stop(rig);
}

START_TEST(a_timer_may_free_itself)
{
    struct rig rig = rig_new();
    rig.timer = rig.env->timer_new(rig.env, free_timer_and_stop, &rig);
    rig.env->timer_start(rig.timer, (uint64_t)_i * MILLISECOND);
    system_run(rig.system);
    ck_assert_ptr_null(rig.timer);
    rig_free(&rig);
}
END_TEST

static void take_input(evutil_socket_t input, short events, void *context)
{
    (void)events;
    eventfd_t value;
    ck_assert_int_eq(eventfd_read(input, &value), 0);
    count(context);
}

static void make_input_and_restart(void *context)
{
    struct rig *rig = context;
    eventfd_t unread;
    ck_assert_msg(eventfd_read(rig->input, &unread) != 0, "the timer fired before ready input");
    if (rig->count == 100) {
        stop(rig);
        return;
    }
    eventfd_write(rig->input, 1);
    rig->env->timer_start(rig->timer, 0);
}

START_TEST(ready_input_comes_before_every_firing_of_an_immediate_timer)
{
    struct rig rig = rig_new();
    rig.input = eventfd(1, EFD_NONBLOCK);
    struct event *event =
        event_new(system_event_base(rig.system), rig.input, EV_READ | EV_PERSIST, take_input, &rig);
    event_add(event, NULL);
    rig.timer = rig.env->timer_new(rig.env, make_input_and_restart, &rig);
    rig.env->timer_start(rig.timer, 0);

    system_run(rig.system);
    ck_assert_uint_eq(rig.count, 100);
    event_free(event);
    close(rig.input);
    rig_free(&rig);
}
END_TEST

static void count_to_many(void *context)
{
    struct rig *rig = context;
    count(rig);
    if (rig->count == MANY_JOBS) {
        stop(rig);
    }
}

START_TEST(every_job_ends_once_on_the_loop)
{
    struct rig rig = rig_new();
    make_jobs(&rig, MANY_JOBS, do_nothing, count_to_many);
    for (size_t i = 0; i < MANY_JOBS; i++) {
        rig.env->submit(rig.env, (enum lane)(i % LANE_COUNT), &rig.jobs[i]);
    }
    ck_assert_uint_eq(rig.count, 0);

    ck_assert(rig.env->finish_job(rig.env));
    ck_assert_uint_eq(rig.count, 1);
    system_run(rig.system);
    ck_assert(!rig.env->finish_job(rig.env));
    ck_assert_uint_eq(rig.count, MANY_JOBS);
    rig_free(&rig);
}
END_TEST

static void submit_again(void *context)
{
    struct rig *rig = context;
    if (++rig->count < 1000) {
        rig->env->submit(rig->env, LANE_COMMIT, rig->jobs);
    } else {
        stop(rig);
    }
}

START_TEST(a_chain_of_jobs_runs_to_its_end_in_the_loop_or_at_shutdown)
{
    struct rig rig = rig_new();
    make_jobs(&rig, 1, do_nothing, submit_again);
    rig.env->submit(rig.env, LANE_COMMIT, rig.jobs);
    if (_i == 0) {
        system_run(rig.system);
    }
    rig_free(&rig);
    ck_assert_uint_eq(rig.count, 1000);
}
END_TEST

static void finish_the_others(void *context)
{
    struct rig *rig = context;
    count(rig);
    while (rig->env->finish_job(rig->env)) {
    }
    stop(rig);
}

START_TEST(a_callback_may_wait_for_other_jobs_and_no_timer_fires_meanwhile)
{
    struct rig rig = rig_new();
    make_jobs(&rig, NAMESPACES, do_nothing, finish_the_others);
    for (size_t i = 0; i < NAMESPACES; i++) {
        rig.env->submit(rig.env, LANE_COMMIT, &rig.jobs[i]);
    }
    rig.timer = rig.env->timer_new(rig.env, count, &rig);
    rig.env->timer_start(rig.timer, 0);

    ck_assert(rig.env->finish_job(rig.env));
    ck_assert_uint_eq(rig.count, NAMESPACES);
    rig_free(&rig);
}
END_TEST

static void meet(void *context)
{
    sigset_t blocked;
    pthread_sigmask(SIG_BLOCK, NULL, &blocked);
    ck_assert(sigismember(&blocked, SIGTERM) && sigismember(&blocked, SIGINT));
    pthread_barrier_wait(&((struct rig *)context)->barrier);
}

START_TEST(commits_run_side_by_side_and_delay_no_other_lane)
{
    struct rig rig = rig_new();
    pthread_barrier_init(&rig.barrier, NULL, NAMESPACES + 1);
    make_jobs(&rig, NAMESPACES + 1, meet, count);
    for (size_t i = 0; i <= NAMESPACES; i++) {
        rig.env->submit(rig.env, i < NAMESPACES ? LANE_COMMIT : LANE_BACKGROUND, &rig.jobs[i]);
    }
    rig_free(&rig);
    ck_assert_uint_eq(rig.count, NAMESPACES + 1);
    pthread_barrier_destroy(&rig.barrier);
}
END_TEST

static void *post_many(void *context)
{
    struct rig *rig = context;
    for (size_t i = 0; i < MANY_JOBS; i++) {
        system_post(rig->system, &rig->jobs[i]);
    }
    return NULL;
}

START_TEST(posts_from_another_thread_arrive_with_or_without_the_loop)
{
    struct rig rig = rig_new();
    make_jobs(&rig, MANY_JOBS, NULL, count_to_many);
    pthread_t thread;
    ck_assert_int_eq(pthread_create(&thread, NULL, post_many, &rig), 0);
    if (_i == 0) {
        system_run(rig.system);
    }
    pthread_join(thread, NULL);
    system_run_posted(rig.system);
    ck_assert_uint_eq(rig.count, MANY_JOBS);
    rig_free(&rig);
}
END_TEST

START_TEST(two_systems_draw_different_numbers)
{
    struct rig first = rig_new();
    struct rig second = rig_new();
    for (size_t i = 0; i < 100; i++) {
        ck_assert_uint_ne(first.env->random(first.env), second.env->random(second.env));
    }
    rig_free(&first);
    rig_free(&second);
}
END_TEST

START_TEST(a_folder_has_one_lock_at_a_time)
{
    struct error error;
    struct folder_lock *lock = system_lock_folder(unit_folder(), &error);
    ck_assert_ptr_nonnull(lock);
    ck_assert_ptr_null(system_lock_folder(unit_folder(), &error));
    ck_assert_int_eq(error.code, ERROR_BUSY);
    system_unlock_folder(lock);

    lock = system_lock_folder(unit_folder(), &error);
    ck_assert_ptr_nonnull(lock);
    system_unlock_folder(lock);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, a_timer_is_never_early);
    tcase_add_loop_test(tests, a_new_start_or_a_stop_replaces_the_last_start, 0, 2);
    tcase_add_loop_test(tests, a_timer_may_free_itself, 0, 2);
    tcase_add_test(tests, ready_input_comes_before_every_firing_of_an_immediate_timer);
    tcase_add_test(tests, every_job_ends_once_on_the_loop);
    tcase_add_loop_test(tests, a_chain_of_jobs_runs_to_its_end_in_the_loop_or_at_shutdown, 0, 2);
    tcase_add_test(tests, a_callback_may_wait_for_other_jobs_and_no_timer_fires_meanwhile);
    tcase_add_test(tests, commits_run_side_by_side_and_delay_no_other_lane);
    tcase_add_loop_test(tests, posts_from_another_thread_arrive_with_or_without_the_loop, 0, 2);
    tcase_add_test(tests, two_systems_draw_different_numbers);
    tcase_add_test(tests, a_folder_has_one_lock_at_a_time);
}
