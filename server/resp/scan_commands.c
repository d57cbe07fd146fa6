/* SCAN and KEYS. The index holds no keys, so they read each record, a fetch at a time. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"
#include "server/resp/pattern.h"

#include <inttypes.h>
#include <stdio.h>

#define SCAN_COUNT_DEFAULT 10
#define STEPS_PER_TURN 8

struct scan {
    uint64_t cursor;
    uint64_t count; /* of records to examine */
    struct slice pattern;
    const struct slice *type; /* NULL: any */
};

static bool is_match(const struct scan *scan, const struct record *record)
{
    return (scan->type == NULL || is_word(*scan->type, type_name_of(record->kind))) &&
           pattern_matches(scan->pattern, record->key);
}

/* Gathers the keys of these records that match: all of them, or none. */
static bool gather_keys(struct call *call, const struct scan *scan, const struct digest *digests,
                        size_t count)
{
    struct progress *progress = &call->session->progress;
    size_t start = progress->gathered.bytes.size;
    size_t matches = 0;

    for (size_t i = 0; i < count; i++) {
        struct record record;
        enum store_result result = store_get(call->store, &digests[i], &call->access, &record);

        if (result == STORE_OK && is_match(scan, &record)) {
            reply_bulk(&progress->gathered, record.key);
            matches++;
        } else if (result == STORE_COLD) {
            progress->gathered.bytes.size = start;
            for (size_t wanted = 0; wanted < count; wanted++) {
                call_want(call, &digests[wanted]);
            }
            return false;
        } else if (result == STORE_FAILED && call->access.error.code != ERROR_DAMAGED) {
            /* A damaged record has no key to give, and failing would hide all that follow it. */
            return call_check(call, result, NULL);
        }
    }

    progress->count += matches;
    return call_check_reply_size(call);
}

/* True when the scan is over. Its keys and its next cursor are then in the progress. */
static bool advance(struct call *call, const struct scan *scan)
{
    struct progress *progress = &call->session->progress;
    if (!progress->is_used) {
        progress->is_used = true;
        progress->position = scan->cursor;
    }

    struct slice set;
    bool has_set = pattern_set(scan->pattern, &set) && set.size <= SET_NAME_SIZE_MAX;

    for (int step = 0; step < STEPS_PER_TURN; step++) {
        struct digest digests[FETCH_COUNT_MAX];
        size_t count = MIN(call_fetch_limit(call), scan->count - progress->examined);
        uint64_t next = store_scan(call->store, progress->position, has_set ? &set : NULL,
                                   &call->access, digests, &count);
        if (!gather_keys(call, scan, digests, count)) {
            return false;
        }

        progress->position = next;
        progress->examined += MAX(count, 1);
        progress->fetches = 0;
        call->access.may_block = false;
        if (next == 0 || progress->examined >= scan->count) {
            return true;
        }
    }

    call->outcome = CALL_YIELD;
    return false;
}

static void reply_keys(struct call *call)
{
    const struct progress *progress = &call->session->progress;
    reply_array(call->reply, progress->count);
    buffer_put_slice(&call->reply->bytes, buffer_slice(&progress->gathered.bytes));
}

void run_keys(struct call *call)
{
    struct scan scan = {.count = UINT64_MAX, .pattern = call->arguments[1]};
    if (call_check_pattern(call, scan.pattern) && advance(call, &scan)) {
        reply_keys(call);
    }
}

static bool parse_cursor(struct call *call, uint64_t *cursor)
{
    struct slice text = call->arguments[1];
    for (size_t i = 0; i < text.size; i++) {
        int digit = text.data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(*cursor, 10, cursor) ||
            __builtin_add_overflow(*cursor, digit, cursor)) {
            return call_error(call, "ERR invalid cursor");
        }
    }
    return true;
}

static bool parse_scan_option(struct call *call, const struct slice *option, struct scan *scan)
{
    if (is_word(option[0], "match")) {
        scan->pattern = option[1];
        return call_check_pattern(call, scan->pattern);
    }
    if (is_word(option[0], "type")) {
        scan->type = &option[1];
        return true;
    }
    if (!is_word(option[0], "count")) {
        return call_syntax_error(call);
    }

    int64_t count = 0;
    if (!call_integer(call, option[1], &count)) {
        return false;
    }
    scan->count = (uint64_t)count;
    return count > 0 || call_syntax_error(call);
}

static bool parse_scan(struct call *call, struct scan *scan)
{
    bool is_valid = parse_cursor(call, &scan->cursor);
    for (size_t i = 2; is_valid && i < call->count; i += 2) {
        is_valid = i + 1 < call->count ? parse_scan_option(call, &call->arguments[i], scan)
                                       : call_syntax_error(call);
    }
    return is_valid;
}

void run_scan(struct call *call)
{
    struct scan scan = {.count = SCAN_COUNT_DEFAULT, .pattern = slice_of_text("*")};
    if (!parse_scan(call, &scan) || !advance(call, &scan)) {
        return;
    }

    char cursor[sizeof "18446744073709551615"];
    snprintf(cursor, sizeof cursor, "%" PRIu64, call->session->progress.position);
    reply_array(call->reply, 2);
    reply_text(call->reply, cursor);
    reply_keys(call);
}
