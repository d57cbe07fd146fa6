/* GET, SET and their variants. */
#include "server/resp/commands.h"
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

/* Takes an option such as EX at `*index`, with its time. The same one may come again. */
static bool parse_time_option(const struct call *call, size_t *index, struct set_options *options)
{
    const struct time_option *option = find_time_option(call->arguments[*index]);
    if (option == NULL || *index + 1 == call->count ||
        (options->time_option != NULL && options->time_option != option)) {
        return false;
    }

    options->time_option = option;
    options->time = call->arguments[++*index];
    return true;
}

static bool parse_set_options(struct call *call, struct set_options *options)
{
    for (size_t i = 3; i < call->count; i++) {
        struct slice word = call->arguments[i];
        if (is_word(word, "nx")) {
            options->only_if_absent = true;
        } else if (is_word(word, "xx")) {
            options->only_if_present = true;
        } else if (is_word(word, "get")) {
            options->returns_old = true;
        } else if (is_word(word, "keepttl")) {
            options->keeps_expiry = true;
        } else if (!parse_time_option(call, &i, options)) {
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
    if (options->returns_old && (call->session->roles & ROLE_READ) == 0) {
        return command_refuse_role(call, ROLE_READ);
    }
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
    if ((is_allowed && !call_put_string(call, call->key, call->arguments[2], expiry)) ||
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
    } else if (call_put_string(call, call->key, call->arguments[2], EXPIRY_DEFAULT)) {
        reply_ok(call->reply);
    }
}

/* ---- The older forms of SET ---- */

void run_getset(struct call *call)
{
    struct record old;
    bool exists = false;
    if (reply_string(call, &old, &exists)) {
        call_put_string(call, call->key, call->arguments[2], EXPIRY_DEFAULT);
    }
}

void run_setnx(struct call *call)
{
    struct record old;
    bool exists = false;
    if (look_at_old(call, &(struct set_options){.only_if_absent = true}, &old, &exists) &&
        (exists || call_put_string(call, call->key, call->arguments[2], EXPIRY_DEFAULT))) {
        reply_integer(call->reply, !exists);
    }
}

static void set_expiring(struct call *call, const char *unit)
{
    struct set_options options = {
        .time_option = find_time_option(slice_of_text(unit)),
        .time = call->arguments[2],
    };
    uint64_t expiry = EXPIRY_DEFAULT;
    if (choose_expiry(call, &options, &expiry) &&
        call_put_string(call, call->key, call->arguments[3], expiry)) {
        reply_ok(call->reply);
    }
}

void run_setex(struct call *call)
{
    set_expiring(call, "ex");
}

void run_psetex(struct call *call)
{
    set_expiring(call, "px");
}

/* ---- Reads that write ---- */

void run_getdel(struct call *call)
{
    struct record record;
    bool exists = false;
    if (reply_string(call, &record, &exists) && exists) {
        call_delete(call, call->key);
    }
}

static bool parse_getex_options(struct call *call, struct set_options *options, bool *persists)
{
    for (size_t i = 2; i < call->count; i++) {
        if (is_word(call->arguments[i], "persist")) {
            *persists = true;
        } else if (!parse_time_option(call, &i, options)) {
            return call_syntax_error(call);
        }
    }
    return !*persists || options->time_option == NULL || call_syntax_error(call);
}

void run_getex(struct call *call)
{
    struct set_options options = {0};
    bool persists = false;
    struct record record;
    bool exists = false;
    if (!parse_getex_options(call, &options, &persists) || !reply_string(call, &record, &exists) ||
        !exists) {
        return;
    }

    uint64_t expiry = EXPIRY_NEVER;
    if (options.time_option != NULL ? choose_expiry(call, &options, &expiry)
                                    : persists && record.expires_at_ms != EXPIRY_NEVER) {
        enum store_result result = records_set_expiry(call->store, call->key, expiry,
                                                      call->session->delete_policy, &call->access);
        call_check(call, result, &call->key->digest);
    }
}
