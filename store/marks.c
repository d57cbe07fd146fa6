#include "store/marks.h"

#include "config/config.h"

#include <stdlib.h>

#define MARKS_PER_ROW_MAX 65536

/* What peers may grow marks to. It leaves room for the node's own filters and starts. */
#define ROWS_FROM_PEERS_MAX 512
#define MARKS_FROM_PEERS_MAX 8192

static void row_free(struct mark_row *row)
{
    buffer_free(&row->set);
    free(row->marks.items);
    *row = (struct mark_row){0};
}

static void row_copy_marks(struct mark_row *into, const struct mark_row *from)
{
    into->marks.count = 0;
    for (size_t i = 0; i < from->marks.count; i++) {
        LIST_PUSH(into->marks, from->marks.items[i]);
    }
}

/* The place of an origin in a row, or the place where it belongs. */
static size_t row_search(const struct mark_row *row, uint64_t origin)
{
    size_t low = 0;
    size_t high = row->marks.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (row->marks.items[middle].origin < origin) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static struct mark *row_find(const struct mark_row *row, uint64_t origin)
{
    size_t place = row_search(row, origin);
    bool found = place < row->marks.count && row->marks.items[place].origin == origin;
    return found ? &row->marks.items[place] : NULL;
}

static struct mark *row_find_or_add(struct mark_row *row, uint64_t origin)
{
    struct mark *found = row_find(row, origin);
    if (found != NULL) {
        return found;
    }

    size_t place = row_search(row, origin);
    struct mark fresh = {.origin = origin};
    LIST_PUSH(row->marks, fresh);
    struct mark *at = &row->marks.items[place];
    memmove(at + 1, at, (row->marks.count - 1 - place) * sizeof *at);
    *at = fresh;
    return at;
}

static void row_raise(struct mark_row *row, const struct mark *mark)
{
    struct mark *mine = row_find_or_add(row, mark->origin);
    for (int kind = 0; kind < MARK_KIND_COUNT; kind++) {
        mine->stamps[kind] = MAX(mine->stamps[kind], mark->stamps[kind]);
    }
}

static bool floor_has_passed(const struct mark *floor, const struct mark *mark)
{
    uint64_t writes = floor->stamps[MARK_WRITES];
    return mark->stamps[MARK_SEEN] <= writes && mark->stamps[MARK_WRITES] <= writes &&
           mark->stamps[MARK_HELD_WRITES] <= writes &&
           mark->stamps[MARK_CHANGES] <= floor->stamps[MARK_CHANGES];
}

/* Drops the origins that their floor has passed. A floor sorts first among its site's marks. */
static void row_fold(struct mark_row *row)
{
    struct mark *floor = NULL;
    size_t kept = 0;
    for (size_t i = 0; i < row->marks.count; i++) {
        struct mark mark = row->marks.items[i];
        uint64_t floor_of_site = floor_origin(origin_site(mark.origin));
        if (floor != NULL && floor->origin == floor_of_site && floor_has_passed(floor, &mark)) {
            floor->stamps[MARK_FORGOTTEN] =
                MAX(floor->stamps[MARK_FORGOTTEN], mark.stamps[MARK_FORGOTTEN]);
            continue;
        }

        row->marks.items[kept] = mark;
        if (mark.origin == floor_of_site) {
            floor = &row->marks.items[kept];
        }
        kept++;
    }
    row->marks.count = kept;
}

static void row_clear_kind(struct mark_row *row, enum mark_kind kind)
{
    for (size_t i = 0; i < row->marks.count; i++) {
        row->marks.items[i].stamps[kind] = 0;
    }
}

uint64_t mark_row_get(const struct mark_row *row, uint64_t origin, enum mark_kind kind)
{
    const struct mark *mark = row_find(row, origin);
    uint64_t stamp = mark == NULL ? 0 : mark->stamps[kind];
    if (kind != MARK_WRITES && kind != MARK_CHANGES) {
        return stamp;
    }

    const struct mark *floor = row_find(row, floor_origin(origin_site(origin)));
    return floor == NULL ? stamp : MAX(stamp, floor->stamps[kind]);
}

uint64_t mark_row_of_site(const struct mark_row *row, uint32_t site, enum mark_kind kind)
{
    uint64_t highest = 0;
    for (size_t i = row_search(row, floor_origin(site));
         i < row->marks.count && origin_site(row->marks.items[i].origin) == site; i++) {
        highest = MAX(highest, row->marks.items[i].stamps[kind]);
    }
    return highest;
}

size_t marks_row_count(const struct marks *marks)
{
    return 1 + marks->named.count;
}

const struct mark_row *marks_row_at(const struct marks *marks, size_t number)
{
    return number == 0 ? &marks->unnamed : &marks->named.items[number - 1];
}

static struct mark_row *row_to_change(struct marks *marks, size_t number)
{
    return number == 0 ? &marks->unnamed : &marks->named.items[number - 1];
}

struct slice marks_row_set(const struct marks *marks, size_t number)
{
    return number == 0 ? UNNAMED_SETS : buffer_slice(&marks->named.items[number - 1].set);
}

static size_t row_number(const struct marks *marks, struct slice set)
{
    for (size_t i = 0; i < marks->named.count; i++) {
        if (slice_equal(buffer_slice(&marks->named.items[i].set), set)) {
            return i + 1;
        }
    }
    return 0;
}

const struct mark_row *marks_row(const struct marks *marks, struct slice set)
{
    return marks_row_at(marks, row_number(marks, set));
}

static struct mark_row *add_row(struct marks *marks, struct slice set, const struct mark_row *like)
{
    struct mark_row row = {0};
    buffer_put_slice(&row.set, set);
    row_copy_marks(&row, like);
    LIST_PUSH(marks->named, row);
    return &marks->named.items[marks->named.count - 1];
}

static void split_off(struct marks *marks, struct slice set)
{
    if (row_number(marks, set) == 0) {
        add_row(marks, set, &marks->unnamed);
    }
}

static void drop_named_rows(struct marks *marks)
{
    for (size_t i = 0; i < marks->named.count; i++) {
        row_free(&marks->named.items[i]);
    }
    marks->named.count = 0;
}

void marks_free(struct marks *marks)
{
    drop_named_rows(marks);
    free(marks->named.items);
    row_free(&marks->unnamed);
    *marks = (struct marks){0};
}

void marks_copy(struct marks *into, const struct marks *from)
{
    drop_named_rows(into);
    row_copy_marks(&into->unnamed, &from->unnamed);
    for (size_t i = 1; i < marks_row_count(from); i++) {
        add_row(into, marks_row_set(from, i), marks_row_at(from, i));
    }
}

uint64_t marks_of_site(const struct marks *marks, uint32_t site, enum mark_kind kind)
{
    uint64_t highest = 0;
    for (size_t i = 0; i < marks_row_count(marks); i++) {
        highest = MAX(highest, mark_row_of_site(marks_row_at(marks, i), site, kind));
    }
    return highest;
}

uint64_t marks_least(const struct marks *marks, const struct set_filter *filter, uint64_t origin,
                     enum mark_kind kind)
{
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < marks_row_count(marks); i++) {
        if (set_filter_passes(filter, marks_row_set(marks, i))) {
            least = MIN(least, mark_row_get(marks_row_at(marks, i), origin, kind));
        }
    }

    struct slice set;
    struct reader names = set_filter_names(filter);
    while (filter->only && set_filter_next(&names, &set)) {
        least = MIN(least, mark_row_get(marks_row(marks, set), origin, kind));
    }
    return least;
}

uint64_t marks_newest(const struct marks *marks)
{
    uint64_t newest = 0;
    for (size_t i = 0; i < marks_row_count(marks); i++) {
        const struct mark_row *row = marks_row_at(marks, i);
        for (size_t m = 0; m < row->marks.count; m++) {
            for (int kind = 0; kind < MARK_KIND_COUNT; kind++) {
                newest = MAX(newest, row->marks.items[m].stamps[kind]);
            }
        }
    }
    return newest;
}

bool marks_cover(const struct marks *marks, struct slice set, enum record_kind kind,
                 struct version version)
{
    /* Whoever reflects a write with an expiry lets it expire unaided. */
    bool is_write = record_is_live(kind) || kind == RECORD_EXPIRED;
    enum mark_kind needed = is_write ? MARK_WRITES : MARK_CHANGES;
    return version.stamp <= mark_row_get(marks_row(marks, set), version.origin, needed);
}

static size_t merged_width(const struct mark_row *mine, const struct mark_row *theirs)
{
    size_t width = mine->marks.count;
    for (size_t i = 0; i < theirs->marks.count; i++) {
        width += row_find(mine, theirs->marks.items[i].origin) == NULL ? 1 : 0;
    }
    return width;
}

bool marks_have_room(const struct marks *marks, const struct set_filter *filter,
                     const struct marks *more, size_t new_origins)
{
    size_t rows = marks_row_count(marks);
    size_t widest = 0;
    for (size_t i = 0; i < marks_row_count(marks); i++) {
        const struct mark_row *theirs = marks_row(more, marks_row_set(marks, i));
        widest = MAX(widest, merged_width(marks_row_at(marks, i), theirs));
    }
    for (size_t i = 1; i < marks_row_count(more); i++) {
        if (row_number(marks, marks_row_set(more, i)) == 0) {
            widest = MAX(widest, merged_width(&marks->unnamed, marks_row_at(more, i)));
            rows++;
        }
    }

    struct slice set;
    for (struct reader names = set_filter_names(filter); set_filter_next(&names, &set);) {
        rows += row_number(marks, set) == 0 && row_number(more, set) == 0 ? 1 : 0;
    }
    return rows <= ROWS_FROM_PEERS_MAX && rows * (widest + new_origins) <= MARKS_FROM_PEERS_MAX;
}

void marks_split(struct marks *marks, const struct set_filter *filter)
{
    struct slice set;
    for (struct reader names = set_filter_names(filter); set_filter_next(&names, &set);) {
        split_off(marks, set);
    }
}

bool marks_raise(struct marks *marks, struct slice set, uint64_t origin, enum mark_kind kind,
                 uint64_t stamp)
{
    struct mark *mark = row_find_or_add(row_to_change(marks, row_number(marks, set)), origin);
    if (mark->stamps[kind] >= stamp) {
        return false;
    }
    mark->stamps[kind] = stamp;
    return true;
}

void marks_raise_all(struct marks *marks, const struct set_filter *filter, const struct mark *mark)
{
    marks_split(marks, filter);
    for (size_t i = 0; i < marks_row_count(marks); i++) {
        if (set_filter_passes(filter, marks_row_set(marks, i))) {
            row_raise(row_to_change(marks, i), mark);
            row_fold(row_to_change(marks, i));
        }
    }
}

/* A set that no filter names any more comes to have the marks of all others, and loses its row. */
static void join_equal_rows(struct marks *marks)
{
    const struct mark_row *unnamed = &marks->unnamed;
    size_t kept = 0;
    for (size_t i = 0; i < marks->named.count; i++) {
        struct mark_row *row = &marks->named.items[i];
        size_t size = row->marks.count * sizeof(struct mark);
        if (slice_equal(
                slice_of(row->marks.items, size),
                slice_of(unnamed->marks.items, unnamed->marks.count * sizeof(struct mark)))) {
            row_free(row);
        } else {
            marks->named.items[kept++] = *row;
        }
    }
    marks->named.count = kept;
}

void marks_merge(struct marks *into, const struct marks *from)
{
    for (size_t i = 1; i < marks_row_count(from); i++) {
        split_off(into, marks_row_set(from, i));
    }

    for (size_t i = 0; i < marks_row_count(into); i++) {
        struct mark_row *mine = row_to_change(into, i);
        const struct mark_row *theirs = marks_row(from, marks_row_set(into, i));
        for (size_t m = 0; m < theirs->marks.count; m++) {
            row_raise(mine, &theirs->marks.items[m]);
        }
        row_fold(mine);
    }
    join_equal_rows(into);
}

void marks_restrict(struct marks *marks, const struct set_filter *filter, bool ships_deletes)
{
    marks_split(marks, filter);
    for (size_t i = 0; i < marks_row_count(marks); i++) {
        struct mark_row *row = row_to_change(marks, i);
        if (!set_filter_passes(filter, marks_row_set(marks, i))) {
            row->marks.count = 0;
        }
        if (!ships_deletes) {
            row_clear_kind(row, MARK_CHANGES);
            row_clear_kind(row, MARK_HELD);
        }
    }
}

void marks_require_deletes(struct marks *marks, uint32_t site, const struct set_filter *filter)
{
    marks_split(marks, filter);
    for (size_t i = 0; i < marks_row_count(marks); i++) {
        struct mark_row *row = row_to_change(marks, i);
        bool passes = set_filter_passes(filter, marks_row_set(marks, i));
        for (size_t m = 0; passes && m < row->marks.count; m++) {
            struct mark *mark = &row->marks.items[m];
            if (origin_site(mark->origin) == site) {
                mark->stamps[MARK_WRITES] = mark->stamps[MARK_CHANGES];
                mark->stamps[MARK_HELD_WRITES] = mark->stamps[MARK_HELD];
            }
        }
    }
}

void marks_withdraw(struct marks *marks)
{
    for (size_t i = 0; i < marks_row_count(marks); i++) {
        struct mark_row *row = row_to_change(marks, i);
        row_clear_kind(row, MARK_WRITES);
        row_clear_kind(row, MARK_CHANGES);
        row_clear_kind(row, MARK_HELD_WRITES);
        row_clear_kind(row, MARK_HELD);
    }
}

static bool row_skips_deletes(const struct mark_row *mine, const struct mark_row *theirs)
{
    for (size_t i = 0; i < theirs->marks.count; i++) {
        const struct mark *mark = &theirs->marks.items[i];
        uint64_t reflected = mark_row_get(theirs, mark->origin, MARK_CHANGES);
        uint64_t forgotten = MIN(mark->stamps[MARK_FORGOTTEN], reflected);
        if (forgotten > mark_row_get(mine, mark->origin, MARK_CHANGES)) {
            return true;
        }
    }
    return false;
}

bool marks_skip_deletes(const struct marks *mine, const struct marks *theirs)
{
    const struct marks *both[] = {mine, theirs};
    for (size_t side = 0; side < COUNT_OF(both); side++) {
        for (size_t i = 0; i < marks_row_count(both[side]); i++) {
            struct slice set = marks_row_set(both[side], i);
            if (row_skips_deletes(marks_row(mine, set), marks_row(theirs, set))) {
                return true;
            }
        }
    }
    return false;
}

static void row_encode(const struct mark_row *row, struct buffer *into)
{
    buffer_put_varint(into, row->marks.count);
    for (size_t i = 0; i < row->marks.count; i++) {
        const struct mark *mark = &row->marks.items[i];
        buffer_put_u64(into, mark->origin);
        for (int kind = 0; kind < MARK_KIND_COUNT; kind++) {
            buffer_put_delta(into, mark->stamps[kind], kind == 0 ? 0 : mark->stamps[kind - 1]);
        }
    }
}

void marks_encode(const struct marks *marks, struct buffer *into)
{
    row_encode(&marks->unnamed, into);
    buffer_put_varint(into, marks->named.count);
    for (size_t i = 1; i < marks_row_count(marks); i++) {
        buffer_put_sized(into, marks_row_set(marks, i));
        row_encode(marks_row_at(marks, i), into);
    }
}

static void row_decode(struct mark_row *row, struct reader *reader)
{
    row->marks.count = 0;
    uint64_t previous = 0;
    for (uint64_t left = reader_count(reader, MARKS_PER_ROW_MAX); left > 0; left--) {
        struct mark mark = {.origin = reader_u64(reader)};
        for (int kind = 0; kind < MARK_KIND_COUNT; kind++) {
            mark.stamps[kind] = reader_delta(reader, kind == 0 ? 0 : mark.stamps[kind - 1]);
        }
        if (mark.origin <= previous || origin_site(mark.origin) == 0) {
            reader_fail(reader);
            return;
        }
        previous = mark.origin;
        LIST_PUSH(row->marks, mark);
    }
}

bool marks_decode(struct marks *marks, struct slice bytes)
{
    struct reader reader = reader_of(bytes);
    drop_named_rows(marks);
    row_decode(&marks->unnamed, &reader);

    for (uint64_t left = reader_count(&reader, FILTER_NAMES_MAX); left > 0; left--) {
        struct slice set = reader_sized(&reader);
        if (reader.failed || set.size > SET_NAME_SIZE_MAX || row_number(marks, set) != 0 ||
            slice_equal(set, UNNAMED_SETS)) {
            return false;
        }
        row_decode(add_row(marks, set, &(struct mark_row){0}), &reader);
    }
    return reader_finished(&reader);
}
