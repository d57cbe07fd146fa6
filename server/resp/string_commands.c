/* The commands on strings. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

static bool reply_string(struct call *call, struct record *record, bool *exists)
{
    if (!call_read(call, RECORD_STRING, record, exists)) {
        return false;
    }

    if (*exists) {
        reply_bulk(call->reply, record->body);
    } else {
        reply_null(call->reply);
    }
    return true;
}

void run_get(struct call *call)
{
    struct record record;
    bool exists = false;
    reply_string(call, &record, &exists);
}

static bool put_string(struct call *call, const struct store_key *key, struct slice value,
                       uint64_t expiry)
{
    struct record record = {.kind = RECORD_STRING, .body = value};
    return call_check(call, records_put(call->store, key, expiry, &call->access, &record), NULL);
}

/* ---- SET ---- */

static const struct time_option {
    const char *name;
    struct time_form form;
} time_options[] = {
    {"ex", {1000, true}},
    {"px", {1, true}},
    {"exat", {1000, false}},
    {"pxat", {1, false}},
};

struct set_options {
    bool only_if_absent;
    bool only_if_present;
    bool returns_old;
    bool keeps_expiry;
    const struct time_option *time_option;
    struct slice time;
};

static const struct time_option *find_time_option(struct slice word)
{
    for (size_t i = 0; i < COUNT_OF(time_options); i++) {
        if (is_word(word, time_options[i].name)) {
            return &time_options[i];
        }
    }
    return NULL;
}

static bool parse_set_options(struct call *call, struct set_options *options)
{
    for (size_t i = 3; i < call->count; i++) {
        struct slice word = call->arguments[i];
        const struct time_option *time_option = find_time_option(word);

        if (time_option != NULL && i + 1 < call->count &&
            (options->time_option == NULL || options->time_option == time_option)) {
            options->time_option = time_option;
            options->time = call->arguments[++i];
        } else if (is_word(word, "nx")) {
            options->only_if_absent = true;
        } else if (is_word(word, "xx")) {
            options->only_if_present = true;
        } else if (is_word(word, "get")) {
            options->returns_old = true;
        } else if (is_word(word, "keepttl")) {
            options->keeps_expiry = true;
        } else {
            return call_syntax_error(call);
        }
    }

    if ((options->only_if_absent && options->only_if_present) ||
        (options->keeps_expiry && options->time_option != NULL)) {
        return call_syntax_error(call);
    }
    return true;
}

static bool choose_expiry(struct call *call, const struct set_options *options, uint64_t *expiry)
{
    if (options->time_option == NULL) {
        *expiry = EXPIRY_DEFAULT;
        return true;
    }

    int64_t time = 0;
    if (!call_integer(call, options->time, &time)) {
        return false;
    }
    if (time <= 0) {
        return call_expiry_error(call);
    }

    int64_t deadline_ms = 0;
    bool is_valid = call_deadline(call, time, options->time_option->form, &deadline_ms);
    *expiry = (uint64_t)deadline_ms;
    return is_valid;
}

/* The one look that serves every option, so that they agree on whether the record has expired. */
static bool look_at_old(struct call *call, const struct set_options *options, struct record *old,
                        bool *exists)
{
    if (options->returns_old) {
        return reply_string(call, old, exists);
    }
    if (!options->only_if_absent && !options->only_if_present && !options->keeps_expiry) {
        return true;
    }

    enum store_result found = store_stat(call->store, &call->key->digest, &call->access, old);
    *exists = found == STORE_OK;
    return call_check(call, found, NULL);
}

static void set_with_options(struct call *call)
{
    struct set_options options = {0};
    uint64_t expiry = EXPIRY_DEFAULT;
    struct record old;
    bool exists = false;
    if (!parse_set_options(call, &options) || !choose_expiry(call, &options, &expiry) ||
        !look_at_old(call, &options, &old, &exists)) {
        return;
    }
    if (options.keeps_expiry) {
        expiry = records_kept_expiry(exists ? &old : NULL);
    }

    bool is_allowed = exists ? !options.only_if_absent : !options.only_if_present;
    if ((is_allowed && !put_string(call, call->key, call->arguments[2], expiry)) ||
        options.returns_old) {
        return;
    }
    if (is_allowed) {
        reply_ok(call->reply);
    } else {
        reply_null(call->reply);
    }
}

void run_set(struct call *call)
{
    if (call->count > 3) {
        set_with_options(call);
    } else if (put_string(call, call->key, call->arguments[2], EXPIRY_DEFAULT)) {
        reply_ok(call->reply);
    }
}

/* ---- MSET ---- */

static bool put_pairs(struct call *call)
{
    for (size_t i = 1; i < call->count; i += 2) {
        struct store_key key = call_key_at(call, i);
        if (!put_string(call, &key, call->arguments[i + 1], EXPIRY_DEFAULT)) {
            store_undo(call->store);
            return false;
        }
    }
    return true;
}

void run_mset(struct call *call)
{
    if (call->count % 2 == 0) {
        call_arity_error(call);
        return;
    }

    store_begin(call->store);
    if (put_pairs(call)) {
        reply_ok(call->reply);
    }
    store_end(call->store);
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
    struct progress *progress = &call->session->progress;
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

        progress->fetches = 0;
        call->access.may_block = false;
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
    struct progress *progress = &call->session->progress;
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
