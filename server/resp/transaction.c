#include "server/resp/transaction.h"

#include "base/format.h"
#include "server/resp/commands.h"
#include "server/resp/handlers.h"

#include <stdlib.h>

#define WATCHES_MAX ARGUMENTS_MAX

struct arguments {
    LIST(struct slice) list;
};

static void spoil(struct transaction *transaction)
{
    transaction->is_spoiled = transaction->is_open;
    buffer_free(&transaction->queued);
}

static bool abort_because(struct call *call, struct slice reason)
{
    static const char plain_code[] = "ERR ";
    size_t skipped = sizeof plain_code - 1;
    if (reason.size < skipped || memcmp(reason.data, plain_code, skipped) != 0) {
        skipped = 0;
    }
    return call_error(call, "EXECABORT Transaction discarded because of: %.*s",
                      (int)(reason.size - skipped), (const char *)reason.data + skipped);
}

void transaction_note_refusal(struct call *call)
{
    if (call->command == NULL || call->command->run != run_exec) {
        spoil(&call->session->transaction);
        return;
    }

    const struct buffer *bytes = &call->reply->bytes;
    size_t size = bytes->size - call->reply_start - strlen("-\r\n");
    abort_because(call, slice_of(bytes->data + call->reply_start + 1, size));
    session_end_transaction(call->session);
}

void transaction_queue(struct call *call)
{
    struct transaction *transaction = &call->session->transaction;
    transaction->roles |= call->command->roles;
    if (!transaction->is_spoiled) {
        buffer_put_varint(&transaction->queued, call->count);
        for (size_t i = 0; i < call->count; i++) {
            buffer_put_sized(&transaction->queued, call->arguments[i]);
        }
        transaction->count++;
    }

    if (transaction->queued.size > call->limits.transaction_size) {
        spoil(transaction);
        call_error(call, "ERR the commands of a transaction may have %s at most",
                   format_size(call->limits.transaction_size).text);
        return;
    }
    reply_status(call->reply, "QUEUED");
}

void run_multi(struct call *call)
{
    if (call->session->transaction.is_open) {
        call_error(call, "ERR MULTI calls can not be nested");
        return;
    }
    call->session->transaction.is_open = true;
    reply_ok(call->reply);
}

void run_discard(struct call *call)
{
    if (!call->session->transaction.is_open) {
        call_error(call, "ERR DISCARD without MULTI");
        return;
    }
    session_end_transaction(call->session);
    reply_ok(call->reply);
}

void run_watch(struct call *call)
{
    struct transaction *transaction = &call->session->transaction;
    if (transaction->is_open) {
        call_error(call, "ERR WATCH inside MULTI is not allowed");
        return;
    }
    if (transaction->watched.count + call->count - 1 > WATCHES_MAX) {
        call_error(call, "ERR a connection may watch %zu keys at most", WATCHES_MAX);
        return;
    }

    routing_note_watch(call);
    for (size_t i = 1; i < call->count; i++) {
        struct store_key key = call_key_at(call, i);
        struct watched_key watched = {call->store, store_watch(call->store, &key.digest)};
        LIST_PUSH(transaction->watched, watched);
    }
    reply_ok(call->reply);
}

void run_unwatch(struct call *call)
{
    session_unwatch(call->session);
    reply_ok(call->reply);
}

static bool read_command(struct reader *queued, struct arguments *arguments)
{
    arguments->list.count = 0;
    for (uint64_t left = queued->rest.size == 0 ? 0 : reader_varint(queued); left > 0; left--) {
        LIST_PUSH(arguments->list, reader_sized(queued));
    }
    return arguments->list.count > 0;
}

/* Has the cold values fetched, a batch at a time: the last is then at hand, and the others are in
 * the system's cache. The progress has the offset of the next command, and its next argument. */
static bool fetch_values(struct call *call, struct arguments *arguments)
{
    struct call_progress *progress = &call->session->progress;
    struct slice all = buffer_slice(&call->session->transaction.queued);
    struct reader queued = reader_of(all);
    reader_take(&queued, progress->position);
    progress->is_used = true;

    while (read_command(&queued, arguments) &&
           atomic_want_keys(call, arguments->list.items, arguments->list.count, &progress->count)) {
        progress->position = all.size - queued.rest.size;
        progress->count = 0;
    }
    return call->outcome == CALL_DONE;
}

static bool has_watched_key_changed(const struct transaction *transaction)
{
    for (size_t i = 0; i < transaction->watched.count; i++) {
        const struct watched_key *key = &transaction->watched.items[i];
        if (store_has_changed(key->store, &key->watch)) {
            return true;
        }
    }
    return false;
}

/* What a transaction's commands can set, and later ones act on. */
struct settings {
    size_t database;
    enum delete_policy delete_policy;
    struct login login;
    bool is_resp3;
};

static struct settings settings_of(const struct call *call)
{
    const struct session *session = call->session;
    return (struct settings){session->database, session->delete_policy, session->login,
                             call->reply->is_resp3};
}

static void restore_settings(struct call *call, const struct settings *settings)
{
    call_select(call, settings->database);
    call->session->delete_policy = settings->delete_policy;
    call->session->login = settings->login;
    session_check_login(call->session, call->node);
    call->reply->is_resp3 = settings->is_resp3;
}

static void run_queued(struct call *call, struct arguments *arguments)
{
    struct session *session = call->session;
    struct buffer commands = session->transaction.queued;
    reply_array(call->reply, session->transaction.count);
    session->transaction.queued = (struct buffer){0};
    session_end_transaction(session);

    struct reader queued = reader_of(buffer_slice(&commands));
    while (!call->atomic.has_failed && read_command(&queued, arguments)) {
        atomic_run(call, arguments->list.items, arguments->list.count);
        call_check_reply_size(call);
    }
    buffer_free(&commands);
}

/* The watches are judged once time stands still, so that no key expires in between. */
static void run_unless_changed(struct call *call, struct arguments *arguments)
{
    struct settings settings = settings_of(call);
    atomic_begin(call);
    if (routing_has_lost_watch(call) || has_watched_key_changed(&call->session->transaction)) {
        session_end_transaction(call->session);
        reply_null_array(call->reply);
    } else {
        run_queued(call, arguments);
    }

    if (!atomic_end(call)) {
        const char *failure = call->atomic.failure.text;
        if (routing_is_passing(failure)) {
            call_error(call, "%s", failure);
        } else {
            abort_because(call, slice_of_text(failure));
        }
        restore_settings(call, &settings);
    }
}

void run_exec(struct call *call)
{
    struct session *session = call->session;
    if (!session->transaction.is_open) {
        call_error(call, "ERR EXEC without MULTI");
        return;
    }
    if (session->transaction.is_spoiled) {
        session_end_transaction(session);
        call_error(call, "EXECABORT Transaction discarded because of previous errors.");
        return;
    }

    /* A reload may have taken a role away since its command was queued. */
    if ((session->transaction.roles & ~session->roles) != 0) {
        command_refuse_role(call, session->transaction.roles);
        transaction_note_refusal(call);
        return;
    }

    struct arguments arguments = {0};
    if (fetch_values(call, &arguments)) {
        run_unless_changed(call, &arguments);
    }
    free(arguments.list.items);
}
