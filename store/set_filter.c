#include "store/set_filter.h"

#include "config/config.h"

void set_filter_free(struct set_filter *filter)
{
    buffer_free(&filter->names);
    filter->only = false;
}

void set_filter_copy(struct set_filter *into, const struct set_filter *from)
{
    if (into == from) {
        return;
    }
    into->only = from->only;
    into->names.size = 0;
    buffer_put_slice(&into->names, buffer_slice(&from->names));
}

struct reader set_filter_names(const struct set_filter *filter)
{
    return reader_of(buffer_slice(&filter->names));
}

bool set_filter_next(struct reader *names, struct slice *name)
{
    if (names->rest.size == 0) {
        return false;
    }
    *name = reader_sized(names);
    return !names->failed;
}

bool set_filter_passes(const struct set_filter *filter, struct slice set)
{
    struct slice name;
    for (struct reader names = set_filter_names(filter); set_filter_next(&names, &name);) {
        if (slice_equal(name, set)) {
            return filter->only;
        }
    }
    return !filter->only;
}

bool set_filter_passes_all(const struct set_filter *filter)
{
    return !filter->only && filter->names.size == 0;
}

bool set_filter_passes_none(const struct set_filter *filter)
{
    return filter->only && filter->names.size == 0;
}

/* Walks the names of two filters together, in order. */
struct pair_walk {
    struct reader left;
    struct reader right;
};

static bool pair_walk_next(struct pair_walk *walk, struct slice *name, bool *in_left,
                           bool *in_right)
{
    struct pair_walk ahead = *walk;
    struct slice left = {0};
    struct slice right = {0};
    *in_left = set_filter_next(&ahead.left, &left);
    *in_right = set_filter_next(&ahead.right, &right);

    if (*in_left && *in_right) {
        int order = slice_compare(left, right);
        *in_left = order <= 0;
        *in_right = order >= 0;
    }
    if (*in_left) {
        walk->left = ahead.left;
    }
    if (*in_right) {
        walk->right = ahead.right;
    }

    *name = *in_left ? left : right;
    return *in_left || *in_right;
}

bool set_filter_contains(const struct set_filter *wide, const struct set_filter *narrow)
{
    if (wide->only && !narrow->only) {
        return false;
    }

    struct pair_walk walk = {set_filter_names(wide), set_filter_names(narrow)};
    struct slice name;
    bool in_wide;
    bool in_narrow;
    while (pair_walk_next(&walk, &name, &in_wide, &in_narrow)) {
        if (in_narrow == narrow->only && in_wide != wide->only) {
            return false;
        }
    }
    return true;
}

static bool both(bool a, bool b)
{
    return a && b;
}

static bool either(bool a, bool b)
{
    return a || b;
}

/* The result names just the sets that fare otherwise than the unnamed ones, so it is canonical. */
static void combine(struct set_filter *filter, const struct set_filter *other,
                    bool (*passes)(bool, bool))
{
    struct set_filter result = {.only = !passes(!filter->only, !other->only)};

    struct pair_walk walk = {set_filter_names(filter), set_filter_names(other)};
    struct slice name;
    bool in_filter;
    bool in_other;
    while (pair_walk_next(&walk, &name, &in_filter, &in_other)) {
        if (passes(in_filter == filter->only, in_other == other->only) == result.only) {
            buffer_put_sized(&result.names, name);
        }
    }

    set_filter_free(filter);
    *filter = result;
}

void set_filter_narrow(struct set_filter *filter, const struct set_filter *other)
{
    combine(filter, other, both);
}

void set_filter_widen(struct set_filter *filter, const struct set_filter *other)
{
    combine(filter, other, either);
}

void set_filter_add_name(struct set_filter *filter, struct slice set)
{
    struct set_filter one = {.only = filter->only};
    buffer_put_sized(&one.names, set);
    combine(filter, &one, filter->only ? either : both);
    set_filter_free(&one);
}

/* A byte for `only`, then the names as one sized run. */
void set_filter_encode(const struct set_filter *filter, struct buffer *into)
{
    buffer_put_u8(into, filter->only);
    buffer_put_sized(into, buffer_slice(&filter->names));
}

static bool is_set_name(struct slice name)
{
    return name.size == 0 ||
           (name.size <= SET_NAME_SIZE_MAX && memchr(name.data, ':', name.size) == NULL);
}

/* Puts each name anew, so that a padded length cannot give one choice a second encoding. */
static bool decode_names(struct buffer *into, struct reader names)
{
    struct slice previous = {0};
    struct slice name;
    for (size_t count = 0; set_filter_next(&names, &name); count++) {
        if (count == FILTER_NAMES_MAX || !is_set_name(name) ||
            (count > 0 && slice_compare(previous, name) >= 0)) {
            return false;
        }
        buffer_put_sized(into, name);
        previous = name;
    }
    return reader_finished(&names);
}

void set_filter_decode(struct set_filter *filter, struct reader *reader)
{
    uint8_t only = reader_u8(reader);
    struct slice names = reader_sized(reader);

    filter->only = only == 1;
    filter->names.size = 0;
    if (reader->failed || only > 1 || !decode_names(&filter->names, reader_of(names))) {
        reader_fail(reader);
        set_filter_free(filter);
    }
}
