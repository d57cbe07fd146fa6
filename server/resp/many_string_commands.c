/* The commands on many strings at once. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

/* ---- MSET ---- */

static bool check_pairs(struct call *call)
{
    return call->count % 2 == 1 || call_arity_error(call);
}

static bool put_pairs(struct call *call)
{
    for (size_t i = 1; i < call->count; i += 2) {
        struct store_key key = call_key_at(call, i);
        if (!call_put_string(call, &key, call->arguments[i + 1], EXPIRY_DEFAULT)) {
            return false;
        }
    }
    return true;
}

void run_mset(struct call *call)
{
    if (check_pairs(call) && put_pairs(call)) {
        reply_ok(call->reply);
    }
}

void run_msetnx(struct call *call)
{
    if (!check_pairs(call)) {
        return;
    }

    enum store_result found = STORE_ABSENT;
    for (size_t i = 1; i < call->count && found == STORE_ABSENT; i += 2) {
        struct store_key key = call_key_at(call, i);
        struct record record;
        found = store_stat(call->store, &key.digest, &call->access, &record);
    }

    if (call_check(call, found, NULL) && (found == STORE_OK || put_pairs(call))) {
        reply_integer(call->reply, found == STORE_ABSENT);
    }
}

/* ---- MGET ----
 *
 * Its values may be more than one fetch or the cache can hold, and yet it shows one moment. So once
 * it meets a cold record, it gathers each value with its version, over as many fetches as it takes.
 * Then it replies in one go, reading again only what has changed since. */

/* Precedes the value of each key in what is gathered. */
struct gathered_value {
    struct version version; /* zero: there was no string */
    size_t size;
};

static void want_keys_from(struct call *call, size_t index)
{
    for (; index < call->count; index++) {
        struct store_key key = call_key_at(call, index);
        if (!call_want(call, &key.digest)) {
            return;
        }
    }
}

static bool gather_values(struct call *call)
{
    struct call_progress *progress = &call->session->progress;
    for (; progress->position + 1 < call->count; progress->position++) {
        struct store_key key = call_key_at(call, progress->position + 1);
        struct record record;
        enum store_result result = store_get(call->store, &key.digest, &call->access, &record);
        if (result == STORE_COLD) {
            want_keys_from(call, progress->position + 1);
            return false;
        }
        if (!call_check(call, result, NULL) || !call_check_reply_size(call)) {
            return false;
        }

        if (result != STORE_OK || record.kind != RECORD_STRING) {
            record = (struct record){0};
        }
        struct gathered_value value = {record.version, record.body.size};
        buffer_put(&progress->gathered.bytes, &value, sizeof value);
        buffer_put_slice(&progress->gathered.bytes, record.body);

        call_note_progress(call);
    }
    return true;
}

/* Reads a string, from what was gathered if that is still current. */
static enum store_result read_value(struct call *call, const struct digest *digest,
                                    struct reader *gathered, struct slice *value)
{
    struct gathered_value earlier;
    reader_copy(gathered, &earlier, sizeof earlier);
    *value = reader_take(gathered, earlier.size);

    struct record record;
    enum store_result result = store_stat(call->store, digest, &call->access, &record);
    if (result != STORE_OK || record.kind != RECORD_STRING) {
        return result == STORE_OK ? STORE_ABSENT : result;
    }
    if (!gathered->failed && version_compare(record.version, earlier.version) == 0) {
        return STORE_OK;
    }

    result = store_get(call->store, digest, &call->access, &record);
    if (result == STORE_OK) {
        *value = record.body;
    }
    return result;
}

void run_mget(struct call *call)
{
    struct call_progress *progress = &call->session->progress;
    if (progress->is_used) {
        if (!gather_values(call)) {
            return;
        }
        /* What has changed since is freshly written, so hardly ever on the disk alone. */
        call->access.may_block = true;
    }

    struct reader gathered = reader_of(buffer_slice(&progress->gathered.bytes));
    reply_array(call->reply, call->count - 1);

    for (size_t i = 1; i < call->count && call_check_reply_size(call); i++) {
        struct store_key key = call_key_at(call, i);
        struct slice value;
        enum store_result result = read_value(call, &key.digest, &gathered, &value);

        if (result == STORE_OK) {
            reply_bulk(call->reply, value);
        } else if (result == STORE_ABSENT) {
            reply_null(call->reply);
        } else if (result == STORE_COLD) {
            want_keys_from(call, i);
            return;
        } else {
            call_check(call, result, NULL);
            return;
        }
    }
}
