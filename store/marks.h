/* Marks: how far a node has caught up with each origin.
 *
 * They are a function from set, origin and kind to a stamp, and merge by taking the maximum at
 * every point. Only the sets that some filter names have a row of their own; all others share one.
 *
 * So that marks do not grow with restarts, a site has a floor: a mark under the origin whose lower
 * half is 0. It covers every origin of that site, and the origins that it has passed are dropped.
 *
 * Zeroed marks are empty and ready. */
#pragma once

#include "base/memory.h"
#include "store/record.h"
#include "store/set_filter.h"

/* To reflect a change is to hold it, or a newer version, or to have forgotten its tombstone. A link
 * that ships no deletes carries only the kinds that speak of writes. In this order on the wire. */
enum mark_kind {
    MARK_SEEN,        /* the origin is known to have written up to here */
    MARK_WRITES,      /* I reflect the origin's own writes up to here */
    MARK_CHANGES,     /* ... and its deletes */
    MARK_HELD_WRITES, /* I reflect every write that the origin held at this time, whoever made it */
    MARK_HELD,        /* ... and every delete */
    MARK_FORGOTTEN,   /* the newest tombstone of the origin that some site has reaped */
    MARK_KIND_COUNT,
};

struct mark {
    uint64_t origin;
    uint64_t stamps[MARK_KIND_COUNT];
};

struct mark_row {
    struct buffer set;
    LIST(struct mark) marks; /* by origin */
};

struct marks {
    struct mark_row unnamed;
    LIST(struct mark_row) named;
};

static inline uint64_t floor_origin(uint32_t site)
{
    return (uint64_t)site << 32;
}

void marks_free(struct marks *marks);
void marks_copy(struct marks *into, const struct marks *from);

/* Rows by number. Row 0 is that of UNNAMED_SETS. */
size_t marks_row_count(const struct marks *marks);
const struct mark_row *marks_row_at(const struct marks *marks, size_t number);
struct slice marks_row_set(const struct marks *marks, size_t number);

const struct mark_row *marks_row(const struct marks *marks, struct slice set);
uint64_t mark_row_get(const struct mark_row *row, uint64_t origin, enum mark_kind kind);

/* The highest stamp among the origins of a site. */
uint64_t mark_row_of_site(const struct mark_row *row, uint32_t site, enum mark_kind kind);

/* The same, over every set. */
uint64_t marks_of_site(const struct marks *marks, uint32_t site, enum mark_kind kind);

/* The lowest stamp among the sets that pass a filter. */
uint64_t marks_least(const struct marks *marks, const struct set_filter *filter, uint64_t origin,
                     enum mark_kind kind);

/* The highest stamp of all. */
uint64_t marks_newest(const struct marks *marks);

/* Whether the marks reflect a version of this kind of record. Not for a truncation. */
bool marks_cover(const struct marks *marks, struct slice set, enum record_kind kind,
                 struct version version);

/* Whether the marks stay within their bounds if they are split by a filter, merged with `more`, and
 * given `new_origins` others. A peer must not grow them past what can be saved and sent. */
bool marks_have_room(const struct marks *marks, const struct set_filter *filter,
                     const struct marks *more, size_t new_origins);

/* Gives each set that the filter names a row of its own. The function stays the same. */
void marks_split(struct marks *marks, const struct set_filter *filter);

/* Raises a stamp in the row of a set. Returns whether it was lower. */
bool marks_raise(struct marks *marks, struct slice set, uint64_t origin, enum mark_kind kind,
                 uint64_t stamp);

/* Raises the stamps of a mark for every set that passes a filter. */
void marks_raise_all(struct marks *marks, const struct set_filter *filter, const struct mark *mark);

void marks_merge(struct marks *into, const struct marks *from);

/* Leaves what a link can vouch for. */
void marks_restrict(struct marks *marks, const struct set_filter *filter, bool ships_deletes);

/* For one site and the sets that pass a filter, leaves only the claims that include deletes. */
void marks_require_deletes(struct marks *marks, uint32_t site, const struct set_filter *filter);

/* Takes back every claim to reflect something. What was seen and forgotten stays. */
void marks_withdraw(struct marks *marks);

/* Whether `theirs` reflect a delete that `mine` do not, and whose tombstone is gone. */
bool marks_skip_deletes(const struct marks *mine, const struct marks *theirs);

void marks_encode(const struct marks *marks, struct buffer *into);
/* Replaces `marks`. False if the bytes are not marks. */
bool marks_decode(struct marks *marks, struct slice bytes);
