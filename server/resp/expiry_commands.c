/* The EXPIRE and TTL families, and PERSIST. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

#define TTL_OF_ABSENT_KEY (-2)
#define TTL_OF_LASTING_KEY (-1)

static const struct time_form seconds_from_now = {1000, true};
static const struct time_form milliseconds_from_now = {1, true};
static const struct time_form unix_seconds = {1000, false};
static const struct time_form unix_milliseconds = {1, false};

struct conditions {
    bool has_none;
    bool has_one;
    bool is_later;
    bool is_sooner;
};

static bool parse_conditions(struct call *call, struct conditions *only_if)
{
    for (size_t i = 3; i < call->count; i++) {
        struct slice word = call->arguments[i];
        if (is_word(word, "nx")) {
            only_if->has_none = true;
        } else if (is_word(word, "xx")) {
            only_if->has_one = true;
        } else if (is_word(word, "gt")) {
            only_if->is_later = true;
        } else if (is_word(word, "lt")) {
            only_if->is_sooner = true;
        } else {
            return call_error(call, "ERR Unsupported option %s", slice_printable(word).text);
        }
    }

    if (only_if->has_none && (only_if->has_one || only_if->is_later || only_if->is_sooner)) {
        return call_error(call,
                          "ERR NX and XX, GT or LT options at the same time are not compatible");
    }
    if (only_if->is_later && only_if->is_sooner) {
        return call_error(call, "ERR GT and LT options at the same time are not compatible");
    }
    return true;
}

static bool conditions_hold(const struct conditions *only_if, uint64_t old_ms, int64_t new_ms)
{
    if (old_ms == EXPIRY_NEVER) {
        return !only_if->has_one && !only_if->is_later;
    }
    return !only_if->has_none && (!only_if->is_later || new_ms > (int64_t)old_ms) &&
           (!only_if->is_sooner || new_ms < (int64_t)old_ms);
}

/* Replies 1, or 0 if there is no record or the conditions do not hold. */
static void change_expiry(struct call *call, const struct conditions *only_if, int64_t deadline_ms,
                          uint64_t expiry)
{
    struct record record;
    enum store_result result = store_stat(call->store, &call->key->digest, &call->access, &record);
    if (result == STORE_OK) {
        result = conditions_hold(only_if, record.expires_at_ms, deadline_ms)
                     ? records_set_expiry(call->store, call->key, expiry,
                                          call->session->delete_policy, &call->access)
                     : STORE_ABSENT;
    }

    if (call_check(call, result, &call->key->digest)) {
        reply_integer(call->reply, result == STORE_OK);
    }
}

static void expire(struct call *call, struct time_form form)
{
    struct conditions only_if = {0};
    int64_t time = 0;
    int64_t deadline_ms = 0;

    if (parse_conditions(call, &only_if) && call_integer(call, call->arguments[2], &time) &&
        call_deadline(call, time, form, &deadline_ms)) {
        /* A deadline of 0 has passed too, and must not be taken for EXPIRY_NEVER. */
        change_expiry(call, &only_if, deadline_ms, (uint64_t)MAX(deadline_ms, 1));
    }
}

void run_expire(struct call *call)
{
    expire(call, seconds_from_now);
}

void run_pexpire(struct call *call)
{
    expire(call, milliseconds_from_now);
}

void run_expireat(struct call *call)
{
    expire(call, unix_seconds);
}

void run_pexpireat(struct call *call)
{
    expire(call, unix_milliseconds);
}

void run_persist(struct call *call)
{
    change_expiry(call, &(struct conditions){.has_one = true}, 0, EXPIRY_NEVER);
}

static void reply_expiry(struct call *call, struct time_form form)
{
    struct record record;
    enum store_result result = store_stat(call->store, &call->key->digest, &call->access, &record);
    if (!call_check(call, result, NULL)) {
        return;
    }
    if (result == STORE_ABSENT || record.expires_at_ms == EXPIRY_NEVER) {
        reply_integer(call->reply, result == STORE_ABSENT ? TTL_OF_ABSENT_KEY : TTL_OF_LASTING_KEY);
        return;
    }

    uint64_t base_ms = form.is_relative ? store_now_ms(call->store) : 0;
    uint64_t time_ms = record.expires_at_ms - MIN(base_ms, record.expires_at_ms);
    uint64_t unit_ms = (uint64_t)form.unit_ms;
    reply_integer(call->reply, (int64_t)((time_ms + unit_ms / 2) / unit_ms));
}

void run_ttl(struct call *call)
{
    reply_expiry(call, seconds_from_now);
}

void run_pttl(struct call *call)
{
    reply_expiry(call, milliseconds_from_now);
}

void run_expiretime(struct call *call)
{
    reply_expiry(call, unix_seconds);
}

void run_pexpiretime(struct call *call)
{
    reply_expiry(call, unix_milliseconds);
}
