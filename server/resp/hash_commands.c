/* The commands on hashes: records of bins. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

#include <inttypes.h>

static size_t count_bins(const struct record *record)
{
    struct bin_cursor cursor = bins_of(record);
    struct bin bin;
    size_t count = 0;
    while (bins_next(&cursor, &bin)) {
        count++;
    }
    return count;
}

/* NULL is a bin that the record lacks. */
static void reply_bin(struct reply *reply, const struct bin *bin)
{
    if (bin == NULL) {
        reply_null(reply);
        return;
    }

    struct bin_text room;
    reply_bulk(reply, records_bin_text(bin, &room));
}

/* Makes a removal of each field that follows the key. */
static void list_fields(struct call *call)
{
    call->changes.count = 0;
    for (size_t i = 2; i < call->count; i++) {
        struct bin_change change = {.bin.name = call->arguments[i], .remove = true};
        LIST_PUSH(call->changes, change);
    }
}

void run_hget(struct call *call)
{
    struct record record;
    struct bin bin;
    if (call_read_hash(call, &record)) {
        reply_bin(call->reply, bins_find(&record, call->arguments[2], &bin) ? &bin : NULL);
    }
}

void run_hmget(struct call *call)
{
    struct record record;
    if (!call_read_hash(call, &record)) {
        return;
    }

    list_fields(call);
    records_find_bins(&record, call->changes.items, call->changes.count);

    reply_array(call->reply, call->changes.count);
    for (size_t i = 0; i < call->changes.count && call_check_reply_size(call); i++) {
        const struct bin_change *found = &call->changes.items[i];
        reply_bin(call->reply, found->remove ? NULL : &found->bin);
    }
}

static void reply_bins(struct call *call, bool with_names, bool with_values)
{
    struct record record;
    if (!call_read_hash(call, &record)) {
        return;
    }

    if (with_names && with_values) {
        reply_map(call->reply, count_bins(&record));
    } else {
        reply_array(call->reply, count_bins(&record));
    }

    struct bin bin;
    for (struct bin_cursor cursor = bins_of(&record); bins_next(&cursor, &bin);) {
        if (with_names) {
            reply_bulk(call->reply, bin.name);
        }
        if (with_values) {
            reply_bin(call->reply, &bin);
        }
    }
}

void run_hgetall(struct call *call)
{
    reply_bins(call, true, true);
}

void run_hkeys(struct call *call)
{
    reply_bins(call, true, false);
}

void run_hvals(struct call *call)
{
    reply_bins(call, false, true);
}

void run_hexists(struct call *call)
{
    struct record record;
    struct bin bin;
    if (call_read_hash(call, &record)) {
        reply_integer(call->reply, bins_find(&record, call->arguments[2], &bin));
    }
}

void run_hstrlen(struct call *call)
{
    struct record record;
    struct bin bin;
    struct bin_text room;
    if (call_read_hash(call, &record)) {
        bool exists = bins_find(&record, call->arguments[2], &bin);
        reply_integer(call->reply, exists ? (int64_t)records_bin_text(&bin, &room).size : 0);
    }
}

void run_hlen(struct call *call)
{
    struct record record;
    if (call_read_hash(call, &record)) {
        reply_integer(call->reply, (int64_t)count_bins(&record));
    }
}

/* ---- HRANDFIELD ---- */

/* The shortest reply that a field can have. */
#define FIELD_REPLY_SIZE_MIN (sizeof "$0\r\n\r\n" - 1)

static bool parse_draw(struct call *call, int64_t *count, bool *with_values)
{
    if (!call_integer(call, call->arguments[2], count)) {
        return false;
    }
    if (*count == INT64_MIN) {
        return call_error(call,
                          "ERR value is out of range, value must between %" PRId64 " and %" PRId64,
                          -INT64_MAX, INT64_MAX);
    }

    *with_values = call->count == 4 && is_word(call->arguments[3], "withvalues");
    if (call->count > 3 && !*with_values) {
        return call_syntax_error(call);
    }
    return !*with_values || imaxabs(*count) <= INT64_MAX / 2 ||
           call_error(call, "ERR value is out of range");
}

static bool list_bins(struct call *call)
{
    struct record record;
    if (!call_read_hash(call, &record)) {
        return false;
    }

    struct bin_change change = {0};
    call->changes.count = 0;
    for (struct bin_cursor cursor = bins_of(&record); bins_next(&cursor, &change.bin);) {
        LIST_PUSH(call->changes, change);
    }
    return true;
}

/* Unless it may come again, the bin is taken off the list. */
static struct bin draw_bin(struct call *call, bool may_repeat)
{
    struct env *env = node_env(call->node);
    struct bin_change *drawn = &call->changes.items[env->random(env) % call->changes.count];
    struct bin bin = drawn->bin;
    if (!may_repeat) {
        *drawn = call->changes.items[--call->changes.count];
    }
    return bin;
}

static void reply_drawn_bins(struct call *call, int64_t wanted, bool with_values)
{
    size_t count = (size_t)imaxabs(wanted);
    if (wanted >= 0 || call->changes.count == 0) {
        count = MIN(count, call->changes.count);
    }
    if (count > REPLY_SIZE_MAX / FIELD_REPLY_SIZE_MIN) {
        call_reply_size_error(call);
        return;
    }

    bool in_pairs = with_values && call->reply->is_resp3;
    reply_array(call->reply, with_values && !in_pairs ? 2 * count : count);
    for (size_t i = 0; i < count && call_check_reply_size(call); i++) {
        struct bin bin = draw_bin(call, wanted < 0);
        if (in_pairs) {
            reply_array(call->reply, 2);
        }
        reply_bulk(call->reply, bin.name);
        if (with_values) {
            reply_bin(call->reply, &bin);
        }
    }
}

void run_hrandfield(struct call *call)
{
    int64_t count = 0;
    bool with_values = false;
    if ((call->count > 2 && !parse_draw(call, &count, &with_values)) || !list_bins(call)) {
        return;
    }

    if (call->count > 2) {
        reply_drawn_bins(call, count, with_values);
    } else if (call->changes.count > 0) {
        reply_bulk(call->reply, draw_bin(call, true).name);
    } else {
        reply_null(call->reply);
    }
}

/* ---- Writes ---- */

/* `count` is how many bins came or went. */
static bool apply_changes(struct call *call, int64_t *count)
{
    struct merge merge = {.changes = call->changes.items, .change_count = call->changes.count};
    bool is_done = call_merge(call, &merge);
    *count = (int64_t)(merge.added + merge.removed);
    return is_done;
}

static bool set_fields(struct call *call, int64_t *added)
{
    if (call->count % 2 != 0) {
        return call_arity_error(call);
    }

    call->changes.count = 0;
    for (size_t i = 2; i < call->count; i += 2) {
        struct bin_change change = {
            .bin = {.name = call->arguments[i], .type = BIN_BYTES, .bytes = call->arguments[i + 1]},
        };
        LIST_PUSH(call->changes, change);
    }
    return apply_changes(call, added);
}

void run_hset(struct call *call)
{
    int64_t added = 0;
    if (set_fields(call, &added)) {
        reply_integer(call->reply, added);
    }
}

void run_hmset(struct call *call)
{
    int64_t added = 0;
    if (set_fields(call, &added)) {
        reply_ok(call->reply);
    }
}

void run_hsetnx(struct call *call)
{
    struct record record;
    struct bin bin;
    int64_t added = 0;
    if (call_read_hash(call, &record) &&
        (bins_find(&record, call->arguments[2], &bin) || set_fields(call, &added))) {
        reply_integer(call->reply, added);
    }
}

void run_hdel(struct call *call)
{
    int64_t removed = 0;
    list_fields(call);
    if (apply_changes(call, &removed)) {
        reply_integer(call->reply, removed);
    }
}
