#include "server/http/request.h"

#include "base/memory.h"
#include "server/http/call.h"

#include <ctype.h>
#include <errno.h>
#include <event2/buffer.h>
#include <stdio.h>
#include <stdlib.h>

#define DECIMAL 10

#define JSON_TYPE "application/json"

/* A byte of a value can take six in JSON, and the names of bins come on top. */
#define JSON_EXPANSION 8
#define JSON_OVERHEAD (64 * KIB)

static struct call *call_of(const struct http_request *request)
{
    return (struct call *)request;
}

/* ---- Reading ---- */

struct buffer *call_parameter(struct call *call, struct slice name)
{
    for (size_t i = 0; i < ROUTE_PARAMETERS_MAX && call->route->parameters[i] != NULL; i++) {
        if (slice_equal(name, slice_of_text(call->route->parameters[i]))) {
            return &call->parameters[i];
        }
    }
    return NULL;
}

const char *http_query(const struct http_request *request, const char *name)
{
    const struct buffer *value = call_parameter(call_of(request), slice_of_text(name));
    return value == NULL ? NULL : (const char *)value->data;
}

bool http_query_flag(const struct http_request *request, const char *name, bool *value,
                     struct error *error)
{
    const char *text = http_query(request, name);
    if (text == NULL) {
        return true;
    }
    if (strcmp(text, "true") != 0 && strcmp(text, "false") != 0) {
        return error_set(error, ERROR_INVALID, "%s is \"%s\", and should be true or false", name,
                         slice_printable(slice_of_text(text)).text);
    }
    *value = strcmp(text, "true") == 0;
    return true;
}

bool http_query_count(const struct http_request *request, const char *name, uint64_t *value,
                      struct error *error)
{
    const char *text = http_query(request, name);
    if (text == NULL) {
        return true;
    }

    char *end = NULL;
    errno = 0;
    *value = strtoull(text, &end, DECIMAL);
    return (isdigit((unsigned char)text[0]) && *end == '\0' && errno == 0) ||
           error_set(error, ERROR_INVALID, "%s must be a whole number, not '%s'", name,
                     slice_printable(slice_of_text(text)).text);
}

size_t call_json_size_max(const struct namespace_config *config)
{
    return JSON_EXPANSION * config->max_record_size + JSON_OVERHEAD;
}

json_t *http_body_object(struct http_request *request, const char *const *known,
                         struct error *error)
{
    struct call *call = call_of(request);
    size_t size_max =
        call_json_size_max(&node_config(request->node)->namespaces[request->namespace_index]);
    if (request->body.size > size_max) {
        error_set(error, ERROR_TOO_LARGE,
                  "the body has %zu bytes, and may have %zu; send less, or raise max-record-size",
                  request->body.size, size_max);
        return NULL;
    }

    if (call->body == NULL) {
        call->body = json_parse(request->body, error);
    }
    if (call->body == NULL || !json_check_fields(call->body, known, error)) {
        error_wrap(error, "the body");
        return NULL;
    }
    return call->body;
}

/* ---- Replying ---- */

static void free_call(struct call *call)
{
    if (call->request.free_state != NULL) {
        call->request.free_state(call->request.state);
    }
    for (size_t i = 0; i < ROUTE_PARAMETERS_MAX; i++) {
        buffer_free(&call->parameters[i]);
    }
    buffer_free(&call->key);
    buffer_free(&call->held_reply);
    json_decref(call->body);
    free(call);
}

void http_reply_bytes(struct http_request *request, enum http_status status,
                      const char *content_type, struct slice body)
{
    struct call *call = call_of(request);
    struct evkeyvalq *headers = evhttp_request_get_output_headers(call->exchange);

    char size[sizeof "18446744073709551615"];
    snprintf(size, sizeof size, "%zu", body.size);
    evhttp_add_header(headers, "Content-Length", size);
    evhttp_add_header(headers, "Content-Type", content_type);
    evhttp_add_header(headers, "X-Content-Type-Options", "nosniff");
    if (status == STATUS_UNAVAILABLE) {
        evhttp_add_header(headers, "Retry-After", "1");
    }

    /* evhttp would send a body even for HEAD. */
    if (body.size > 0 && evhttp_request_get_command(call->exchange) != EVHTTP_REQ_HEAD) {
        evbuffer_add(evhttp_request_get_output_buffer(call->exchange), body.data, body.size);
    }
    evhttp_send_reply(call->exchange, (int)status,
                      status == STATUS_FULL ? "Insufficient Storage" : NULL, NULL);
    free_call(call);
}

static void hold_reply(struct call *call, enum http_status status, json_t *value)
{
    call->held_status = status;
    call->held_reply.size = 0;
    json_print(value, &call->held_reply);
    buffer_put_u8(&call->held_reply, '\n');
    json_decref(value);
}

static void send_held_reply(struct call *call)
{
    http_reply_bytes(&call->request, call->held_status, JSON_TYPE, buffer_slice(&call->held_reply));
}

static json_t *error_to_json(const char *code, const char *message)
{
    return json_pack("{s:{s:s, s:o}}", "error", "code", code, "message", json_text(message));
}

static enum http_status status_of(enum error_code code)
{
    switch (code) {
    case ERROR_INVALID:
    case ERROR_UNSUPPORTED:
        return STATUS_BAD_REQUEST;
    case ERROR_NOT_FOUND:
        return STATUS_NOT_FOUND;
    case ERROR_TOO_LARGE:
        return STATUS_TOO_LARGE;
    case ERROR_FULL:
        return STATUS_FULL;
    case ERROR_BUSY:
        return STATUS_UNAVAILABLE;
    case ERROR_UNREACHABLE:
        return STATUS_BAD_GATEWAY;
    default:
        return STATUS_INTERNAL_ERROR;
    }
}

static void hold_error(struct call *call, const struct error *error)
{
    hold_reply(call, status_of(error->code),
               error_to_json(error_code_name(error->code), error->message));
}

void http_reply_json(struct http_request *request, json_t *value)
{
    hold_reply(call_of(request), STATUS_OK, value);
    send_held_reply(call_of(request));
}

void http_reply_error(struct http_request *request, const struct error *error)
{
    hold_error(call_of(request), error);
    send_held_reply(call_of(request));
}

void http_reply_refusal(struct http_request *request, enum http_status status, const char *code,
                        const char *message)
{
    hold_reply(call_of(request), status, error_to_json(code, message));
    send_held_reply(call_of(request));
}

/* ---- Waiting ---- */

static void reply_after_commit(void *context, const struct error *error)
{
    if (error != NULL) {
        hold_error(context, error);
    }
    send_held_reply(context);
}

void http_reply_when_durable(struct http_request *request, const struct store_access *access,
                             json_t *value)
{
    struct call *call = call_of(request);
    if (value == NULL) {
        hold_error(call, &access->error);
    } else {
        hold_reply(call, STATUS_OK, value);
    }

    if (store_may_reply(request->store, access->commit)) {
        send_held_reply(call);
        return;
    }
    call->waiter = (struct store_waiter){.done = reply_after_commit, .context = call};
    store_await(request->store, &call->waiter, access->commit);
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

static void resume_call(void *context)
{
    struct call *call = context;
    if (!http_reply_if_stopping(&call->request)) {
        call->resume(&call->request);
    }
}

void http_fetch(struct http_request *request, const struct digest *digests, size_t count,
                http_handler_fn resume)
{
    call_of(request)->resume = resume;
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
    (*call->job_count)--;
    resume_call(call);
}

void http_run_job(struct http_request *request, http_handler_fn work, http_handler_fn done)
{
    struct call *call = call_of(request);
    struct env *env = node_env(request->node);

    call->work = work;
    call->resume = done;
    call->job = (struct job){.work = do_job, .done = finish_job, .context = call};
    (*call->job_count)++;
    env->submit(env, LANE_BACKGROUND, &call->job);
}
