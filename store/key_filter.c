#include "store/key_filter.h"

#include "config/config.h"

void key_filter_free(struct key_filter *filter)
{
    buffer_free(&filter->names);
    filter->blocked = PARTITIONS_NONE;
}

void key_filter_copy(struct key_filter *into, const struct key_filter *from)
{
    if (into == from) {
        return;
    }
    into->blocked = from->blocked;
    into->names.size = 0;
    buffer_put_slice(&into->names, buffer_slice(&from->names));
}

struct reader key_filter_names(const struct key_filter *filter)
{
    return reader_of(buffer_slice(&filter->names));
}

bool key_filter_next(struct reader *names, struct named_set *set)
{
    if (names->rest.size == 0) {
        return false;
    }
    set->name = reader_sized(names);
    set->passing = partitions_not(partitions_decode(names));
    return !names->failed;
}

/* Only a set that fares otherwise than the unnamed ones is named, so a filter is canonical. */
static void put_name(struct key_filter *filter, struct named_set set)
{
    if (!partitions_are_equal(partitions_not(set.passing), filter->blocked)) {
        buffer_put_sized(&filter->names, set.name);
        partitions_encode(partitions_not(set.passing), &filter->names);
    }
}

struct partitions key_filter_partitions_of(const struct key_filter *filter, struct slice set)
{
    struct named_set named;
    for (struct reader names = key_filter_names(filter); key_filter_next(&names, &named);) {
        if (slice_equal(named.name, set)) {
            return named.passing;
        }
    }
    return partitions_not(filter->blocked);
}

struct partitions key_filter_partitions(const struct key_filter *filter)
{
    struct partitions passing = partitions_not(filter->blocked);
    struct named_set named;
    for (struct reader names = key_filter_names(filter); key_filter_next(&names, &named);) {
        passing = partitions_either(passing, named.passing);
    }
    return passing;
}

bool key_filter_passes(const struct key_filter *filter, struct key_group group)
{
    if (filter->names.size == 0) {
        return !partitions_have(&filter->blocked, group.partition);
    }
    struct partitions passing = key_filter_partitions_of(filter, group.set);
    return partitions_have(&passing, group.partition);
}

bool key_filter_passes_all(const struct key_filter *filter)
{
    return partitions_are_none(filter->blocked) && filter->names.size == 0;
}

bool key_filter_passes_none(const struct key_filter *filter)
{
    return partitions_are_all(filter->blocked) && filter->names.size == 0;
}

/* Walks the names of two filters together, in order. */
struct pair_walk {
    const struct key_filter *filters[2];
    struct reader names[2];
    struct slice name;
    struct partitions passing[2];
};

static struct pair_walk pair_walk_of(const struct key_filter *left, const struct key_filter *right)
{
    return (struct pair_walk){.filters = {left, right},
                              .names = {key_filter_names(left), key_filter_names(right)}};
}

static bool pair_walk_next(struct pair_walk *walk)
{
    struct reader ahead[2] = {walk->names[0], walk->names[1]};
    struct named_set sets[2] = {0};
    bool is_next[2] = {key_filter_next(&ahead[0], &sets[0]), key_filter_next(&ahead[1], &sets[1])};
    if (is_next[0] && is_next[1]) {
        int order = slice_compare(sets[0].name, sets[1].name);
        is_next[0] = order <= 0;
        is_next[1] = order >= 0;
    }

    for (size_t side = 0; side < 2; side++) {
        walk->passing[side] = partitions_not(walk->filters[side]->blocked);
        if (is_next[side]) {
            walk->names[side] = ahead[side];
            walk->name = sets[side].name;
            walk->passing[side] = sets[side].passing;
        }
    }
    return is_next[0] || is_next[1];
}

bool key_filter_contains(const struct key_filter *wide, const struct key_filter *narrow)
{
    bool contains = partitions_contain(narrow->blocked, wide->blocked);
    for (struct pair_walk walk = pair_walk_of(wide, narrow); contains && pair_walk_next(&walk);) {
        contains = partitions_contain(walk.passing[0], walk.passing[1]);
    }
    return contains;
}

static void combine(struct key_filter *filter, const struct key_filter *other,
                    struct partitions (*join)(struct partitions, struct partitions))
{
    struct key_filter result =
        key_filter_of(join(partitions_not(filter->blocked), partitions_not(other->blocked)));
    for (struct pair_walk walk = pair_walk_of(filter, other); pair_walk_next(&walk);) {
        put_name(&result, (struct named_set){walk.name, join(walk.passing[0], walk.passing[1])});
    }

    key_filter_free(filter);
    *filter = result;
}

void key_filter_narrow(struct key_filter *filter, const struct key_filter *other)
{
    combine(filter, other, partitions_both);
}

void key_filter_keep(struct key_filter *filter, struct partitions partitions)
{
    struct key_filter other = key_filter_of(partitions);
    key_filter_narrow(filter, &other);
}

void key_filter_widen(struct key_filter *filter, const struct key_filter *other)
{
    combine(filter, other, partitions_either);
}

void key_filter_add_name(struct key_filter *filter, struct slice set)
{
    struct partitions passing = filter->blocked;
    struct key_filter others = {0};
    struct key_filter one = KEY_FILTER_NONE;
    put_name(&others, (struct named_set){set, PARTITIONS_NONE});
    put_name(&one, (struct named_set){set, passing});

    key_filter_narrow(filter, &others);
    key_filter_widen(filter, &one);
    key_filter_free(&others);
    key_filter_free(&one);
}

/* The blocked partitions, then the names as one sized run. */
void key_filter_encode(const struct key_filter *filter, struct buffer *into)
{
    partitions_encode(filter->blocked, into);
    buffer_put_sized(into, buffer_slice(&filter->names));
}

static bool is_set_name(struct slice name)
{
    return name.size == 0 ||
           (name.size <= SET_NAME_SIZE_MAX && memchr(name.data, ':', name.size) == NULL);
}

/* Puts each name anew, so that a padded length cannot give one choice a second encoding. */
static bool decode_names(struct key_filter *filter, struct reader names)
{
    struct slice previous = {0};
    struct named_set set;
    for (size_t count = 0; key_filter_next(&names, &set); count++) {
        if (count == FILTER_NAMES_MAX || !is_set_name(set.name) ||
            (count > 0 && slice_compare(previous, set.name) >= 0)) {
            return false;
        }
        put_name(filter, set);
        previous = set.name;
    }
    return reader_finished(&names);
}

void key_filter_decode(struct key_filter *filter, struct reader *reader)
{
    filter->blocked = partitions_decode(reader);
    filter->names.size = 0;
    struct slice names = reader_sized(reader);
    if (reader->failed || !decode_names(filter, reader_of(names))) {
        reader_fail(reader);
        key_filter_free(filter);
    }
}
