/* JSON text in and out, on top of Jansson. Safe on any thread. A failure is ERROR_INVALID. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"

#include <jansson.h>

/* How deeply the lists and maps of a document may nest. */
#define JSON_DEPTH_MAX 128

/* Parses one document, after a byte-order mark if there is one. Strings may hold NULs; a repeated
 * field is refused. The caller owns the result. */
json_t *json_parse(struct slice text, struct error *error);

/* The same, but ERROR_TOO_LARGE if its lists and maps have over `values_max` members in all. */
json_t *json_parse_within(struct slice text, size_t values_max, struct error *error);

/* Appends a value as compact text, with no more digits than its numbers need. */
void json_print(const json_t *value, struct buffer *into);

/* Checks that a value is an object with no fields but `known`, which ends in NULL. */
bool json_check_fields(json_t *value, const char *const *known, struct error *error);

/* The bytes of a string. Any other value, and NULL, has none. */
static inline struct slice json_slice(const json_t *value)
{
    return slice_of(json_string_value(value), json_string_length(value));
}

static inline bool json_is_text(const json_t *value, const char *text)
{
    return json_is_string(value) && slice_equal(json_slice(value), slice_of_text(text));
}

/* Finds the field `name` of an object among `choices`, which ends in NULL. */
bool json_choose(const json_t *object, const char *name, const char *const *choices, size_t *index,
                 struct error *error);

/* The field `name` of an object, if it is a list. ERROR_TOO_LARGE past `count_max` items. */
json_t *json_get_list(const json_t *object, const char *name, size_t count_max,
                      struct error *error);

/* A string for people to read: bytes that are not UTF-8 become '?'. NULL gives null. */
json_t *json_text(const char *text);

/* Stops at the largest integer that JSON is given here, INT64_MAX. */
json_t *json_count(uint64_t count);

/* Unix ns; 0 gives null. */
json_t *json_time(uint64_t unix_ns);
