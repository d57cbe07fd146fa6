/* Marks: how far a node has caught up with each origin.
 *
 * They are a function from key group, origin and kind to a stamp, and merge by taking the maximum
 * at every point. Groups share a row until a filter tells them apart.
 *
 * So that marks do not grow with restarts, a site has a floor: a mark under the origin whose lower
 * half is 0. It covers every origin of that site, and the origins that it has passed are dropped.
 *
 * Zeroed marks are empty and ready. */
#pragma once

#include "base/memory.h"
#include "store/key_filter.h"
#include "store/record.h"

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

struct mark_sheet {
    struct partitions others; /* those that it does not speak of */
    struct mark_row unnamed;
    LIST(struct mark_row) named;
};

struct marks {
    struct mark_sheet first;
    LIST(struct mark_sheet) more;
    uint8_t sheet_numbers[PARTITION_COUNT];
};

static inline uint64_t floor_origin(uint32_t site)
{
    return (uint64_t)site << 32;
}

void marks_free(struct marks *marks);
void marks_copy(struct marks *into, const struct marks *from);

/* Walks the rows: `for (struct mark_walk walk = {0}; marks_next(marks, &walk);)`. */
struct mark_walk {
    const struct mark_row *row;
    struct key_group group; /* one of the row's; it stands for all under a filter that split them */
    size_t sheet;
    size_t next_row;
};

bool marks_next(const struct marks *marks, struct mark_walk *walk);

const struct mark_row *marks_row(const struct marks *marks, struct key_group group);
uint64_t mark_row_get(const struct mark_row *row, uint64_t origin, enum mark_kind kind);

/* The highest stamp among the origins of a site. */
uint64_t mark_row_of_site(const struct mark_row *row, uint32_t site, enum mark_kind kind);

/* The same, over every row. */
uint64_t marks_of_site(const struct marks *marks, uint32_t site, enum mark_kind kind);

/* The lowest stamp among the groups that pass a filter. */
uint64_t marks_least(const struct marks *marks, const struct key_filter *filter, uint64_t origin,
                     enum mark_kind kind);

/* The highest stamp of all. */
uint64_t marks_newest(const struct marks *marks);

/* Whether the marks reflect a version of this kind of record. Not for a truncation. */
bool marks_cover(const struct marks *marks, struct key_group group, enum record_kind kind,
                 struct version version);

/* Whether the marks stay within their bounds if they are split by a filter, merged with `more`, and
 * given `new_origins` others. A peer must not grow them past what can be saved and sent. */
bool marks_have_room(const struct marks *marks, const struct key_filter *filter,
                     const struct marks *more, size_t new_origins);

/* Leaves each row wholly inside or outside the filter. The function stays the same. */
void marks_split(struct marks *marks, const struct key_filter *filter);

/* Raises a stamp in the row of a group. Returns whether it was lower. */
bool marks_raise(struct marks *marks, struct key_group group, uint64_t origin, enum mark_kind kind,
                 uint64_t stamp);

/* Raises the stamps of a mark for every group that passes a filter. */
void marks_raise_all(struct marks *marks, const struct key_filter *filter, const struct mark *mark);

void marks_merge(struct marks *into, const struct marks *from);

/* Leaves what a link can vouch for. */
void marks_restrict(struct marks *marks, const struct key_filter *filter, bool ships_deletes);

/* For one site and the groups that pass a filter, leaves only the claims that include deletes. */
void marks_require_deletes(struct marks *marks, uint32_t site, const struct key_filter *filter);

/* Takes back every claim to reflect something. What was seen and forgotten stays. */
void marks_withdraw(struct marks *marks);

/* Whether `theirs` reflect a delete that `mine` do not, and whose tombstone is gone. */
bool marks_skip_deletes(const struct marks *mine, const struct marks *theirs);

void marks_encode(const struct marks *marks, struct buffer *into);
/* Replaces `marks`. False if the bytes are not marks. */
bool marks_decode(struct marks *marks, struct slice bytes);
