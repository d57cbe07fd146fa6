/* The commands that concern one connection. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"
#include "server/resp/info.h"

#include <stdlib.h>

#define DEFAULT_USER "default"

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
    call->session->is_ending = true;
}

void run_select(struct call *call)
{
    size_t index = 0;
    if (call_database(call, call->arguments[1], &index)) {
        call_select(call, index);
        reply_ok(call->reply);
    }
}

void run_reset(struct call *call)
{
    struct session *session = call->session;
    session_end_transaction(session);
    call_select(call, 0);
    session->delete_policy = DELETE_DEFAULT;
    session->login = session->certificate_login;
    session_check_login(session, call->node);
    free(session->name);
    session->name = NULL;

    call->reply->is_resp3 = false;
    reply_status(call->reply, "RESET");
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

static bool log_in(struct call *call, struct slice user, struct slice password)
{
    /* As in a Redis without passwords, the one user then takes any. */
    const struct config *config = node_config(call->node);
    if (config->user_count == 0 ? !slice_equal(user, slice_of_text(DEFAULT_USER))
                                : !access_log_in(config, user, password, &call->session->login)) {
        call->stats->logins_refused++;
        return call_error(call, "WRONGPASS invalid username-password pair or user is disabled.");
    }

    session_check_login(call->session, call->node);
    return true;
}

void run_auth(struct call *call)
{
    struct slice user = call->count == 2 ? slice_of_text(DEFAULT_USER) : call->arguments[1];
    if (call->count > 3) {
        call_syntax_error(call);
    } else if (call->count == 2 && node_config(call->node)->user_count == 0) {
        call_error(call, "ERR AUTH <password> called without any password configured for the "
                         "default user. Are you sure your configuration is correct?");
    } else if (log_in(call, user, call->arguments[call->count - 1])) {
        reply_ok(call->reply);
    }
}

/* As in Redis, the options before a wrong one take effect. */
static bool apply_hello_options(struct call *call)
{
    bool is_valid = true;
    bool has_auth = false;
    for (size_t i = 2; is_valid && i < call->count; i++) {
        const struct slice *option = &call->arguments[i];
        size_t left = call->count - i - 1;

        if (is_word(*option, "setname") && left >= 1) {
            is_valid = client_set_name(call, option[1]);
            i++;
        } else if (is_word(*option, "auth") && left >= 2) {
            is_valid = log_in(call, option[1], option[2]);
            has_auth = true;
            i += 2;
        } else {
            /* After AUTH, a stray word may be part of a password. */
            is_valid = call_error(call, "ERR Syntax error in HELLO option '%s'",
                                  has_auth ? "..." : slice_printable(*option).text);
        }
    }
    return is_valid;
}

static bool check_logged_in(struct call *call)
{
    return call->session->is_logged_in ||
           call_error(call, "NOAUTH HELLO must be called with the client already authenticated, "
                            "otherwise the HELLO AUTH <user> <pass> option can be used to "
                            "authenticate the client and select the RESP protocol version at the "
                            "same time");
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
    reply_text(reply, redis_mode_of(node_config(call->node)));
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

    if (apply_hello_options(call) && check_logged_in(call)) {
        call->reply->is_resp3 = protocol == 3;
        reply_greeting(call);
    }
}
