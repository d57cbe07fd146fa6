/* The commands that concern one connection. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"
#include "server/resp/info.h"

#include <stdlib.h>

#define CLIENT_NAME_SIZE_MAX 1024

void run_ping(struct call *call)
{
    if (call->count > 2) {
        call_arity_error(call);
    } else if (call->count == 2) {
        reply_bulk(call->reply, call->arguments[1]);
    } else {
        reply_status(call->reply, "PONG");
    }
}

void run_echo(struct call *call)
{
    reply_bulk(call->reply, call->arguments[1]);
}

void run_quit(struct call *call)
{
    reply_ok(call->reply);
    call->outcome = CALL_QUIT;
}

void run_select(struct call *call)
{
    int64_t index = 0;
    if (!call_integer(call, call->arguments[1], &index)) {
        return;
    }
    if (index < 0 || (uint64_t)index >= node_config(call->node)->namespace_count) {
        call_error(call, "ERR DB index is out of range");
        return;
    }

    call->session->database = (size_t)index;
    call_use_namespace(call, (size_t)index);
    reply_ok(call->reply);
}

void run_durabledelete(struct call *call)
{
    bool is_on = is_word(call->arguments[1], "on");
    if (!is_on && !is_word(call->arguments[1], "off")) {
        call_error(call, "ERR syntax error: DURABLEDELETE takes ON or OFF");
        return;
    }

    call->session->delete_policy = is_on ? DELETE_DURABLE : DELETE_EXPUNGE;
    reply_ok(call->reply);
}

static bool set_name(struct call *call, struct slice name)
{
    if (name.size > CLIENT_NAME_SIZE_MAX) {
        return call_error(call, "ERR a client name may have %d bytes at most",
                          CLIENT_NAME_SIZE_MAX);
    }
    for (size_t i = 0; i < name.size; i++) {
        if (name.data[i] < '!' || name.data[i] > '~') {
            return call_error(
                call, "ERR Client names cannot contain spaces, newlines or special characters.");
        }
    }

    free(call->session->name);
    call->session->name = NULL;
    if (name.size > 0) {
        call->session->name = memory_new(name.size + 1, 1);
        memcpy(call->session->name, name.data, name.size);
    }
    return true;
}

void run_client_setname(struct call *call)
{
    if (set_name(call, call->arguments[2])) {
        reply_ok(call->reply);
    }
}

void run_client_getname(struct call *call)
{
    if (call->session->name == NULL) {
        reply_null(call->reply);
    } else {
        reply_text(call->reply, call->session->name);
    }
}

void run_client_id(struct call *call)
{
    reply_integer(call->reply, (int64_t)call->session->id);
}

/* Client libraries announce themselves so as they connect. */
void run_client_setinfo(struct call *call)
{
    struct slice attribute = call->arguments[2];
    if (is_word(attribute, "lib-name") || is_word(attribute, "lib-ver")) {
        reply_ok(call->reply);
    } else {
        call_error(call, "ERR Unrecognized option '%s'", slice_printable(attribute).text);
    }
}

static bool apply_hello_options(struct call *call)
{
    const struct slice *name = NULL;
    for (size_t i = 2; i < call->count; i++) {
        struct slice option = call->arguments[i];
        size_t left = call->count - i - 1;

        if (is_word(option, "setname") && left >= 1) {
            name = &call->arguments[++i];
        } else if (is_word(option, "auth") && left >= 2) {
            /* As in a Redis without passwords, the one user takes any. */
            if (!slice_equal(call->arguments[i + 1], slice_of_text("default"))) {
                return call_error(call,
                                  "WRONGPASS invalid username-password pair or user is disabled.");
            }
            i += 2;
        } else {
            return call_error(call, "ERR Syntax error in HELLO option '%s'",
                              slice_printable(option).text);
        }
    }
    return name == NULL || set_name(call, *name);
}

static void reply_greeting(struct call *call)
{
    struct reply *reply = call->reply;
    reply_map(reply, 7);
    reply_text(reply, "server");
    reply_text(reply, "redis");
    reply_text(reply, "version");
    reply_text(reply, REDIS_VERSION);
    reply_text(reply, "proto");
    reply_integer(reply, reply->is_resp3 ? 3 : 2);
    reply_text(reply, "id");
    reply_integer(reply, (int64_t)call->session->id);
    reply_text(reply, "mode");
    reply_text(reply, "standalone");
    reply_text(reply, "role");
    reply_text(reply, "master");
    reply_text(reply, "modules");
    reply_array(reply, 0);
}

void run_hello(struct call *call)
{
    int64_t protocol = call->reply->is_resp3 ? 3 : 2;
    if (call->count > 1 && !parse_integer(call->arguments[1], &protocol)) {
        call_error(call, "ERR Protocol version is not an integer or out of range");
        return;
    }
    if (protocol != 2 && protocol != 3) {
        call_error(call, "NOPROTO unsupported protocol version");
        return;
    }

    if (apply_hello_options(call)) {
        call->reply->is_resp3 = protocol == 3;
        reply_greeting(call);
    }
}
