/* The marks of some partitions, with a row for each set that a filter names and one for all others.
 * Only `marks.c` uses these functions. Zeroed, a sheet is empty and stands for every partition. */
#pragma once

#include "store/marks.h"

static inline struct partitions sheet_partitions(const struct mark_sheet *sheet)
{
    return partitions_not(sheet->others);
}

void sheet_free(struct mark_sheet *sheet);
void sheet_copy(struct mark_sheet *into, const struct mark_sheet *from);

/* Rows by number. Row 0 is that of UNNAMED_SETS. */
static inline size_t sheet_row_count(const struct mark_sheet *sheet)
{
    return 1 + sheet->named.count;
}

struct mark_row *sheet_row_at(const struct mark_sheet *sheet, size_t number);
struct slice sheet_set_at(const struct mark_sheet *sheet, size_t number);
struct mark_row *sheet_row(const struct mark_sheet *sheet, struct slice set);

/* Gives a set a row of its own. */
void sheet_split(struct mark_sheet *sheet, struct slice set);

void sheet_merge(struct mark_sheet *into, const struct mark_sheet *from);

/* Drops the rows that say what the unnamed one does. */
void sheet_join_rows(struct mark_sheet *sheet);

bool sheet_equals(const struct mark_sheet *one, const struct mark_sheet *other);
bool sheet_skips_deletes(const struct mark_sheet *mine, const struct mark_sheet *theirs);

/* These leave the partitions out. */
void sheet_encode(const struct mark_sheet *sheet, struct buffer *into);
bool sheet_decode(struct mark_sheet *sheet, struct reader *reader);

struct mark *row_find_or_add(struct mark_row *row, uint64_t origin);
void row_raise(struct mark_row *row, const struct mark *mark);
void row_clear_kind(struct mark_row *row, enum mark_kind kind);

/* Drops the origins that their floor has passed. */
void row_fold(struct mark_row *row);
