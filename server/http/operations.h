/* The operations of `operate`. They run in order on the bins of one record, each seeing what the
 * earlier ones did, and yield the changes to make. They touch no store. */
#pragma once

#include "base/memory.h"
#include "server/record_json.h"

#define OPERATIONS_MAX 10000 /* in one request */

struct operation;

struct operations {
    struct operation *items;
    size_t count;
    size_t bin_count;  /* of distinct names */
    bool shows_values; /* a result tells what a bin held */
};

/* Reads the field "operations". Free the result whatever this returns. */
bool operations_from_json(const json_t *object, struct operations *operations, struct error *error);
void operations_free(struct operations *operations);

/* The bytes that the writes of a request may still handle. */
struct allowance {
    size_t record_size;
    size_t read_size;
    size_t copy_size; /* each append or prepend copies its bin */
};

struct effect {
    json_t *results; /* one for each operation */
    bool is_deleted; /* the old record goes first */
    struct bin_change *changes;
    size_t change_count;
    struct buffer *texts; /* that the changes may point into, besides the operations */
    size_t text_count;
};

/* `old` is the live record, or NULL; nothing in the effect points into it. Past the allowance it
 * fails with ERROR_TOO_LARGE, and with ERROR_INVALID if an operation does not fit its bin. Free
 * the effect whatever this returns. */
bool operations_run(const struct operations *operations, const struct record *old,
                    struct allowance *allowance, struct effect *effect, struct error *error);
void effect_free(struct effect *effect);

/* Results hold a list or a map as text until this parses it, which is safe on a worker. */
void operations_finish_results(json_t *results);
