/* A choice of keys, by their set and their partition. A zeroed filter passes all. A filter owns its
 * memory. Equal choices have equal encodings. */
#pragma once

#include "base/partitions.h"
#include "store/record.h"

/* The most sets that one filter, or one sheet of marks, may name when it is decoded. */
#define FILTER_NAMES_MAX 1024

/* Keys that no filter and no marks can tell apart. */
struct key_group {
    struct slice set;
    unsigned partition;
};

static inline struct key_group key_group_of(struct slice key)
{
    return (struct key_group){key_set(key), key_partition(key)};
}

struct key_filter {
    struct partitions blocked; /* of the sets that it does not name */
    /* The sets that fare otherwise, sorted: each a sized name, and its blocked partitions. */
    struct buffer names;
};

#define KEY_FILTER_NONE ((struct key_filter){.blocked = PARTITIONS_ALL})

/* It owns no memory. */
static inline struct key_filter key_filter_of(struct partitions passing)
{
    return (struct key_filter){.blocked = partitions_not(passing)};
}

/* Stands for every set that no filter names. No real set has a ':'. */
#define UNNAMED_SETS (slice_of(":", 1))

void key_filter_free(struct key_filter *filter);
void key_filter_copy(struct key_filter *into, const struct key_filter *from);

/* Makes a set pass where the unnamed ones do not, and the other way round. */
void key_filter_add_name(struct key_filter *filter, struct slice set);

bool key_filter_passes(const struct key_filter *filter, struct key_group group);
bool key_filter_passes_all(const struct key_filter *filter);
bool key_filter_passes_none(const struct key_filter *filter);

/* The partitions in which a set passes, and those in which any does. */
struct partitions key_filter_partitions_of(const struct key_filter *filter, struct slice set);
struct partitions key_filter_partitions(const struct key_filter *filter);

/* Whether all that passes `narrow` passes `wide`. */
bool key_filter_contains(const struct key_filter *wide, const struct key_filter *narrow);

/* Keeps what passes both. */
void key_filter_narrow(struct key_filter *filter, const struct key_filter *other);
void key_filter_keep(struct key_filter *filter, struct partitions partitions);
/* Adds what passes `other`. */
void key_filter_widen(struct key_filter *filter, const struct key_filter *other);

struct named_set {
    struct slice name;
    struct partitions passing;
};

/* Walks the names: `for (struct reader r = key_filter_names(f); key_filter_next(&r, &set);)`. */
struct reader key_filter_names(const struct key_filter *filter);
bool key_filter_next(struct reader *names, struct named_set *set);

void key_filter_encode(const struct key_filter *filter, struct buffer *into);
/* Replaces `filter`. Bad bytes fail the reader. */
void key_filter_decode(struct key_filter *filter, struct reader *reader);
