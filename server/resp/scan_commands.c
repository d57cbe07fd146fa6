/* SCAN, KEYS and RANDOMKEY, and HSCAN. The index holds no keys, so they read each record, a fetch
 * at a time. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"
#include "server/resp/pattern.h"

#include <inttypes.h>
#include <stdio.h>

#define SCAN_COUNT_DEFAULT 10
#define STEPS_PER_TURN 8

/* In one turn. Only a long pattern that nearly matches long names again and again comes close. */
#define PATTERN_STEPS_MAX (UINT64_C(1) << 27)

struct scan {
    uint64_t cursor;
    uint64_t count; /* of records to examine */
    struct slice pattern;
    uint64_t pattern_steps;   /* that are left */
    const struct slice *type; /* NULL: any */
    bool is_of_hash;
};

static struct scan scan_of(uint64_t count, struct slice pattern)
{
    return (struct scan){.count = count, .pattern = pattern, .pattern_steps = PATTERN_STEPS_MAX};
}

static bool is_match(struct scan *scan, const struct record *record)
{
    return (scan->type == NULL || is_word(*scan->type, type_name_of(record->kind))) &&
           pattern_matches_within(scan->pattern, record->key, &scan->pattern_steps);
}

static bool check_pattern_steps(struct call *call, const struct scan *scan)
{
    return scan->pattern_steps > 0 ||
           call_error(call, "ERR the pattern takes too long to match; use a shorter one");
}

/* Gathers the keys of these records that match: all of them, or none. */
static bool gather_keys(struct call *call, struct scan *scan, const struct digest *digests,
                        size_t count)
{
    struct call_progress *progress = &call->session->progress;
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
    return check_pattern_steps(call, scan) && call_check_reply_size(call);
}

/* True when the scan is over. Its keys and its next cursor are then in the progress. */
static bool advance(struct call *call, struct scan *scan)
{
    struct call_progress *progress = &call->session->progress;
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
        call_note_progress(call);
        if (next == 0 || progress->examined >= scan->count) {
            return true;
        }
    }

    call->outcome = CALL_YIELD;
    return false;
}

static void reply_keys(struct call *call)
{
    const struct call_progress *progress = &call->session->progress;
    reply_array(call->reply, progress->count);
    buffer_put_slice(&call->reply->bytes, buffer_slice(&progress->gathered.bytes));
}

void run_keys(struct call *call)
{
    struct scan scan = scan_of(UINT64_MAX, call->arguments[1]);
    if (call_check_pattern(call, scan.pattern) && advance(call, &scan)) {
        reply_keys(call);
    }
}

/* Redis takes a sign too, and a negative cursor wraps. */
static bool parse_cursor(struct call *call, struct slice text, uint64_t *cursor)
{
    bool has_sign = text.size > 1 && (text.data[0] == '+' || text.data[0] == '-');
    for (size_t i = has_sign; i < text.size; i++) {
        int digit = text.data[i] - '0';
        if (digit < 0 || digit > 9 || __builtin_mul_overflow(*cursor, 10, cursor) ||
            __builtin_add_overflow(*cursor, digit, cursor)) {
            return call_error(call, "ERR invalid cursor");
        }
    }

    if (has_sign && text.data[0] == '-') {
        *cursor = 0 - *cursor;
    }
    return true;
}

static bool parse_scan_option(struct call *call, const struct slice *option, struct scan *scan)
{
    if (is_word(option[0], "match")) {
        scan->pattern = option[1];
        return call_check_pattern(call, scan->pattern);
    }
    if (is_word(option[0], "type") && !scan->is_of_hash) {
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

static bool parse_scan_options(struct call *call, struct scan *scan)
{
    bool is_valid = true;
    for (size_t i = scan->is_of_hash ? 3 : 2; is_valid && i < call->count; i += 2) {
        is_valid = i + 1 < call->count ? parse_scan_option(call, &call->arguments[i], scan)
                                       : call_syntax_error(call);
    }
    return is_valid;
}

static void reply_page(struct call *call)
{
    char cursor[sizeof "18446744073709551615"];
    snprintf(cursor, sizeof cursor, "%" PRIu64, call->session->progress.position);
    reply_array(call->reply, 2);
    reply_text(call->reply, cursor);
    reply_keys(call);
}

void run_scan(struct call *call)
{
    struct scan scan = scan_of(SCAN_COUNT_DEFAULT, slice_of_text("*"));
    if (!parse_cursor(call, call->arguments[1], &scan.cursor) || !parse_scan_options(call, &scan) ||
        !advance(call, &scan)) {
        return;
    }

    reply_page(call);
}

/* A hash is read whole anyway, so one page has all of it, as for a small hash in Redis. */
void run_hscan(struct call *call)
{
    struct scan scan = scan_of(0, slice_of_text("*"));
    scan.is_of_hash = true;
    struct record record;
    if (!parse_cursor(call, call->arguments[2], &scan.cursor) || !call_read_hash(call, &record) ||
        (record_is_live(record.kind) && !parse_scan_options(call, &scan))) {
        return;
    }

    struct call_progress *progress = &call->session->progress;
    progress->is_used = true;

    struct bin bin;
    for (struct bin_cursor cursor = bins_of(&record); bins_next(&cursor, &bin);) {
        if (pattern_matches_within(scan.pattern, bin.name, &scan.pattern_steps)) {
            struct bin_text room;
            reply_bulk(&progress->gathered, bin.name);
            reply_bulk(&progress->gathered, records_bin_text(&bin, &room));
            progress->count += 2;
        }
    }
    if (check_pattern_steps(call, &scan)) {
        reply_page(call);
    }
}

/* Takes the first record after a random place. Its `examined` counts the ends that it met. */
void run_randomkey(struct call *call)
{
    struct call_progress *progress = &call->session->progress;
    if (!progress->is_used) {
        progress->is_used = true;
        progress->position = store_random_cursor(call->store);
    }

    struct scan scan = scan_of(1, slice_of_text("*"));
    for (int step = 0; step < STEPS_PER_TURN; step++) {
        struct digest digest;
        size_t count = 1;
        uint64_t next =
            store_scan(call->store, progress->position, NULL, &call->access, &digest, &count);
        if (!gather_keys(call, &scan, &digest, count)) {
            return;
        }
        if (progress->count > 0) {
            buffer_put_slice(&call->reply->bytes, buffer_slice(&progress->gathered.bytes));
            return;
        }

        progress->position = next;
        if (next == 0 && progress->examined++ > 0) {
            reply_null(call->reply);
            return;
        }
    }
    call->outcome = CALL_YIELD;
}
