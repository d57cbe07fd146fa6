/* RENAME and COPY. The new record has the value and the expiry of the old, and a version of its
 * own. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

static void rename_key(struct call *call, bool may_replace)
{
    struct store_key target = call_key_at(call, 2);
    struct record record;
    bool exists = false;
    if (!call_read_any(call, &record, &exists)) {
        return;
    }
    if (!exists) {
        call_error(call, "ERR no such key");
        return;
    }

    bool is_renamed = false;
    if (!slice_equal(target.text, call->key->text) &&
        !call_put_copy(call, &target, &record, may_replace, &is_renamed)) {
        return;
    }
    if (is_renamed && !call_delete(call, call->key)) {
        return;
    }

    if (may_replace) {
        reply_ok(call->reply);
    } else {
        reply_integer(call->reply, is_renamed);
    }
}

void run_rename(struct call *call)
{
    rename_key(call, true);
}

void run_renamenx(struct call *call)
{
    rename_key(call, false);
}

static bool parse_copy(struct call *call, size_t *database, bool *may_replace)
{
    for (size_t i = 3; i < call->count; i++) {
        if (is_word(call->arguments[i], "replace")) {
            *may_replace = true;
        } else if (!is_word(call->arguments[i], "db") || i + 1 == call->count) {
            return call_syntax_error(call);
        } else if (!call_database(call, call->arguments[++i], database)) {
            return false;
        }
    }

    return *database != call->namespace_index ||
           !slice_equal(call->arguments[1], call->arguments[2]) ||
           call_error(call, "ERR source and destination objects are the same");
}

void run_copy(struct call *call)
{
    size_t source = call->namespace_index;
    size_t database = source;
    bool may_replace = false;
    struct record record;
    bool exists = false;
    if (!parse_copy(call, &database, &may_replace) || !call_read_any(call, &record, &exists)) {
        return;
    }

    struct store_key target = call_key_at(call, 2);
    bool is_copied = false;
    call_use_namespace(call, database);
    if (!exists || call_put_copy(call, &target, &record, may_replace, &is_copied)) {
        reply_integer(call->reply, is_copied);
    }
    if (is_copied) {
        call_note_write(call);
    }
    call_use_namespace(call, source);
}
