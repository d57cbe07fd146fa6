#include "server/resp/call.h"

#include "base/format.h"
#include "server/resp/commands.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define FETCH_SIZE_MAX (64 * MIB)

void call_free_scratch(struct call *call)
{
    buffer_free(&call->scratch);
    free(call->changes.items);
    memset(&call->changes, 0, sizeof call->changes);
}

bool call_error(struct call *call, const char *format, ...)
{
    struct error_line line;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line.text, sizeof line.text, format, arguments);
    va_end(arguments);

    call->reply->bytes.size = call->reply_start;
    reply_error(call->reply, line.text);
    call->outcome = CALL_DONE;
    return false;
}

bool call_syntax_error(struct call *call)
{
    return call_error(call, "ERR syntax error");
}

bool call_arity_error(struct call *call)
{
    return call_error(call, "ERR wrong number of arguments for '%s' command", call->command->name);
}

/* An error that Redis would not have had, so a transaction or a script must not go on. */
static bool refuse(struct call *call, struct error_line line)
{
    if (call->atomic.depth > 0) {
        atomic_fail(call, "%s", line.text);
    }
    return call_error(call, "%s", line.text);
}

bool call_check(struct call *call, enum store_result result, const struct digest *digest)
{
    if (result == STORE_FAILED) {
        call->has_store_failed = true;
        return refuse(call, error_line_of(&call->access.error));
    }
    if (result != STORE_COLD) {
        return true;
    }

    call->outcome = CALL_FETCH;
    if (digest != NULL) {
        call_want(call, digest);
    }
    return false;
}

bool call_integer(struct call *call, struct slice text, int64_t *value)
{
    return parse_integer(text, value) ||
           call_error(call, "ERR value is not an integer or out of range");
}

bool call_check_pattern(struct call *call, struct slice pattern)
{
    return pattern.size <= PATTERN_SIZE_MAX ||
           call_error(call, "ERR a pattern may have %d bytes at most", PATTERN_SIZE_MAX);
}

bool call_check_reply_size(struct call *call)
{
    size_t size = call->reply->bytes.size - call->reply_start;
    if (MAX(size, call->session->progress.gathered.bytes.size) <= REPLY_SIZE_MAX) {
        return true;
    }
    return call_reply_size_error(call);
}

bool call_reply_size_error(struct call *call)
{
    struct error_line line;
    snprintf(line.text, sizeof line.text,
             "ERR the reply would be larger than %s; ask for less at a time",
             format_size(REPLY_SIZE_MAX).text);
    return refuse(call, line);
}

static bool check_found(struct call *call, enum store_result result, const struct record *record,
                        enum record_kind kind)
{
    if (result != STORE_OK) {
        return call_check(call, result, &call->key->digest);
    }
    return record->kind == kind ||
           call_error(call, "WRONGTYPE Operation against a key holding the wrong kind of value");
}

/* Whether the first key is absent or of this kind. Reads only the index. */
static bool call_check_kind(struct call *call, enum record_kind kind)
{
    struct record record;
    enum store_result result = store_stat(call->store, &call->key->digest, &call->access, &record);
    return check_found(call, result, &record, kind);
}

bool call_read(struct call *call, enum record_kind kind, struct record *record, bool *exists)
{
    enum store_result result = store_get(call->store, &call->key->digest, &call->access, record);
    *exists = result == STORE_OK;
    return check_found(call, result, record, kind);
}

bool call_read_any(struct call *call, struct record *record, bool *exists)
{
    enum store_result result = store_get(call->store, &call->key->digest, &call->access, record);
    *exists = result == STORE_OK;
    return call_check(call, result, &call->key->digest);
}

bool call_read_hash(struct call *call, struct record *record)
{
    bool exists = false;
    if (!call_read(call, RECORD_BINS, record, &exists)) {
        return false;
    }

    if (!exists) {
        *record = (struct record){.kind = RECORD_DELETED};
    }
    return true;
}

bool call_database(struct call *call, struct slice text, size_t *index)
{
    int64_t number = 0;
    if (!call_integer(call, text, &number)) {
        return false;
    }
    if (number < INT32_MIN || number > INT32_MAX) {
        return call_error(call, "ERR value is out of range, value must between %d and %d",
                          INT32_MIN, INT32_MAX);
    }

    *index = (size_t)number;
    return *index < node_config(call->node)->namespace_count ||
           call_error(call, "ERR DB index is out of range");
}

bool call_put_copy(struct call *call, const struct store_key *key, struct record *record,
                   bool may_replace, bool *is_copied)
{
    struct record old;
    enum store_result result =
        may_replace ? STORE_ABSENT : store_stat(call->store, &key->digest, &call->access, &old);

    *is_copied = false;
    if (result == STORE_ABSENT) {
        result = store_put(call->store, key, &call->access, record);
        *is_copied = result == STORE_OK;
    }
    return call_check(call, result, NULL);
}

bool call_merge(struct call *call, struct merge *merge)
{
    merge->expiry = EXPIRY_KEEP;
    merge->policy = call->session->delete_policy;
    return call_check_kind(call, RECORD_BINS) &&
           call_check(call,
                      records_merge(call->store, call->key, merge, &call->scratch, &call->access),
                      &call->key->digest);
}

bool call_delete(struct call *call, const struct store_key *key)
{
    enum delete_policy policy = call->session->delete_policy;
    return call_check(call, records_delete(call->store, key, RECORD_DELETED, policy, &call->access),
                      NULL);
}

size_t call_fetch_limit(const struct call *call)
{
    uint64_t fitting = FETCH_SIZE_MAX / store_config(call->store)->max_record_size;
    return MAX(MIN(fitting, FETCH_COUNT_MAX), 1);
}

bool call_want(struct call *call, const struct digest *digest)
{
    call->outcome = CALL_FETCH;
    if (call->wanted_count >= call_fetch_limit(call)) {
        return false;
    }

    call->wanted[call->wanted_count++] = *digest;
    return true;
}

void call_use_namespace(struct call *call, size_t index)
{
    if (index == call->namespace_index) {
        return;
    }

    if (call->atomic.depth > 0) {
        uint64_t *commit = &call->atomic.commits[call->namespace_index];
        *commit = MAX(*commit, call->access.commit);
    } else {
        outbox_add_condition(&call->session->outbox, call->reply_start, call->store,
                             call->access.commit);
    }
    call->access.commit = 0;

    call->namespace_index = index;
    if (call->store != NULL) {
        call->store = node_store(call->node, index);
    }
}

void call_select(struct call *call, size_t index)
{
    call->session->database = index;
    call_use_namespace(call, index);
}

bool call_expiry_error(struct call *call)
{
    return call_error(call, "ERR invalid expire time in '%s' command", call->command->name);
}

bool call_deadline(struct call *call, int64_t time, struct time_form form, int64_t *deadline_ms)
{
    int64_t base_ms = form.is_relative ? (int64_t)store_now_ms(call->store) : 0;
    if (__builtin_mul_overflow(time, form.unit_ms, deadline_ms) ||
        __builtin_add_overflow(*deadline_ms, base_ms, deadline_ms)) {
        return call_expiry_error(call);
    }
    return true;
}
