/* The commands on keys of any kind, and on whole namespaces. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

#define META_FIELD_COUNT 6

void run_exists(struct call *call)
{
    int64_t count = 0;
    for (size_t i = 1; i < call->count; i++) {
        struct store_key key = call_key_at(call, i);
        struct record record;
        enum store_result result = store_stat(call->store, &key.digest, &call->access, &record);
        if (!call_check(call, result, NULL)) {
            return;
        }
        count += result == STORE_OK;
    }
    reply_integer(call->reply, count);
}

void run_type(struct call *call)
{
    struct record record;
    enum store_result result = store_stat(call->store, &call->key->digest, &call->access, &record);
    if (call_check(call, result, NULL)) {
        reply_status(call->reply, result == STORE_OK ? type_name_of(record.kind) : "none");
    }
}

static void delete_keys(struct call *call, enum delete_policy policy)
{
    int64_t count = 0;
    enum store_result result = STORE_OK;

    for (size_t i = 1; i < call->count && result != STORE_FAILED; i++) {
        struct store_key key = call_key_at(call, i);
        result = records_delete(call->store, &key, RECORD_DELETED, policy, &call->access);
        count += result == STORE_OK;
    }

    if (call_check(call, result, NULL)) {
        reply_integer(call->reply, count);
    }
}

void run_del(struct call *call)
{
    delete_keys(call, call->session->delete_policy);
}

void run_expunge(struct call *call)
{
    delete_keys(call, DELETE_EXPUNGE);
}

static void reply_meta(struct call *call, const struct record *record)
{
    struct reply *reply = call->reply;
    const char *site =
        shipper_site_name(node_shipper(call->node), call->namespace_index, record->version.origin);

    reply_map(reply, META_FIELD_COUNT);
    reply_text(reply, "kind");
    reply_text(reply, record_kind_name(record->kind));
    reply_text(reply, "tombstone");
    reply_integer(reply, !record_is_live(record->kind));
    reply_text(reply, "generation");
    reply_integer(reply, record->generation);
    reply_text(reply, "last_update_time");
    reply_integer(reply, (int64_t)record->version.stamp);

    reply_text(reply, "site");
    if (site == NULL) {
        reply_null(reply);
    } else {
        reply_text(reply, site);
    }

    reply_text(reply, "expires_at");
    if (record->expires_at_ms == EXPIRY_NEVER || !record_is_live(record->kind)) {
        reply_null(reply);
    } else {
        reply_integer(reply, (int64_t)record->expires_at_ms);
    }
}

void run_meta(struct call *call)
{
    struct record record;
    enum store_result result =
        store_stat_any(call->store, &call->key->digest, &call->access, &record);

    if (result == STORE_OK) {
        reply_meta(call, &record);
    } else if (call_check(call, result, NULL)) {
        reply_null(call->reply);
    }
}

void run_dbsize(struct call *call)
{
    uint64_t count = 0;
    if (call_check(call, store_count(call->store, NULL, &call->access, &count), NULL)) {
        reply_integer(call->reply, (int64_t)count);
    }
}

/* A truncation takes no time, so the two modes are the same. */
static bool check_flush_mode(struct call *call)
{
    if (call->count == 1 || (call->count == 2 && (is_word(call->arguments[1], "sync") ||
                                                  is_word(call->arguments[1], "async")))) {
        return true;
    }
    return call_syntax_error(call);
}

static bool truncate_namespace(struct call *call)
{
    enum store_result result = store_truncate(call->store, NULL, 0, &call->access);
    call_note_write(call);
    return call_check(call, result, NULL);
}

void run_flushdb(struct call *call)
{
    if (check_flush_mode(call) && truncate_namespace(call)) {
        reply_ok(call->reply);
    }
}

void run_flushall(struct call *call)
{
    bool succeeded = check_flush_mode(call);
    for (size_t i = 0; succeeded && i < node_config(call->node)->namespace_count; i++) {
        call_use_namespace(call, i);
        succeeded = truncate_namespace(call);
    }
    call_use_namespace(call, call->session->database);

    if (succeeded) {
        reply_ok(call->reply);
    }
}
