/* The INCR family, on strings and on the fields of hashes. */
#include "server/resp/call.h"
#include "server/resp/handlers.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

/* Enough for any long double without an exponent. Redis reads no longer a number either. */
#define FLOAT_TEXT_SIZE (5 * KIB)

struct float_text {
    char text[FLOAT_TEXT_SIZE];
};

/* The number that is there, as text: "0" if there is none. */
struct counter {
    struct slice text;
    struct bin_text room;
    enum bin_type type; /* of a field */
    uint64_t expiry;    /* of a string */
};

static bool parse_float(struct slice text, long double *value)
{
    struct float_text copy;
    if (text.size == 0 || text.size >= sizeof copy.text || isspace(text.data[0])) {
        return false;
    }
    memcpy(copy.text, text.data, text.size);
    copy.text[text.size] = '\0';

    char *end = NULL;
    errno = 0;
    *value = strtold(copy.text, &end);
    bool is_out_of_range = errno == ERANGE && (isinf(*value) || *value == 0);
    return end == copy.text + text.size && !is_out_of_range && !isnan(*value);
}

static bool read_float(struct call *call, struct slice text, long double *value)
{
    return parse_float(text, value) || call_error(call, "ERR value is not a valid float");
}

/* With 17 decimals, less the zeros at the end. */
static struct slice spell_float(long double value, struct float_text *room)
{
    size_t size = (size_t)snprintf(room->text, sizeof room->text, "%.17Lf", value);
    while (room->text[size - 1] == '0') {
        size--;
    }

    struct slice text = slice_of(room->text, room->text[size - 1] == '.' ? size - 1 : size);
    return is_word(text, "-0") ? slice_of_text("0") : text;
}

static bool add_integer(struct call *call, int64_t *value, int64_t step)
{
    return !__builtin_add_overflow(*value, step, value) ||
           call_error(call, "ERR increment or decrement would overflow");
}

static bool check_finite(struct call *call, long double value)
{
    return isfinite(value) || call_error(call, "ERR increment would produce NaN or Infinity");
}

/* ---- Strings ---- */

static bool read_counter(struct call *call, struct counter *counter)
{
    struct record record;
    bool exists = false;
    if (!call_read(call, RECORD_STRING, &record, &exists)) {
        return false;
    }

    counter->text = exists ? record.body : slice_of_text("0");
    counter->expiry = records_kept_expiry(exists ? &record : NULL);
    return true;
}

static void increment(struct call *call, int64_t step)
{
    struct counter counter;
    struct bin sum = {.type = BIN_INTEGER};
    if (read_counter(call, &counter) && call_integer(call, counter.text, &sum.integer) &&
        add_integer(call, &sum.integer, step) &&
        call_put_string(call, call->key, records_bin_text(&sum, &counter.room), counter.expiry)) {
        reply_integer(call->reply, sum.integer);
    }
}

void run_incr(struct call *call)
{
    increment(call, 1);
}

void run_decr(struct call *call)
{
    increment(call, -1);
}

void run_incrby(struct call *call)
{
    int64_t step = 0;
    if (call_integer(call, call->arguments[2], &step)) {
        increment(call, step);
    }
}

void run_decrby(struct call *call)
{
    int64_t step = 0;
    if (!call_integer(call, call->arguments[2], &step)) {
        return;
    }

    if (step == INT64_MIN) {
        call_error(call, "ERR decrement would overflow");
    } else {
        increment(call, -step);
    }
}

void run_incrbyfloat(struct call *call)
{
    struct counter counter;
    long double value = 0;
    long double step = 0;
    if (!read_counter(call, &counter) || !read_float(call, counter.text, &value) ||
        !read_float(call, call->arguments[2], &step) || !check_finite(call, value + step)) {
        return;
    }

    struct float_text room;
    struct slice sum = spell_float(value + step, &room);
    if (call_put_string(call, call->key, sum, counter.expiry)) {
        reply_bulk(call->reply, sum);
    }
}

/* ---- Fields. A bin that HTTP wrote as a number stays a number. ---- */

static bool read_field(struct call *call, struct counter *counter)
{
    struct record record;
    if (!call_read_hash(call, &record)) {
        return false;
    }

    struct bin bin;
    bool exists = bins_find(&record, call->arguments[2], &bin);
    counter->text = exists ? records_bin_text(&bin, &counter->room) : slice_of_text("0");
    counter->type = exists ? bin.type : BIN_BYTES;
    return true;
}

static bool is_number(enum bin_type type)
{
    return type == BIN_INTEGER || type == BIN_DOUBLE;
}

static bool write_field(struct call *call, struct bin bin)
{
    struct bin_change change = {.bin = bin};
    change.bin.name = call->arguments[2];
    struct merge merge = {.changes = &change, .change_count = 1};
    return call_merge(call, &merge);
}

void run_hincrby(struct call *call)
{
    struct counter counter;
    int64_t step = 0;
    int64_t value = 0;
    if (!call_integer(call, call->arguments[3], &step) || !read_field(call, &counter)) {
        return;
    }
    if (!parse_integer(counter.text, &value)) {
        call_error(call, "ERR hash value is not an integer");
        return;
    }
    if (!add_integer(call, &value, step)) {
        return;
    }

    struct bin sum = {.type = BIN_INTEGER, .integer = value};
    if (!is_number(counter.type)) {
        sum = (struct bin){.type = BIN_BYTES, .bytes = records_bin_text(&sum, &counter.room)};
    }
    if (write_field(call, sum)) {
        reply_integer(call->reply, value);
    }
}

static bool add_to_field(struct call *call, struct counter *counter, long double *sum)
{
    long double step = 0;
    if (!read_float(call, call->arguments[3], &step)) {
        return false;
    }
    if (isinf(step)) {
        return call_error(call, "ERR value is NaN or Infinity");
    }
    if (!read_field(call, counter)) {
        return false;
    }
    if (!parse_float(counter->text, sum)) {
        return call_error(call, "ERR hash value is not a float");
    }

    *sum += step;
    return check_finite(call, is_number(counter->type) ? (double)*sum : *sum);
}

void run_hincrbyfloat(struct call *call)
{
    struct counter counter = {0};
    long double value = 0;
    if (!add_to_field(call, &counter, &value)) {
        return;
    }

    struct float_text room;
    struct bin sum = is_number(counter.type)
                         ? (struct bin){.type = BIN_DOUBLE, .real = (double)value}
                         : (struct bin){.type = BIN_BYTES, .bytes = spell_float(value, &room)};
    if (write_field(call, sum)) {
        reply_bulk(call->reply, records_bin_text(&sum, &counter.room));
    }
}
