/* The replies of `request.h`. */
#include "server/http/call.h"
#include "server/http/errand.h"

#include <assert.h>

void http_add_header(struct http_request *request, const char *name, const char *value)
{
    assert(strpbrk(name, "\r\n") == NULL && strpbrk(value, "\r\n") == NULL);
    buffer_printf(&call_of(request)->reply_headers, "%s: %s\r\n", name, value);
}

static void hold_reply(struct call *call, enum http_status status, json_t *value)
{
    call->held_status = status;
    call->held_reply.size = 0;
    if (value != NULL) {
        response_put_json(&call->held_reply, value);
    }
}

/* The headers go too: an ETag would be that of a write that was undone. */
static void hold_error(struct call *call, const struct error *error)
{
    call->reply_headers.size = 0;
    hold_reply(call, response_status_of(error->code),
               response_error(error_code_name(error->code), error->message));
}

/* ---- At once ---- */

/* The reply to a request that has changed something always leaves. */
static bool has_room(const struct call *call, size_t size)
{
    return size <= HTTP_SMALL_SIZE ||
           http_pool_make_room(call->connection->pool, call->connection, size) ||
           call->route == NULL || !route_only_reads(call->route);
}

static void count_call(const struct call *call)
{
    struct env *env = node_env(call->request.node);
    call->calls->stats.requests++;
    if (call->route != NULL && call->route->is_for_records) {
        histogram_add(&call->calls->stats.request_times, env->steady_ns(env) - call->began_at);
    }
}

static void reply_to_errand(struct call *call, enum http_status status, struct slice body)
{
    struct errand *errand = call->errand;
    errand->status = status;
    buffer_put_slice(&errand->reply, body);
    call_free(call);
    errand->done(errand->request);
}

void http_reply_bytes(struct http_request *request, enum http_status status,
                      const char *content_type, struct slice body)
{
    struct call *call = call_of(request);
    struct response response = {status, content_type, buffer_slice(&call->reply_headers), body};

    if (call->errand != NULL) {
        reply_to_errand(call, status, body);
        return;
    }
    if (!has_room(call, body.size)) {
        hold_reply(call, STATUS_UNAVAILABLE, response_error("busy", HTTP_NO_ROOM));
        response = (struct response){call->held_status, JSON_TYPE,
                                     .body = buffer_slice(&call->held_reply)};
    }

    count_call(call);
    http_connection_reply(call->connection, &response);
    call_free(call);
}

static void send_held_reply(struct http_request *request)
{
    const struct call *call = call_of(request);
    http_reply_bytes(request, call->held_status, JSON_TYPE, buffer_slice(&call->held_reply));
}

void http_reply_json(struct http_request *request, json_t *value)
{
    hold_reply(call_of(request), STATUS_OK, value);
    send_held_reply(request);
}

void http_reply_error(struct http_request *request, const struct error *error)
{
    hold_error(call_of(request), error);
    send_held_reply(request);
}

void http_reply_refusal(struct http_request *request, enum http_status status, const char *code,
                        const char *message)
{
    hold_reply(call_of(request), status, response_error(code, message));
    send_held_reply(request);
}

bool http_reply_if_stopping(struct http_request *request)
{
    if (node_state(request->node) != NODE_STOPPING) {
        return false;
    }

    struct error error;
    node_explain_wait(request->node, &error);
    http_reply_error(request, &error);
    return true;
}

/* ---- After an order ---- */

static void release_json(void *value)
{
    json_decref(value);
}

void http_begin_order(struct http_request *request, const char *order)
{
    request->state = json_pack("{s:s, s:s}", "order", order, "name", request->name);
    request->free_state = release_json;
}

void http_reply_to_order(void *context, const struct error *error)
{
    struct http_request *request = context;
    if (error != NULL) {
        http_reply_error(request, error);
    } else {
        http_reply_json(request, json_incref(request->state));
    }
}

/* ---- After a commit ---- */

static void go_on_after_commit(void *context, const struct error *error)
{
    struct call *call = context;
    if (error != NULL) {
        http_reply_error(&call->request, error);
    } else {
        call_resume(call);
    }
}

void http_await(struct http_request *request, uint64_t commit, http_handler_fn resume)
{
    struct call *call = call_of(request);
    call->resume = resume;
    call->waiter = (struct store_waiter){.done = go_on_after_commit, .context = call};
    store_await_reply(request->store, &call->waiter, commit);
}

static void when_durable(struct http_request *request, uint64_t commit, http_handler_fn next)
{
    call_of(request)->is_decided = true;
    if (store_may_reply(request->store, commit)) {
        next(request);
    } else {
        http_await(request, commit, next);
    }
}

void http_reply_status_when_durable(struct http_request *request, const struct store_access *access,
                                    enum http_status status, json_t *value)
{
    hold_reply(call_of(request), status, value);
    call_end_turn(call_of(request));
    when_durable(request, access->commit, send_held_reply);
}

void http_reply_when_durable(struct http_request *request, const struct store_access *access,
                             json_t *value)
{
    const struct error *error = &access->error;
    if (value != NULL) {
        http_reply_status_when_durable(request, access, STATUS_OK, value);
    } else {
        http_reply_status_when_durable(
            request, access, response_status_of(error->code),
            response_error(error_code_name(error->code), error->message));
    }
}

static void render_reply(struct http_request *request)
{
    struct call *call = call_of(request);
    call->held_status = STATUS_OK;
    call->render(request->state, &call->held_reply);
    buffer_put_u8(&call->held_reply, '\n');
}

static void render_on_worker(struct http_request *request)
{
    if (node_state(request->node) == NODE_STOPPING) {
        render_reply(request);
        send_held_reply(request);
    } else {
        http_run_job(request, render_reply, send_held_reply);
    }
}

void http_reply_rendered(struct http_request *request, const struct store_access *access,
                         bool is_large, void (*render)(void *state, struct buffer *into))
{
    call_of(request)->render = render;
    if (is_large) {
        assert(http_has_turn(request));
        when_durable(request, access->commit, render_on_worker);
    } else {
        render_reply(request);
        call_end_turn(call_of(request));
        when_durable(request, access->commit, send_held_reply);
    }
}
