#include "store/marks.h"

#include "store/mark_sheet.h"

#include <stdlib.h>

/* What peers may grow marks to. It leaves room for the node's own filters and starts. */
#define ROWS_PER_SHEET_MAX 512
#define MARKS_FROM_PEERS_MAX 8192

/* Marks that might come to more than this are not even worked out. */
#define MARKS_TRIED_MAX (64 * (size_t)MARKS_FROM_PEERS_MAX)

static size_t sheet_count(const struct marks *marks)
{
    return 1 + marks->more.count;
}

static struct mark_sheet *sheet_at(const struct marks *marks, size_t number)
{
    return number == 0 ? (struct mark_sheet *)&marks->first : &marks->more.items[number - 1];
}

static struct mark_sheet *sheet_of(const struct marks *marks, unsigned partition)
{
    return sheet_at(marks, marks->sheet_numbers[partition]);
}

static void number_sheets(struct marks *marks)
{
    memset(marks->sheet_numbers, 0, sizeof marks->sheet_numbers);
    for (size_t i = 1; i < sheet_count(marks); i++) {
        for (unsigned partition = 0; partition < PARTITION_COUNT; partition++) {
            if (!partitions_have(&sheet_at(marks, i)->others, partition)) {
                marks->sheet_numbers[partition] = (uint8_t)i;
            }
        }
    }
}

static void keep_sheets(struct marks *marks, size_t count)
{
    while (sheet_count(marks) > count) {
        sheet_free(&marks->more.items[--marks->more.count]);
    }
    while (sheet_count(marks) < count) {
        LIST_PUSH(marks->more, (struct mark_sheet){0});
    }
}

void marks_free(struct marks *marks)
{
    keep_sheets(marks, 1);
    free(marks->more.items);
    sheet_free(&marks->first);
    *marks = (struct marks){0};
}

void marks_copy(struct marks *into, const struct marks *from)
{
    keep_sheets(into, sheet_count(from));
    for (size_t i = 0; i < sheet_count(from); i++) {
        sheet_copy(sheet_at(into, i), sheet_at(from, i));
    }
    memcpy(into->sheet_numbers, from->sheet_numbers, sizeof into->sheet_numbers);
}

bool marks_next(const struct marks *marks, struct mark_walk *walk)
{
    if (walk->next_row == sheet_row_count(sheet_at(marks, walk->sheet))) {
        walk->next_row = 0;
        walk->sheet++;
    }
    if (walk->sheet == sheet_count(marks)) {
        return false;
    }

    const struct mark_sheet *sheet = sheet_at(marks, walk->sheet);
    walk->group.partition = partitions_first(sheet_partitions(sheet));
    walk->group.set = sheet_set_at(sheet, walk->next_row);
    walk->row = sheet_row_at(sheet, walk->next_row++);
    return true;
}

const struct mark_row *marks_row(const struct marks *marks, struct key_group group)
{
    return sheet_row(sheet_of(marks, group.partition), group.set);
}

static struct mark_row *row_to_change(struct marks *marks, struct key_group group)
{
    return sheet_row(sheet_of(marks, group.partition), group.set);
}

uint64_t marks_of_site(const struct marks *marks, uint32_t site, enum mark_kind kind)
{
    uint64_t highest = 0;
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        highest = MAX(highest, mark_row_of_site(walk.row, site, kind));
    }
    return highest;
}

uint64_t marks_least(const struct marks *marks, const struct key_filter *filter, uint64_t origin,
                     enum mark_kind kind)
{
    uint64_t least = UINT64_MAX;
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        struct partitions passing = key_filter_partitions_of(filter, walk.group.set);
        if (partitions_meet(passing, sheet_partitions(sheet_at(marks, walk.sheet)))) {
            least = MIN(least, mark_row_get(walk.row, origin, kind));
        }
    }

    struct named_set set;
    for (struct reader names = key_filter_names(filter); key_filter_next(&names, &set);) {
        for (size_t i = 0; i < sheet_count(marks); i++) {
            const struct mark_sheet *sheet = sheet_at(marks, i);
            if (partitions_meet(set.passing, sheet_partitions(sheet))) {
                least = MIN(least, mark_row_get(sheet_row(sheet, set.name), origin, kind));
            }
        }
    }
    return least;
}

uint64_t marks_newest(const struct marks *marks)
{
    uint64_t newest = 0;
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        for (size_t m = 0; m < walk.row->marks.count; m++) {
            for (int kind = 0; kind < MARK_KIND_COUNT; kind++) {
                newest = MAX(newest, walk.row->marks.items[m].stamps[kind]);
            }
        }
    }
    return newest;
}

bool marks_cover(const struct marks *marks, struct key_group group, enum record_kind kind,
                 struct version version)
{
    /* Whoever reflects a write with an expiry lets it expire unaided. */
    bool is_write = record_is_live(kind) || kind == RECORD_EXPIRED;
    enum mark_kind needed = is_write ? MARK_WRITES : MARK_CHANGES;
    return version.stamp <= mark_row_get(marks_row(marks, group), version.origin, needed);
}

/* Leaves each sheet wholly inside or outside a choice of partitions. */
static void split_sheets(struct marks *marks, struct partitions choice)
{
    size_t count = sheet_count(marks);
    for (size_t i = 0; i < count; i++) {
        struct partitions all = sheet_partitions(sheet_at(marks, i));
        if (partitions_meet(all, choice) && !partitions_contain(choice, all)) {
            struct mark_sheet inside = {0};
            sheet_copy(&inside, sheet_at(marks, i));
            inside.others = partitions_not(partitions_both(all, choice));
            sheet_at(marks, i)->others = partitions_not(partitions_without(all, choice));
            LIST_PUSH(marks->more, inside);
        }
    }
    if (sheet_count(marks) > count) {
        number_sheets(marks);
    }
}

void marks_split(struct marks *marks, const struct key_filter *filter)
{
    split_sheets(marks, filter->blocked);

    struct named_set set;
    for (struct reader names = key_filter_names(filter); key_filter_next(&names, &set);) {
        split_sheets(marks, set.passing);
        for (size_t i = 0; i < sheet_count(marks); i++) {
            sheet_split(sheet_at(marks, i), set.name);
        }
    }
}

/* What no filter tells apart any more comes to have equal marks, and shares them again. */
static void join_equals(struct marks *marks)
{
    size_t count = sheet_count(marks);
    for (size_t i = 0; i < sheet_count(marks); i++) {
        struct mark_sheet *sheet = sheet_at(marks, i);
        sheet_join_rows(sheet);
        for (size_t later = sheet_count(marks) - 1; later > i; later--) {
            struct mark_sheet *twin = sheet_at(marks, later);
            if (sheet_equals(sheet, twin)) {
                sheet->others = partitions_both(sheet->others, twin->others);
                sheet_free(twin);
                *twin = marks->more.items[--marks->more.count];
            }
        }
    }
    if (sheet_count(marks) < count) {
        number_sheets(marks);
    }
}

void marks_merge(struct marks *into, const struct marks *from)
{
    for (size_t i = 1; i < sheet_count(from); i++) {
        split_sheets(into, sheet_at(from, i)->others);
    }
    for (size_t i = 0; i < sheet_count(into); i++) {
        struct mark_sheet *sheet = sheet_at(into, i);
        sheet_merge(sheet, sheet_of(from, partitions_first(sheet_partitions(sheet))));
    }
    join_equals(into);
}

struct extent {
    size_t sheets;
    size_t rows;  /* of the sheet with the most */
    size_t width; /* of the longest row */
};

static struct extent extent_of(const struct marks *marks)
{
    struct extent extent = {.sheets = sheet_count(marks)};
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        extent.rows = MAX(extent.rows, walk.next_row);
        extent.width = MAX(extent.width, walk.row->marks.count);
    }
    return extent;
}

static struct extent extent_at_most(const struct marks *marks, const struct key_filter *filter,
                                    const struct marks *more)
{
    struct extent mine = extent_of(marks);
    struct extent theirs = extent_of(more);
    struct extent most = {mine.sheets * theirs.sheets, mine.rows + theirs.rows - 1,
                          mine.width + theirs.width};

    struct named_set set = {.passing = filter->blocked};
    struct reader names = key_filter_names(filter);
    do {
        bool splits = !partitions_are_all(set.passing) && !partitions_are_none(set.passing);
        most.sheets = MIN(most.sheets * (splits ? 2 : 1), PARTITION_COUNT);
        most.rows += set.name.data != NULL ? 1 : 0;
    } while (key_filter_next(&names, &set));
    return most;
}

static size_t size_of(struct extent extent, size_t new_origins)
{
    return extent.sheets * extent.rows * (extent.width + new_origins);
}

bool marks_have_room(const struct marks *marks, const struct key_filter *filter,
                     const struct marks *more, size_t new_origins)
{
    struct extent most = extent_at_most(marks, filter, more);
    if (most.rows <= ROWS_PER_SHEET_MAX && size_of(most, new_origins) <= MARKS_FROM_PEERS_MAX) {
        return true;
    }
    if (size_of(most, 1) > MARKS_TRIED_MAX) {
        return false;
    }

    struct marks trial = {0};
    marks_copy(&trial, marks);
    marks_merge(&trial, more);
    marks_split(&trial, filter);
    size_t size = 0;
    for (struct mark_walk walk = {0}; marks_next(&trial, &walk);) {
        size += walk.row->marks.count + (key_filter_passes(filter, walk.group) ? new_origins : 0);
    }
    bool has_room = extent_of(&trial).rows <= ROWS_PER_SHEET_MAX && size <= MARKS_FROM_PEERS_MAX;
    marks_free(&trial);
    return has_room;
}

bool marks_raise(struct marks *marks, struct key_group group, uint64_t origin, enum mark_kind kind,
                 uint64_t stamp)
{
    struct mark *mark = row_find_or_add(row_to_change(marks, group), origin);
    if (mark->stamps[kind] >= stamp) {
        return false;
    }
    mark->stamps[kind] = stamp;
    return true;
}

void marks_raise_all(struct marks *marks, const struct key_filter *filter, const struct mark *mark)
{
    marks_split(marks, filter);
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        if (key_filter_passes(filter, walk.group)) {
            row_raise(row_to_change(marks, walk.group), mark);
            row_fold(row_to_change(marks, walk.group));
        }
    }
}

void marks_restrict(struct marks *marks, const struct key_filter *filter, bool ships_deletes)
{
    marks_split(marks, filter);
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        struct mark_row *row = row_to_change(marks, walk.group);
        if (!key_filter_passes(filter, walk.group)) {
            row->marks.count = 0;
        }
        if (!ships_deletes) {
            row_clear_kind(row, MARK_CHANGES);
            row_clear_kind(row, MARK_HELD);
        }
    }
    join_equals(marks);
}

void marks_require_deletes(struct marks *marks, uint32_t site, const struct key_filter *filter)
{
    marks_split(marks, filter);
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        struct mark_row *row = row_to_change(marks, walk.group);
        bool passes = key_filter_passes(filter, walk.group);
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
    for (struct mark_walk walk = {0}; marks_next(marks, &walk);) {
        struct mark_row *row = row_to_change(marks, walk.group);
        row_clear_kind(row, MARK_WRITES);
        row_clear_kind(row, MARK_CHANGES);
        row_clear_kind(row, MARK_HELD_WRITES);
        row_clear_kind(row, MARK_HELD);
    }
}

bool marks_skip_deletes(const struct marks *mine, const struct marks *theirs)
{
    for (size_t m = 0; m < sheet_count(mine); m++) {
        for (size_t t = 0; t < sheet_count(theirs); t++) {
            const struct mark_sheet *one = sheet_at(mine, m);
            const struct mark_sheet *other = sheet_at(theirs, t);
            if (partitions_meet(sheet_partitions(one), sheet_partitions(other)) &&
                sheet_skips_deletes(one, other)) {
                return true;
            }
        }
    }
    return false;
}

/* The first sheet has the partitions that no later one names. */
void marks_encode(const struct marks *marks, struct buffer *into)
{
    sheet_encode(&marks->first, into);
    buffer_put_varint(into, marks->more.count);
    for (size_t i = 1; i < sheet_count(marks); i++) {
        partitions_encode(sheet_partitions(sheet_at(marks, i)), into);
        sheet_encode(sheet_at(marks, i), into);
    }
}

bool marks_decode(struct marks *marks, struct slice bytes)
{
    struct reader reader = reader_of(bytes);
    struct mark_sheet *first = &marks->first;
    keep_sheets(marks, 1);
    first->others = PARTITIONS_NONE;
    bool ok = sheet_decode(first, &reader);

    for (uint64_t left = reader_count(&reader, PARTITION_COUNT - 1); ok && left > 0; left--) {
        struct partitions named = partitions_decode(&reader);
        struct partitions taken = partitions_either(first->others, named);
        ok = !partitions_are_none(named) && !partitions_meet(first->others, named) &&
             !partitions_are_all(taken);
        if (ok) {
            first->others = taken;
            LIST_PUSH(marks->more, (struct mark_sheet){.others = partitions_not(named)});
            ok = sheet_decode(sheet_at(marks, marks->more.count), &reader);
        }
    }
    number_sheets(marks);
    return ok && reader_finished(&reader);
}
