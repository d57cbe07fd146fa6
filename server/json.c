#include "server/json.h"

#include "base/memory.h"

#include <float.h>
#include <stdio.h>
#include <stdlib.h>

#define ASCII_END 0x80

typedef LIST(const json_t *) value_list;

/* A document begins with ASCII, so wider encodings show in its first two bytes. */
static bool is_wide(struct slice text)
{
    return text.size >= 2 &&
           (text.data[0] == 0 || text.data[1] == 0 || memcmp(text.data, "\xff\xfe", 2) == 0 ||
            memcmp(text.data, "\xfe\xff", 2) == 0);
}

/* Jansson recurses for each level, and takes up to 80 times the size of a text in memory. */
static bool check_shape(struct slice text, size_t values_max, struct error *error)
{
    long depth = 0;
    size_t values = 0;
    bool in_string = false;

    for (size_t i = 0; i < text.size && depth <= JSON_DEPTH_MAX; i++) {
        uint8_t byte = text.data[i];
        if (in_string && byte == '\\') {
            i++;
        } else if (byte == '"') {
            in_string = !in_string;
        } else if (!in_string) {
            bool opens = byte == '[' || byte == '{';
            depth += opens - (byte == ']' || byte == '}');
            values += opens || byte == ',';
        }
    }

    if (depth > JSON_DEPTH_MAX) {
        return error_set(error, ERROR_INVALID, "its JSON nests deeper than %d levels",
                         JSON_DEPTH_MAX);
    }
    return values <= values_max ||
           error_set(error, ERROR_TOO_LARGE,
                     "its JSON has more than %zu values; send less, or raise max-record-size",
                     values_max);
}

static const char *remedy_for(const json_error_t *failure)
{
    switch (json_error_code(failure)) {
    case json_error_invalid_utf8:
        return "; JSON must be UTF-8";
    case json_error_numeric_overflow:
        return "; send a number that does not fit in 64 bits as a string";
    case json_error_null_byte_in_key:
        return "; spell such a bin's name \"$base64:...\"";
    default:
        return "";
    }
}

json_t *json_parse(struct slice text, struct error *error)
{
    return json_parse_within(text, SIZE_MAX, error);
}

json_t *json_parse_within(struct slice text, size_t values_max, struct error *error)
{
    text = slice_without_bom(text);
    if (text.size == 0) {
        error_set(error, ERROR_INVALID, "it is empty, and should be JSON");
        return NULL;
    }
    if (is_wide(text)) {
        error_set(error, ERROR_INVALID, "it looks like UTF-16 or UTF-32; JSON must be UTF-8");
        return NULL;
    }
    if (!check_shape(text, values_max, error)) {
        return NULL;
    }

    json_error_t failure;
    size_t flags = JSON_REJECT_DUPLICATES | JSON_ALLOW_NUL | JSON_DECODE_ANY;
    json_t *value = json_loadb((const char *)text.data, text.size, flags, &failure);
    if (value == NULL) {
        error_set(error, ERROR_INVALID, "bad JSON at byte %d: %s%s", failure.position,
                  slice_printable(slice_of_text(failure.text)).text, remedy_for(&failure));
    }
    return value;
}

static bool survives(double number, int digits)
{
    char text[sizeof "-1.2345678901234567e-308"];
    snprintf(text, sizeof text, "%.*g", digits, number);
    return strtod(text, NULL) == number;
}

static void push_children(value_list *pending, json_t *value)
{
    for (size_t i = 0; i < json_array_size(value); i++) {
        LIST_PUSH(*pending, json_array_get(value, i));
    }
    for (void *at = json_object_iter(value); at != NULL; at = json_object_iter_next(value, at)) {
        LIST_PUSH(*pending, json_object_iter_value(at));
    }
}

static bool reals_survive(const json_t *root, int digits)
{
    value_list pending = {0};
    LIST_PUSH(pending, root);

    bool all = true;
    while (all && pending.count > 0) {
        const json_t *value = pending.items[--pending.count];
        all = !json_is_real(value) || survives(json_real_value(value), digits);
        push_children(&pending, (json_t *)value);
    }

    free(pending.items);
    return all;
}

static int put_text(const char *text, size_t size, void *into)
{
    buffer_put(into, text, size);
    return 0;
}

void json_print(const json_t *value, struct buffer *into)
{
    /* Left alone, Jansson prints 0.1 as 0.10000000000000001. */
    int digits = DBL_DIG;
    while (digits < DBL_DECIMAL_DIG && !reals_survive(value, digits)) {
        digits++;
    }
    json_dump_callback(value, put_text, into,
                       JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(digits));
}

static bool is_among(const char *name, const char *const *known)
{
    while (*known != NULL && strcmp(*known, name) != 0) {
        known++;
    }
    return *known != NULL;
}

static struct buffer join(const char *const *names)
{
    struct buffer list = {0};
    for (size_t i = 0; names[i] != NULL; i++) {
        buffer_printf(&list, "%s%s", i == 0 ? "" : ", ", names[i]);
    }
    return list;
}

bool json_choose(const json_t *object, const char *name, const char *const *choices, size_t *index,
                 struct error *error)
{
    for (*index = 0; choices[*index] != NULL; (*index)++) {
        if (json_is_text(json_object_get(object, name), choices[*index])) {
            return true;
        }
    }

    struct buffer list = join(choices);
    error_set(error, ERROR_INVALID, "\"%s\" should be one of: %s", name, (const char *)list.data);
    buffer_free(&list);
    return false;
}

static bool refuse_field(const char *name, const char *const *known, struct error *error)
{
    struct buffer list = join(known);
    error_set(error, ERROR_INVALID, "unknown field \"%s\"; the fields are: %s",
              slice_printable(slice_of_text(name)).text,
              list.size == 0 ? "none" : (const char *)list.data);
    buffer_free(&list);
    return false;
}

bool json_check_fields(json_t *value, const char *const *known, struct error *error)
{
    if (!json_is_object(value)) {
        return error_set(error, ERROR_INVALID, "it should be a JSON object, in { }");
    }
    for (void *at = json_object_iter(value); at != NULL; at = json_object_iter_next(value, at)) {
        if (!is_among(json_object_iter_key(at), known)) {
            return refuse_field(json_object_iter_key(at), known, error);
        }
    }
    return true;
}

json_t *json_get_list(const json_t *object, const char *name, size_t count_max, struct error *error)
{
    json_t *list = json_object_get(object, name);
    if (!json_is_array(list)) {
        error_set(error, ERROR_INVALID, "\"%s\" should be a list, in [ ]", name);
        return NULL;
    }
    if (json_array_size(list) > count_max) {
        error_set(error, ERROR_TOO_LARGE,
                  "\"%s\" has %zu items, and may have %zu; send the rest in another request", name,
                  json_array_size(list), count_max);
        return NULL;
    }
    return list;
}

json_t *json_text(const char *text)
{
    if (text == NULL) {
        return json_null();
    }
    if (slice_is_utf8(slice_of_text(text))) {
        return json_string_nocheck(text);
    }

    char *plain = memory_copy_text(text);
    for (char *at = plain; *at != '\0'; at++) {
        if ((unsigned char)*at >= ASCII_END) {
            *at = '?';
        }
    }
    json_t *value = json_string_nocheck(plain);
    free(plain);
    return value;
}

json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)MIN(count, (uint64_t)INT64_MAX));
}

json_t *json_time(uint64_t unix_ns)
{
    return unix_ns == 0 ? json_null() : json_count(unix_ns);
}
