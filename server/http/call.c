/* The life of a call, and its waits for a turn, a worker or the disk. */
#include "server/http/call.h"

#include "server/http/errand.h"

#include <stdlib.h>

#define TURNS_MAX 2
#define PAUSE_NS (20 * MILLISECOND)

struct call *call_new(struct calls *calls, struct http_connection *connection)
{
    struct env *env = node_env(calls->node);
    struct call *call = memory_new(1, sizeof *call);

    call->request.node = calls->node;
    call->request.server = calls->server;
    call->request.body = buffer_slice(&connection->message.body);
    call->calls = calls;
    call->connection = connection;
    call->began_at = env->steady_ns(env);
    call->mandate.scope = PARTITIONS_ALL;
    return call;
}

void call_free(struct call *call)
{
    if (call->request.free_state != NULL) {
        call->request.free_state(call->request.state);
    }
    call_end_turn(call);

    json_decref(call->body);
    for (size_t i = 0; i < ROUTE_PARAMETERS_MAX; i++) {
        buffer_free(&call->parameters[i]);
    }
    buffer_free(&call->key);
    buffer_free(&call->reply_headers);
    buffer_free(&call->held_reply);
    free(call);
}

void call_resume(void *context)
{
    struct call *call = context;
    if (call->is_decided || !http_reply_if_stopping(&call->request)) {
        call->resume(&call->request);
    }
}

/* ---- Turns ---- */

bool http_has_turn(const struct http_request *request)
{
    return call_of(request)->has_turn;
}

bool http_try_turn(struct http_request *request)
{
    struct call *call = call_of(request);
    struct calls *calls = call->calls;

    if (!call->has_turn && calls->turn_count < TURNS_MAX && TAILQ_EMPTY(&calls->awaiting_turn)) {
        call->has_turn = true;
        calls->turn_count++;
    }
    return call->has_turn;
}

bool http_take_turn(struct http_request *request, http_handler_fn resume)
{
    struct call *call = call_of(request);
    if (!http_try_turn(request)) {
        call->resume = resume;
        TAILQ_INSERT_TAIL(&call->calls->awaiting_turn, call, in_awaiting_turn);
    }
    return call->has_turn;
}

void call_end_turn(struct call *call)
{
    if (call->has_turn) {
        call->has_turn = false;
        call->calls->ended_turn_count++;
        node_env(call->calls->node)->timer_start(call->calls->turn_timer, 0);
    }
}

static struct call *take_first_awaiting(struct calls *calls)
{
    struct call *call = TAILQ_FIRST(&calls->awaiting_turn);
    TAILQ_REMOVE(&calls->awaiting_turn, call, in_awaiting_turn);
    return call;
}

static void give_turns(void *context)
{
    struct calls *calls = context;
    calls->turn_count -= calls->ended_turn_count;
    calls->ended_turn_count = 0;

    while (calls->turn_count < TURNS_MAX && !TAILQ_EMPTY(&calls->awaiting_turn)) {
        struct call *call = take_first_awaiting(calls);
        call->has_turn = true;
        calls->turn_count++;
        call_resume(call);
    }
}

/* ---- Pauses ---- */

void call_pause(struct call *call, http_handler_fn resume)
{
    struct calls *calls = call->calls;
    if (TAILQ_EMPTY(&calls->paused)) {
        node_env(calls->node)->timer_start(calls->pause_timer, PAUSE_NS);
    }
    call_end_turn(call);
    call->resume = resume;
    TAILQ_INSERT_TAIL(&calls->paused, call, in_paused);
}

/* A call that pauses again waits for the next time. */
static void end_pauses(void *context)
{
    struct calls *calls = context;
    struct call *next = TAILQ_FIRST(&calls->paused);
    TAILQ_INIT(&calls->paused);

    while (next != NULL) {
        struct call *call = next;
        next = TAILQ_NEXT(call, in_paused);
        call_resume(call);
    }
}

/* ---- Workers ---- */

void http_fetch(struct http_request *request, const struct digest *digests, size_t count,
                http_handler_fn resume)
{
    call_of(request)->resume = resume;
    store_fetch(request->store, digests, count, call_resume, request);
}

static void do_job(void *context)
{
    struct call *call = context;
    call->work(&call->request);
}

static void finish_job(void *context)
{
    struct call *call = context;
    call->calls->job_count--;
    call_resume(call);
}

void http_run_job(struct http_request *request, http_handler_fn work, http_handler_fn done)
{
    struct call *call = call_of(request);
    struct env *env = node_env(request->node);

    call->resume = done;
    call->work = work;
    call->job = (struct job){.work = do_job, .done = finish_job, .context = call};
    call->calls->job_count++;
    env->submit(env, LANE_BACKGROUND, &call->job);
}

static void parse_body(struct http_request *request)
{
    struct call *call = call_of(request);
    call->parse(request);
    json_decref(call->body);
    call->body = NULL;
}

static void parse_on_worker(struct http_request *request)
{
    if (http_take_turn(request, parse_on_worker)) {
        http_run_job(request, parse_body, call_of(request)->parsed);
    }
}

void http_parse(struct http_request *request, http_handler_fn parse, http_handler_fn done)
{
    call_of(request)->parse = parse;
    call_of(request)->parsed = done;

    if (request->body.size > HTTP_SMALL_SIZE) {
        parse_on_worker(request);
    } else {
        parse_body(request);
        done(request);
    }
}

/* ---- All calls ---- */

void calls_init(struct calls *calls)
{
    struct env *env = node_env(calls->node);
    TAILQ_INIT(&calls->awaiting_turn);
    calls->turn_timer = env->timer_new(env, give_turns, calls);
    TAILQ_INIT(&calls->paused);
    calls->pause_timer = env->timer_new(env, end_pauses, calls);
    calls->errands = errands_new(calls->node);
}

void calls_stop(struct calls *calls)
{
    struct env *env = node_env(calls->node);
    errands_stop(calls->errands);
    end_pauses(calls);
    while (!TAILQ_EMPTY(&calls->awaiting_turn)) {
        call_resume(take_first_awaiting(calls));
    }
    while (calls->job_count > 0 && env->finish_job(env)) {
    }
}

void calls_free(struct calls *calls)
{
    node_env(calls->node)->timer_free(calls->turn_timer);
    node_env(calls->node)->timer_free(calls->pause_timer);
    errands_free(calls->errands);
}
