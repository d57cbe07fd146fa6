#include "store/mark_sheet.h"

#include "config/config.h"

#include <stdlib.h>

#define MARKS_PER_ROW_MAX 65536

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

struct mark *row_find_or_add(struct mark_row *row, uint64_t origin)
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

void row_raise(struct mark_row *row, const struct mark *mark)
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

/* A floor sorts first among its site's marks. */
void row_fold(struct mark_row *row)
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

void row_clear_kind(struct mark_row *row, enum mark_kind kind)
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

struct mark_row *sheet_row_at(const struct mark_sheet *sheet, size_t number)
{
    return number == 0 ? (struct mark_row *)&sheet->unnamed : &sheet->named.items[number - 1];
}

struct slice sheet_set_at(const struct mark_sheet *sheet, size_t number)
{
    return number == 0 ? UNNAMED_SETS : buffer_slice(&sheet->named.items[number - 1].set);
}

static size_t row_number(const struct mark_sheet *sheet, struct slice set)
{
    for (size_t i = 0; i < sheet->named.count; i++) {
        if (slice_equal(buffer_slice(&sheet->named.items[i].set), set)) {
            return i + 1;
        }
    }
    return 0;
}

struct mark_row *sheet_row(const struct mark_sheet *sheet, struct slice set)
{
    return sheet_row_at(sheet, row_number(sheet, set));
}

static struct mark_row *add_row(struct mark_sheet *sheet, struct slice set,
                                const struct mark_row *like)
{
    struct mark_row row = {0};
    buffer_put_slice(&row.set, set);
    row_copy_marks(&row, like);
    LIST_PUSH(sheet->named, row);
    return &sheet->named.items[sheet->named.count - 1];
}

void sheet_split(struct mark_sheet *sheet, struct slice set)
{
    if (row_number(sheet, set) == 0) {
        add_row(sheet, set, &sheet->unnamed);
    }
}

static void drop_named_rows(struct mark_sheet *sheet)
{
    for (size_t i = 0; i < sheet->named.count; i++) {
        row_free(&sheet->named.items[i]);
    }
    sheet->named.count = 0;
}

void sheet_free(struct mark_sheet *sheet)
{
    drop_named_rows(sheet);
    free(sheet->named.items);
    row_free(&sheet->unnamed);
    *sheet = (struct mark_sheet){0};
}

void sheet_copy(struct mark_sheet *into, const struct mark_sheet *from)
{
    drop_named_rows(into);
    into->others = from->others;
    row_copy_marks(&into->unnamed, &from->unnamed);
    for (size_t i = 1; i < sheet_row_count(from); i++) {
        add_row(into, sheet_set_at(from, i), sheet_row_at(from, i));
    }
}

static bool rows_are_equal(const struct mark_row *one, const struct mark_row *other)
{
    return slice_equal(slice_of(one->marks.items, one->marks.count * sizeof(struct mark)),
                       slice_of(other->marks.items, other->marks.count * sizeof(struct mark)));
}

void sheet_join_rows(struct mark_sheet *sheet)
{
    size_t kept = 0;
    for (size_t i = 0; i < sheet->named.count; i++) {
        struct mark_row *row = &sheet->named.items[i];
        if (rows_are_equal(row, &sheet->unnamed)) {
            row_free(row);
        } else {
            sheet->named.items[kept++] = *row;
        }
    }
    sheet->named.count = kept;
}

void sheet_merge(struct mark_sheet *into, const struct mark_sheet *from)
{
    for (size_t i = 1; i < sheet_row_count(from); i++) {
        sheet_split(into, sheet_set_at(from, i));
    }

    for (size_t i = 0; i < sheet_row_count(into); i++) {
        struct mark_row *mine = sheet_row_at(into, i);
        const struct mark_row *theirs = sheet_row(from, sheet_set_at(into, i));
        for (size_t m = 0; m < theirs->marks.count; m++) {
            row_raise(mine, &theirs->marks.items[m]);
        }
        row_fold(mine);
    }
}

/* Whether `test` holds for the two rows of some set. */
static bool any_set(const struct mark_sheet *one, const struct mark_sheet *other,
                    bool (*test)(const struct mark_row *one, const struct mark_row *other))
{
    const struct mark_sheet *both[] = {one, other};
    for (size_t side = 0; side < COUNT_OF(both); side++) {
        for (size_t i = side; i < sheet_row_count(both[side]); i++) {
            struct slice set = sheet_set_at(both[side], i);
            if (test(sheet_row(one, set), sheet_row(other, set))) {
                return true;
            }
        }
    }
    return false;
}

static bool rows_differ(const struct mark_row *one, const struct mark_row *other)
{
    return !rows_are_equal(one, other);
}

bool sheet_equals(const struct mark_sheet *one, const struct mark_sheet *other)
{
    return !any_set(one, other, rows_differ);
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

bool sheet_skips_deletes(const struct mark_sheet *mine, const struct mark_sheet *theirs)
{
    return any_set(mine, theirs, row_skips_deletes);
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

void sheet_encode(const struct mark_sheet *sheet, struct buffer *into)
{
    row_encode(&sheet->unnamed, into);
    buffer_put_varint(into, sheet->named.count);
    for (size_t i = 1; i < sheet_row_count(sheet); i++) {
        buffer_put_sized(into, sheet_set_at(sheet, i));
        row_encode(sheet_row_at(sheet, i), into);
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

bool sheet_decode(struct mark_sheet *sheet, struct reader *reader)
{
    drop_named_rows(sheet);
    row_decode(&sheet->unnamed, reader);

    for (uint64_t left = reader_count(reader, FILTER_NAMES_MAX); left > 0; left--) {
        struct slice set = reader_sized(reader);
        if (reader->failed || set.size > SET_NAME_SIZE_MAX || row_number(sheet, set) != 0 ||
            slice_equal(set, UNNAMED_SETS)) {
            return false;
        }
        row_decode(add_row(sheet, set, &(struct mark_row){0}), reader);
    }
    return !reader->failed;
}
