/* Records as JSON, for the HTTP routes and for export and import. Safe on any thread.
 *
 * Bytes that are valid UTF-8 are a string, and any others are {"$base64": "..."}. The name of a
 * bin that is not UTF-8, holds a NUL or begins with "$base64:" is spelled "$base64:...". Integers
 * keep all 64 bits. Any other list or map is a BIN_JSON. Every failure is ERROR_INVALID. */
#pragma once

#include "base/error.h"
#include "store/bins.h"

#include <jansson.h>

/* {"key", "kind": "string" or "bins", "bins": {...}, "generation", "last_update_time": Unix ns,
 * "expires_at": Unix ms or null}. The caller owns the result, here and below. */
json_t *record_to_json(const struct record *record);

json_t *bytes_to_json(struct slice bytes);

/* Replaces the content of `bytes`. */
bool bytes_from_json(const json_t *value, struct buffer *bytes, struct error *error);

/* Makes the kind and body of `record` from an object of bins, laid over the bins of `old` if that
 * is not NULL: there a null removes a bin, and without `old` it is refused. The body is kept in
 * `body`, whose content is replaced. The kind is RECORD_EMPTIED if no bin is left. It is
 * RECORD_STRING if `as_string` is set and the bins are just `value`, holding bytes. */
bool record_bins_from_json(json_t *bins, const struct record *old, bool as_string,
                           struct buffer *body, struct record *record, struct error *error);
