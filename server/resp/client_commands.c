/* CLIENT: a connection's names, and the list of all connections. */
#include "server/resp/commands.h"
#include "server/resp/handlers.h"

#include <inttypes.h>
#include <stdlib.h>

#define LABEL_SIZE_MAX 1024

/* A label is shown in a line of words, so it has no space and no line break. */
static bool set_label(struct call *call, char **label, struct slice text, const char *what)
{
    if (text.size > LABEL_SIZE_MAX) {
        return call_error(call, "ERR %s may have %d bytes at most", what, LABEL_SIZE_MAX);
    }
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] < '!' || text.data[i] > '~') {
            return call_error(call, "ERR %s cannot contain spaces, newlines or special characters.",
                              what);
        }
    }

    free(*label);
    *label = NULL;
    if (text.size > 0) {
        *label = memory_new(text.size + 1, 1);
        memcpy(*label, text.data, text.size);
    }
    return true;
}

bool client_set_name(struct call *call, struct slice name)
{
    return set_label(call, &call->session->name, name, "Client names");
}

void run_client_setname(struct call *call)
{
    if (client_set_name(call, call->arguments[2])) {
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

void run_client_setinfo(struct call *call)
{
    struct slice attribute = call->arguments[2];
    bool is_name = is_word(attribute, "lib-name");
    char **label = is_name ? &call->session->library_name : &call->session->library_version;

    if (!is_name && !is_word(attribute, "lib-ver")) {
        call_error(call, "ERR Unrecognized option '%s'", slice_printable(attribute).text);
    } else if (set_label(call, label, call->arguments[3], is_name ? "lib-name" : "lib-ver")) {
        reply_ok(call->reply);
    }
}

static const char *or_empty(const char *label)
{
    return label == NULL ? "" : label;
}

static const char *user_of(const struct session *session)
{
    return session->login.user[0] == '\0' ? "default" : session->login.user;
}

/* Client libraries expect the fields that are always 0 here. */
static void describe(struct call *call, const struct session *session, struct buffer *text)
{
    struct env *env = node_env(call->node);
    uint64_t now_ns = env->steady_ns(env);
    const struct transaction *transaction = &session->transaction;

    buffer_printf(text, "id=%" PRIu64 " addr=%s laddr=%s name=%s", session->id,
                  session->address.text, session->local_address.text, or_empty(session->name));
    buffer_printf(text, " age=%" PRIu64 " idle=%" PRIu64, (now_ns - session->opened_ns) / SECOND,
                  (now_ns - session->outbox.started_ns) / SECOND);
    buffer_printf(text, " flags=%s db=%zu sub=0 psub=0 ssub=0 multi=%" PRId64,
                  transaction->is_open ? "x" : "N", session->database,
                  transaction->is_open ? (int64_t)transaction->count : -1);
    buffer_printf(text, " qbuf=0 qbuf-free=0 argv-mem=0 multi-mem=%zu obl=0 oll=0",
                  transaction->queued.size);
    buffer_printf(text, " omem=%zu tot-mem=%zu", outbox_size(&session->outbox),
                  outbox_size(&session->outbox) + session_memory_size(session));
    buffer_printf(text, " cmd=%s user=%s resp=%d lib-name=%s lib-ver=%s\n",
                  session->last_command == NULL ? "NULL" : session->last_command->name,
                  user_of(session), session->outbox.reply.is_resp3 ? 3 : 2,
                  or_empty(session->library_name), or_empty(session->library_version));
}

void run_client_info(struct call *call)
{
    call->scratch.size = 0;
    describe(call, call->session, &call->scratch);
    reply_verbatim(call->reply, buffer_slice(&call->scratch));
}

/* A member that is NULL or 0 lets every connection pass. */
struct filter {
    int64_t id;
    const struct slice *address;
    const struct slice *local_address;
    const struct slice *user;
    bool wants_other_type; /* every connection here is of the type "normal" */
    const struct session *spared;
};

static bool agrees(const struct slice *wanted, const char *text)
{
    return wanted == NULL || slice_equal(*wanted, slice_of_text(text));
}

static bool passes(const struct filter *filter, const struct session *session)
{
    return !filter->wants_other_type && session != filter->spared &&
           (filter->id == 0 || (uint64_t)filter->id == session->id) &&
           agrees(filter->address, session->address.text) &&
           agrees(filter->local_address, session->local_address.text) &&
           agrees(filter->user, user_of(session));
}

static bool parse_type(struct call *call, struct slice type, struct filter *filter)
{
    filter->wants_other_type = is_word(type, "master") || is_word(type, "replica") ||
                               is_word(type, "slave") || is_word(type, "pubsub");
    return filter->wants_other_type || is_word(type, "normal") ||
           call_error(call, "ERR Unknown client type '%s'", slice_printable(type).text);
}

static void list_passing(struct call *call, const struct filter *filter)
{
    for (const struct session *next = TAILQ_FIRST(call->sessions); next != NULL;
         next = TAILQ_NEXT(next, in_all)) {
        if (passes(filter, next)) {
            describe(call, next, &call->scratch);
        }
    }
}

static bool list_by_id(struct call *call)
{
    if (call->count - 3 > call->limits.connections) {
        return call_error(call, "ERR more IDs than there can be clients");
    }

    for (size_t i = 3; i < call->count; i++) {
        struct filter filter = {0};
        if (!parse_integer(call->arguments[i], &filter.id)) {
            return call_error(call, "ERR Invalid client ID");
        }
        if (filter.id != 0) {
            list_passing(call, &filter);
        }
    }
    return true;
}

static bool list_clients(struct call *call)
{
    struct filter filter = {0};
    if (call->count > 3 && is_word(call->arguments[2], "id")) {
        return list_by_id(call);
    }
    if (call->count > 2 && (call->count != 4 || !is_word(call->arguments[2], "type"))) {
        return call_syntax_error(call);
    }
    if (call->count > 2 && !parse_type(call, call->arguments[3], &filter)) {
        return false;
    }

    list_passing(call, &filter);
    return true;
}

void run_client_list(struct call *call)
{
    call->scratch.size = 0;
    if (list_clients(call)) {
        reply_verbatim(call->reply, buffer_slice(&call->scratch));
    }
}

static bool parse_filter(struct call *call, const struct slice *option, struct filter *filter)
{
    const struct slice *value = &option[1];
    if (is_word(*option, "id")) {
        return (parse_integer(*value, &filter->id) && filter->id > 0) ||
               call_error(call, "ERR client-id should be greater than 0");
    }
    if (is_word(*option, "type")) {
        return parse_type(call, *value, filter);
    }

    if (is_word(*option, "addr")) {
        filter->address = value;
    } else if (is_word(*option, "laddr")) {
        filter->local_address = value;
    } else if (is_word(*option, "user")) {
        filter->user = value;
    } else if (is_word(*option, "skipme") && (is_word(*value, "yes") || is_word(*value, "no"))) {
        filter->spared = is_word(*value, "yes") ? call->session : NULL;
    } else {
        return call_syntax_error(call);
    }
    return true;
}

static int64_t kill_passing(struct call *call, const struct filter *filter)
{
    int64_t count = 0;
    struct session *next = TAILQ_FIRST(call->sessions);
    while (next != NULL) {
        struct session *session = next;
        next = TAILQ_NEXT(session, in_all);
        if (!passes(filter, session)) {
            continue;
        }

        count++;
        if (session == call->session) {
            session->is_ending = true;
        } else {
            session->close(session->context);
        }
    }
    return count;
}

void run_client_kill(struct call *call)
{
    if (call->count == 3) {
        if (kill_passing(call, &(struct filter){.address = &call->arguments[2]}) > 0) {
            reply_ok(call->reply);
        } else {
            call_error(call, "ERR No such client");
        }
        return;
    }

    struct filter filter = {.spared = call->session};
    bool is_valid = call->count % 2 == 0 || call_syntax_error(call);
    for (size_t i = 2; is_valid && i < call->count; i += 2) {
        is_valid = parse_filter(call, &call->arguments[i], &filter);
    }
    if (is_valid) {
        reply_integer(call->reply, kill_passing(call, &filter));
    }
}
