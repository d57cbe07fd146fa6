/* The commands on hashes: records of bins. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

/* An absent key reads as a record without bins. */
static bool read_hash(struct call *call, struct record *record)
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
    if (read_hash(call, &record)) {
        reply_bin(call->reply, bins_find(&record, call->arguments[2], &bin) ? &bin : NULL);
    }
}

void run_hmget(struct call *call)
{
    struct record record;
    if (!read_hash(call, &record)) {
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

void run_hgetall(struct call *call)
{
    struct record record;
    if (!read_hash(call, &record)) {
        return;
    }

    reply_map(call->reply, count_bins(&record));
    struct bin_cursor cursor = bins_of(&record);
    struct bin bin;
    while (bins_next(&cursor, &bin)) {
        reply_bulk(call->reply, bin.name);
        reply_bin(call->reply, &bin);
    }
}

void run_hlen(struct call *call)
{
    struct record record;
    if (read_hash(call, &record)) {
        reply_integer(call->reply, (int64_t)count_bins(&record));
    }
}

/* Replies with the number of bins that came or went. */
static void apply_changes(struct call *call)
{
    if (!call_check_kind(call, RECORD_BINS)) {
        return;
    }

    struct merge merge = {
        .changes = call->changes.items,
        .change_count = call->changes.count,
        .expiry = EXPIRY_KEEP,
        .policy = call->session->delete_policy,
    };
    enum store_result result =
        records_merge(call->store, call->key, &merge, &call->scratch, &call->access);
    if (call_check(call, result, &call->key->digest)) {
        reply_integer(call->reply, (int64_t)(merge.added + merge.removed));
    }
}

void run_hset(struct call *call)
{
    if (call->count % 2 != 0) {
        call_arity_error(call);
        return;
    }

    call->changes.count = 0;
    for (size_t i = 2; i < call->count; i += 2) {
        struct bin_change change = {
            .bin = {.name = call->arguments[i], .type = BIN_BYTES, .bytes = call->arguments[i + 1]},
        };
        LIST_PUSH(call->changes, change);
    }
    apply_changes(call);
}

void run_hdel(struct call *call)
{
    list_fields(call);
    apply_changes(call);
}
