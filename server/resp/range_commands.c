/* The commands on the bytes and bits of a string. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

#include <limits.h>

/* Redis's own limit, past which its error applies. `max-record-size` is always lower. */
#define REDIS_STRING_SIZE_MAX (512 * MIB)
#define TOP_BIT 0x80U

struct string {
    struct slice value; /* empty if there is no record */
    uint64_t expiry;
    bool exists;
};

static bool read_string(struct call *call, struct string *string)
{
    struct record record;
    if (!call_read(call, RECORD_STRING, &record, &string->exists)) {
        return false;
    }

    string->value = string->exists ? record.body : (struct slice){0};
    string->expiry = records_kept_expiry(string->exists ? &record : NULL);
    return true;
}

/* Writes `bytes` at `offset`, after zeros if the string ends before. Returns the new size, or -1
 * when the command is over. */
static int64_t overwrite(struct call *call, const struct string *old, uint64_t offset,
                         struct slice bytes)
{
    if (offset + bytes.size > REDIS_STRING_SIZE_MAX) {
        call_error(call, "ERR string exceeds maximum allowed size (proto-max-bulk-len)");
        return -1;
    }

    /* Only the size is judged, so that no memory is taken for a string that cannot be stored. */
    size_t size = MAX(old->value.size, offset + bytes.size);
    struct record sized = {.kind = RECORD_STRING, .body.size = size};
    if (!store_would_put(call->store, call->key, &sized, &call->access.error)) {
        call_check(call, STORE_FAILED, NULL);
        return -1;
    }

    struct buffer *value = &call->scratch;
    value->size = 0;
    buffer_put_slice(value, old->value);
    memset(buffer_reserve(value, size - value->size), 0, size - value->size);
    value->size = offset;
    buffer_put_slice(value, bytes);
    return call_put_string(call, call->key, slice_of(value->data, size), old->expiry)
               ? (int64_t)size
               : -1;
}

static void reply_size(struct call *call, int64_t size)
{
    if (size >= 0) {
        reply_integer(call->reply, size);
    }
}

void run_append(struct call *call)
{
    struct string old;
    if (read_string(call, &old)) {
        reply_size(call, overwrite(call, &old, old.value.size, call->arguments[2]));
    }
}

void run_strlen(struct call *call)
{
    struct string string;
    if (read_string(call, &string)) {
        reply_integer(call->reply, (int64_t)string.value.size);
    }
}

void run_setrange(struct call *call)
{
    int64_t offset = 0;
    if (!call_integer(call, call->arguments[2], &offset)) {
        return;
    }
    if (offset < 0) {
        call_error(call, "ERR offset is out of range");
        return;
    }

    struct string old;
    struct slice bytes = call->arguments[3];
    if (read_string(call, &old)) {
        reply_size(call, bytes.size == 0 ? (int64_t)old.value.size
                                         : overwrite(call, &old, (uint64_t)offset, bytes));
    }
}

/* Both ends belong to it. A negative one counts from the back. */
struct range {
    int64_t first;
    int64_t last;
};

static bool parse_range(struct call *call, struct range *range)
{
    return call_integer(call, call->arguments[2], &range->first) &&
           call_integer(call, call->arguments[3], &range->last);
}

static bool is_backwards(struct range range)
{
    return range.first < 0 && range.last < 0 && range.first > range.last;
}

/* False if nothing is left of it. */
static bool fit_range(struct range *range, size_t size)
{
    if (is_backwards(*range)) {
        return false;
    }

    int64_t end = (int64_t)size;
    range->first = MAX(range->first < 0 ? range->first + end : range->first, 0);
    range->last = MAX(range->last < 0 ? range->last + end : range->last, 0);
    range->last = MIN(range->last, end - 1);
    return range->first <= range->last;
}

void run_getrange(struct call *call)
{
    struct range range;
    struct string string;
    if (!parse_range(call, &range) || !read_string(call, &string)) {
        return;
    }

    struct slice part = {0};
    if (fit_range(&range, string.value.size)) {
        part = slice_of(string.value.data + range.first, (size_t)(range.last - range.first + 1));
    }
    reply_bulk(call->reply, part);
}

static bool parse_bit_offset(struct call *call, uint64_t *offset)
{
    int64_t value = 0;
    if (!parse_integer(call->arguments[2], &value) || value < 0 ||
        (uint64_t)value / CHAR_BIT >= REDIS_STRING_SIZE_MAX) {
        return call_error(call, "ERR bit offset is not an integer or out of range");
    }
    *offset = (uint64_t)value;
    return true;
}

static uint8_t byte_of_bit(struct slice value, uint64_t offset)
{
    return offset / CHAR_BIT < value.size ? value.data[offset / CHAR_BIT] : 0;
}

static bool bit_at(struct slice value, uint64_t offset)
{
    return (byte_of_bit(value, offset) & (TOP_BIT >> offset % CHAR_BIT)) != 0;
}

void run_getbit(struct call *call)
{
    uint64_t offset = 0;
    struct string string;
    if (parse_bit_offset(call, &offset) && read_string(call, &string)) {
        reply_integer(call->reply, bit_at(string.value, offset));
    }
}

void run_setbit(struct call *call)
{
    uint64_t offset = 0;
    if (!parse_bit_offset(call, &offset)) {
        return;
    }

    bool bit = is_word(call->arguments[3], "1");
    if (!bit && !is_word(call->arguments[3], "0")) {
        call_error(call, "ERR bit is not an integer or out of range");
        return;
    }

    struct string old;
    if (!read_string(call, &old)) {
        return;
    }

    bool old_bit = bit_at(old.value, offset);
    uint8_t byte = byte_of_bit(old.value, offset);
    byte ^= bit == old_bit ? 0 : TOP_BIT >> offset % CHAR_BIT;
    bool changes = bit != old_bit || offset / CHAR_BIT >= old.value.size;
    if (!changes || overwrite(call, &old, offset / CHAR_BIT, slice_of(&byte, 1)) >= 0) {
        reply_integer(call->reply, old_bit);
    }
}

static int64_t count_bits(struct slice value, uint64_t first, uint64_t end)
{
    const uint64_t word_bits = sizeof(uint64_t) * CHAR_BIT;
    int64_t count = 0;

    while (first < end) {
        if (first % CHAR_BIT == 0 && end - first >= word_bits) {
            uint64_t word;
            memcpy(&word, value.data + first / CHAR_BIT, sizeof word);
            count += __builtin_popcountll(word);
            first += word_bits;
        } else {
            count += bit_at(value, first++);
        }
    }
    return count;
}

/* `unit` is how many bits one step of the range has. */
static bool parse_bit_range(struct call *call, struct range *range, uint64_t *unit)
{
    if (call->count == 2) {
        return true;
    }
    if (call->count != 4 && call->count != 5) {
        return call_syntax_error(call);
    }
    if (!parse_range(call, range)) {
        return false;
    }
    if (call->count == 4 || is_backwards(*range) || is_word(call->arguments[4], "byte")) {
        return true;
    }

    *unit = 1;
    return is_word(call->arguments[4], "bit") || call_syntax_error(call);
}

void run_bitcount(struct call *call)
{
    struct string string;
    struct range range = {0, -1};
    uint64_t unit = CHAR_BIT;
    if (!read_string(call, &string) || (string.exists && !parse_bit_range(call, &range, &unit))) {
        return;
    }

    int64_t count = 0;
    if (fit_range(&range, string.value.size * CHAR_BIT / unit)) {
        count = count_bits(string.value, (uint64_t)range.first * unit,
                           (uint64_t)(range.last + 1) * unit);
    }
    reply_integer(call->reply, count);
}
