#include "server/http/operations.h"

#include "server/json.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#define DECIMAL 10

enum verb {
    VERB_READ,
    VERB_SET,
    VERB_ADD,
    VERB_APPEND,
    VERB_PREPEND,
    VERB_REMOVE,
    VERB_DELETE,
};

static const char *const verbs[] = {
    "read", "set", "add", "append", "prepend", "remove", "delete", NULL,
};

struct operation {
    enum verb verb;
    struct bin_changes operand; /* one: the bin's name, and the value if the verb takes one */
    size_t slot;                /* the same for all operations on one bin */
};

/* ---- Parsing ---- */

static bool check_operand(enum verb verb, const struct bin_change *operand, struct error *error)
{
    enum bin_type type = operand->bin.type;
    const char *wanted = NULL;

    if (verb == VERB_SET && operand->remove) {
        wanted = "anything but null; \"remove\" takes a bin away";
    } else if (verb == VERB_ADD && type != BIN_INTEGER && type != BIN_DOUBLE) {
        wanted = "a number";
    } else if ((verb == VERB_APPEND || verb == VERB_PREPEND) && type != BIN_BYTES) {
        wanted = "text or bytes";
    }
    return wanted == NULL || error_set(error, ERROR_INVALID, "\"%s\" needs a \"value\" that is %s",
                                       verbs[verb], wanted);
}

static bool read_operation(json_t *object, struct operation *operation, struct error *error)
{
    const char *fields[] = {"op", "bin", "value", NULL};
    size_t verb = 0;
    if (!json_check_fields(object, fields, error) ||
        !json_choose(object, "op", verbs, &verb, error)) {
        return false;
    }

    operation->verb = (enum verb)verb;
    if (verb == VERB_DELETE) {
        fields[1] = NULL;
        return json_check_fields(object, fields, error);
    }
    if (verb == VERB_READ || verb == VERB_REMOVE) {
        fields[2] = NULL;
    }

    const json_t *name = json_object_get(object, "bin");
    const json_t *value = json_object_get(object, "value");
    if (!json_is_string(name)) {
        return error_set(error, ERROR_INVALID, "\"bin\" should be the name of a bin");
    }
    return json_check_fields(object, fields, error) &&
           bin_change_from_json(json_slice(name), value == NULL ? json_null() : value,
                                &operation->operand, error) &&
           check_operand(operation->verb, operation->operand.items, error);
}

/* `slots` maps the names so far to their numbers. */
static size_t slot_of(json_t *slots, struct slice name)
{
    const char *text = name.size == 0 ? "" : (const char *)name.data;
    if (json_object_getn(slots, text, name.size) == NULL) {
        json_object_setn_new_nocheck(slots, text, name.size, json_count(json_object_size(slots)));
    }
    return (size_t)json_integer_value(json_object_getn(slots, text, name.size));
}

bool operations_from_json(const json_t *object, struct operations *operations, struct error *error)
{
    *operations = (struct operations){0};
    const json_t *list = json_get_list(object, "operations", OPERATIONS_MAX, error);
    if (list == NULL) {
        return false;
    }

    json_auto_t *slots = json_object();
    operations->items = memory_new(json_array_size(list), sizeof *operations->items);
    for (size_t i = 0; i < json_array_size(list); i++) {
        struct operation *operation = &operations->items[operations->count++];
        if (!read_operation(json_array_get(list, i), operation, error)) {
            return error_wrap(error, "operations[%zu]", i);
        }
        if (operation->verb != VERB_DELETE) {
            operation->slot = slot_of(slots, operation->operand.items->bin.name);
        }
        operations->shows_values |= operation->verb == VERB_READ || operation->verb == VERB_ADD;
    }

    operations->bin_count = json_object_size(slots);
    return true;
}

void operations_free(struct operations *operations)
{
    for (size_t i = 0; i < operations->count; i++) {
        bin_changes_free(&operations->items[i].operand);
    }
    free(operations->items);
}

/* ---- One operation. `now` is its bin as it stands, and `text` is that bin's own room ---- */

static json_t *refuse_bin(const struct bin *bin, const char *complaint, struct error *error)
{
    error_set(error, ERROR_INVALID, "the bin \"%s\" %s", slice_printable(bin->name).text,
              complaint);
    return NULL;
}

/* No other result is a list, so a list around the text marks it as a document. */
static json_t *read_bin(const struct bin *bin)
{
    if (bin->type != BIN_JSON || bin->bytes.size == 0) {
        return bin_to_json(bin);
    }
    return json_pack("[o]", json_stringn_nocheck((const char *)bin->bytes.data, bin->bytes.size));
}

void operations_finish_results(json_t *results)
{
    for (size_t i = 0; i < json_array_size(results); i++) {
        const json_t *text = json_array_get(json_array_get(results, i), 0);
        if (text != NULL) {
            struct bin document = {.type = BIN_JSON, .bytes = json_slice(text)};
            json_array_set_new(results, i, bin_to_json(&document));
        }
    }
}

/* As Redis has it: the text must be just what the number would print as. */
static bool spells_integer(struct slice text, int64_t *integer)
{
    struct bin_text room;
    if (text.size == 0 || text.size >= sizeof room.text) {
        return false;
    }

    snprintf(room.text, sizeof room.text, "%.*s", (int)text.size, text.data);
    *integer = strtoll(room.text, NULL, DECIMAL);
    struct bin number = {.type = BIN_INTEGER, .integer = *integer};
    return slice_equal(records_bin_text(&number, &room), text);
}

static double real_of(const struct bin *number)
{
    return number->type == BIN_DOUBLE ? number->real : (double)number->integer;
}

static json_t *add(struct bin_change *now, const struct bin *operand, struct buffer *text,
                   struct error *error)
{
    struct bin sum = now->remove ? (struct bin){.type = BIN_INTEGER} : now->bin;
    bool is_text = sum.type == BIN_BYTES;
    if (is_text && operand->type == BIN_INTEGER && spells_integer(sum.bytes, &sum.integer)) {
        sum.type = BIN_INTEGER;
    }

    if (sum.type != BIN_INTEGER && sum.type != BIN_DOUBLE) {
        return refuse_bin(operand, "holds no number that this one can be added to", error);
    }
    if (sum.type == BIN_DOUBLE || operand->type == BIN_DOUBLE) {
        sum.real = real_of(&sum) + real_of(operand);
        sum.type = BIN_DOUBLE;
    }
    if (sum.type == BIN_DOUBLE
            ? !isfinite(sum.real)
            : __builtin_add_overflow(sum.integer, operand->integer, &sum.integer)) {
        return refuse_bin(operand, "would overflow", error);
    }

    *now = (struct bin_change){.bin = sum};
    now->bin.name = operand->name;
    if (is_text) {
        text->size = 0;
        buffer_printf(text, "%" PRId64, sum.integer);
        now->bin.type = BIN_BYTES;
        now->bin.bytes = buffer_slice(text);
    }
    return bin_to_json(&sum);
}

static json_t *join(struct bin_change *now, const struct operation *operation, struct buffer *text,
                    struct error *error)
{
    const struct bin *operand = &operation->operand.items->bin;
    if (!now->remove && now->bin.type != BIN_BYTES) {
        return refuse_bin(operand, "holds neither text nor bytes", error);
    }

    struct slice old = now->remove ? (struct slice){0} : now->bin.bytes;
    struct buffer joined = {0};
    buffer_reserve(&joined, old.size + operand->bytes.size);
    buffer_put_slice(&joined, operation->verb == VERB_APPEND ? old : operand->bytes);
    buffer_put_slice(&joined, operation->verb == VERB_APPEND ? operand->bytes : old);
    buffer_free(text);
    *text = joined;

    *now = (struct bin_change){.bin = *operand};
    now->bin.bytes = buffer_slice(text);
    return json_count(text->size);
}

/* ---- All of them ---- */

struct run {
    struct effect *effect; /* with one change for each slot, until the end */
    bool *is_written;      /* by slot */
    struct allowance *allowance;
};

static bool spend(size_t *allowance, const struct bin_change *now, const char *excess,
                  struct error *error)
{
    bool has_bytes = !now->remove && (now->bin.type == BIN_BYTES || now->bin.type == BIN_JSON);
    size_t size = has_bytes ? now->bin.bytes.size : 0;
    if (size > *allowance) {
        return error_set(error, ERROR_TOO_LARGE, "the operations %s; use several requests", excess);
    }
    *allowance -= size;
    return true;
}

static json_t *delete_all(struct run *run)
{
    for (size_t slot = 0; slot < run->effect->change_count; slot++) {
        run->effect->changes[slot].remove = true;
        run->is_written[slot] = false;
    }
    run->effect->is_deleted = true;
    return json_null();
}

static json_t *run_operation(struct run *run, const struct operation *operation,
                             struct error *error)
{
    if (operation->verb == VERB_DELETE) {
        return delete_all(run);
    }

    const struct bin_change *operand = operation->operand.items;
    struct bin_change *now = &run->effect->changes[operation->slot];
    struct buffer *text = &run->effect->texts[operation->slot];
    run->is_written[operation->slot] |= operation->verb != VERB_READ;

    switch (operation->verb) {
    case VERB_READ:
        if (!spend(&run->allowance->read_size, now, "read more than twice max-record-size",
                   error)) {
            return NULL;
        }
        return now->remove ? json_null() : read_bin(&now->bin);
    case VERB_ADD:
        return add(now, &operand->bin, text, error);
    case VERB_APPEND:
    case VERB_PREPEND:
        return spend(&run->allowance->copy_size, now, "copy too many bytes", error)
                   ? join(now, operation, text, error)
                   : NULL;
    default:
        *now = *operand;
        return json_null();
    }
}

static void find_bins(const struct operations *operations, const struct record *old,
                      struct effect *effect)
{
    for (size_t i = 0; i < operations->count; i++) {
        const struct operation *operation = &operations->items[i];
        if (operation->verb != VERB_DELETE) {
            effect->changes[operation->slot] =
                (struct bin_change){.bin.name = operation->operand.items->bin.name, .remove = true};
        }
    }
    if (old != NULL) {
        records_find_bins(old, effect->changes, effect->change_count);
    }
}

bool operations_run(const struct operations *operations, const struct record *old,
                    struct allowance *allowance, struct effect *effect, struct error *error)
{
    size_t count = operations->bin_count;
    *effect = (struct effect){
        .results = json_array(),
        .changes = memory_new(count, sizeof *effect->changes),
        .change_count = count,
        .texts = memory_new(count, sizeof *effect->texts),
        .text_count = count,
    };
    find_bins(operations, old, effect);

    struct run run = {effect, memory_new(count, sizeof(bool)), allowance};
    bool is_done = true;
    for (size_t i = 0; is_done && i < operations->count; i++) {
        json_t *result = run_operation(&run, &operations->items[i], error);
        json_array_append_new(effect->results, result);
        is_done = result != NULL || error_wrap(error, "operations[%zu]", i);
    }

    effect->change_count = 0;
    for (size_t slot = 0; slot < count; slot++) {
        if (run.is_written[slot]) {
            effect->changes[effect->change_count++] = effect->changes[slot];
        }
    }
    free(run.is_written);
    return is_done;
}

void effect_free(struct effect *effect)
{
    for (size_t i = 0; i < effect->text_count; i++) {
        buffer_free(&effect->texts[i]);
    }
    free(effect->texts);
    free(effect->changes);
    json_decref(effect->results);
}
