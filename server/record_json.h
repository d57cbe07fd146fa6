/* Records as JSON, for the HTTP routes and for export and import. Safe on any thread.
 *
 * Bytes that are valid UTF-8 are a string, and any others are {"$base64": "..."}. The name of a
 * bin that is not UTF-8, holds a NUL or begins with "$base64:" is spelled "$base64:...". Integers
 * keep all 64 bits. Any other list or map is a BIN_JSON. A failure is ERROR_INVALID. */
#pragma once

#include "server/records.h"

#include <jansson.h>

/* {"key", "kind": "string" or "bins", "bins": {...}, "generation", "last_update_time": Unix ns,
 * "expires_at": Unix ms or null}. The caller owns the result, here and below. */
json_t *record_to_json(const struct record *record);

/* The same without "kind" and "bins". */
json_t *record_metadata_to_json(const struct record *record);

/* The value alone. */
json_t *bin_to_json(const struct bin *bin);

json_t *bytes_to_json(struct slice bytes);

/* Appends the bytes that standard base64, with padding, stands for. */
bool bytes_from_base64(struct buffer *into, struct slice text, struct error *error);

/* Replaces the content of `bytes`. */
bool bytes_from_json(const json_t *value, struct buffer *bytes, struct error *error);

/* The same for a key, which is missing if `value` is NULL. A long one is ERROR_TOO_LARGE. */
bool key_from_json(const json_t *value, struct buffer *key, struct error *error);

/* Makes the kind and body of `record` from an object of one bin or more. The body is kept in
 * `body`, whose content is replaced. With `as_string` the bins must be just `value`, of bytes. */
bool record_bins_from_json(json_t *bins, bool as_string, struct buffer *body, struct record *record,
                           struct error *error);

/* The changes that an object of bins asks for, where a null removes a bin. */
struct bin_changes {
    struct bin_change *items;
    size_t count;
    struct buffer bytes; /* that the items point into */
};

/* The first makes one change, of a name as an object of bins spells it. Free `changes` whatever the
 * result. */
bool bin_change_from_json(struct slice name, const json_t *value, struct bin_changes *changes,
                          struct error *error);
bool bin_changes_from_json(json_t *bins, struct bin_changes *changes, struct error *error);
void bin_changes_free(struct bin_changes *changes);
