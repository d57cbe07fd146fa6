/* The fields of a node's JSON. One that is absent, null or of another type reads as "" or 0. */
#pragma once

#include "base/env.h"

#include <jansson.h>

static inline const char *text_of(const json_t *value)
{
    const char *text = json_string_value(value);
    return text == NULL ? "" : text;
}

static inline const char *field_text(const json_t *object, const char *name)
{
    return text_of(json_object_get(object, name));
}

static inline uint64_t field_count(const json_t *object, const char *name)
{
    json_int_t count = json_integer_value(json_object_get(object, name));
    return count < 0 ? 0 : (uint64_t)count;
}

/* A field in seconds, whatever its sign, as nanoseconds. */
static inline uint64_t field_seconds_ns(const json_t *object, const char *name)
{
    double seconds = json_number_value(json_object_get(object, name));
    double ns = (seconds < 0 ? -seconds : seconds) * (double)SECOND;
    return ns < (double)INT64_MAX ? (uint64_t)ns : INT64_MAX;
}

static inline bool field_is_true(const json_t *object, const char *name)
{
    return json_is_true(json_object_get(object, name));
}

/* Walks a field that is a list: `FOR_EACH_IN_FIELD(item, reply, "records") { ... }`. */
#define FOR_EACH_IN_FIELD(item, object, name)                                                      \
    for (size_t item##_index = 0;                                                                  \
         ((item) = json_array_get(json_object_get(object, name), item##_index)) != NULL;           \
         item##_index++)
