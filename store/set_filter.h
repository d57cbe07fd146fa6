/* A choice of sets: only the named ones, or all but the named ones. A zeroed filter passes all.
 * A filter owns its memory. Equal choices have equal encodings. */
#pragma once

#include "base/buffer.h"
#include "base/reader.h"

/* The most sets that all the filters of a deployment may name together. */
#define FILTER_NAMES_MAX 1024

struct set_filter {
    bool only;           /* the names are those that pass */
    struct buffer names; /* sorted and distinct, each put by buffer_put_sized */
};

/* Stands for every set that no filter names. No real set has a ':'. */
#define UNNAMED_SETS (slice_of(":", 1))

void set_filter_free(struct set_filter *filter);
void set_filter_copy(struct set_filter *into, const struct set_filter *from);
void set_filter_add_name(struct set_filter *filter, struct slice set);

bool set_filter_passes(const struct set_filter *filter, struct slice set);
bool set_filter_passes_all(const struct set_filter *filter);
bool set_filter_passes_none(const struct set_filter *filter);

/* Whether all that passes `narrow` passes `wide`. */
bool set_filter_contains(const struct set_filter *wide, const struct set_filter *narrow);

/* Keeps what passes both. */
void set_filter_narrow(struct set_filter *filter, const struct set_filter *other);
/* Adds what passes `other`. */
void set_filter_widen(struct set_filter *filter, const struct set_filter *other);

/* Walks the names: `for (struct reader r = set_filter_names(f); set_filter_next(&r, &name);)`. */
struct reader set_filter_names(const struct set_filter *filter);
bool set_filter_next(struct reader *names, struct slice *name);

void set_filter_encode(const struct set_filter *filter, struct buffer *into);
/* Replaces `filter`. Bad bytes fail the reader. */
void set_filter_decode(struct set_filter *filter, struct reader *reader);
