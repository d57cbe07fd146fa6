/* The life of a call, and its waits for a turn, a worker or the disk. */
#include "server/http/call.h"

#include <stdlib.h>

#define TURNS_MAX 2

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

void call_suspend(struct call *call, http_handler_fn resume)
{
    json_decref(call->body);
    call->body = NULL;
    call->resume = resume;
}

static void resume_call(void *context)
{
    struct call *call = context;
    if (!http_reply_if_stopping(&call->request)) {
        call->resume(&call->request);
    }
}

/* ---- Turns ---- */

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
        call_suspend(call, resume);
        TAILQ_INSERT_TAIL(&call->calls->awaiting_turn, call, in_awaiting_turn);
    }
    return call->has_turn;
}

static void offer_turn(struct calls *calls)
{
    if (calls->turn_count < TURNS_MAX && !TAILQ_EMPTY(&calls->awaiting_turn)) {
        node_env(calls->node)->timer_start(calls->turn_timer, 0);
    }
}

void call_end_turn(struct call *call)
{
    if (call->has_turn) {
        call->has_turn = false;
        call->calls->turn_count--;
        offer_turn(call->calls);
    }
}

static void give_turn(void *context)
{
    struct calls *calls = context;
    struct call *call = TAILQ_FIRST(&calls->awaiting_turn);
    if (call == NULL) {
        return;
    }

    TAILQ_REMOVE(&calls->awaiting_turn, call, in_awaiting_turn);
    call->has_turn = true;
    calls->turn_count++;
    offer_turn(calls);
    resume_call(call);
}

/* ---- Workers ---- */

void http_fetch(struct http_request *request, const struct digest *digests, size_t count,
                http_handler_fn resume)
{
    call_suspend(call_of(request), resume);
    store_fetch(request->store, digests, count, resume_call, request);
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
    resume_call(call);
}

void http_run_job(struct http_request *request, http_handler_fn work, http_handler_fn done)
{
    struct call *call = call_of(request);
    struct env *env = node_env(request->node);

    call_suspend(call, done);
    call->work = work;
    call->job = (struct job){.work = do_job, .done = finish_job, .context = call};
    call->calls->job_count++;
    env->submit(env, LANE_BACKGROUND, &call->job);
}

/* ---- All calls ---- */

void calls_init(struct calls *calls)
{
    struct env *env = node_env(calls->node);
    TAILQ_INIT(&calls->awaiting_turn);
    calls->turn_timer = env->timer_new(env, give_turn, calls);
}

void calls_stop(struct calls *calls)
{
    struct env *env = node_env(calls->node);
    while (!TAILQ_EMPTY(&calls->awaiting_turn)) {
        give_turn(calls);
    }
    while (calls->job_count > 0 && env->finish_job(env)) {
    }
}

void calls_free(struct calls *calls)
{
    node_env(calls->node)->timer_free(calls->turn_timer);
}
