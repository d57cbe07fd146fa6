#include "store/marks.h"
#include "tests/sim/random.h"
#include "tests/unit/unit.h"

#define EAST 1
#define WEST 2
#define ORIGIN(site, start) ((uint64_t)(site) << 32 | (start))
#define WRITER ORIGIN(EAST, 1)

#define ROUNDS 300
#define STARTS 3
#define PARTITIONS 4 /* that random marks tell apart */

static const struct key_filter all = {0};
static const char *const sets[] = {"user", "cart", "", "never-named"};

static struct key_group group_of(const char *set, unsigned partition)
{
    return (struct key_group){slice_of_text(set), partition};
}

static struct key_filter filter_of(bool only, const char *set)
{
    struct key_filter filter = only ? KEY_FILTER_NONE : all;
    key_filter_add_name(&filter, slice_of_text(set));
    return filter;
}

/* Reflects all of an origin up to a stamp. */
static void catch_up(struct marks *marks, const struct key_filter *filter, uint64_t origin,
                     uint64_t stamp)
{
    struct mark mark = {.origin = origin};
    for (int kind = MARK_SEEN; kind <= MARK_HELD; kind++) {
        mark.stamps[kind] = stamp;
    }
    marks_raise_all(marks, filter, &mark);
}

static uint64_t stamp_of(const struct marks *marks, const char *set, uint64_t origin, int kind)
{
    return mark_row_get(marks_row(marks, group_of(set, 0)), origin, kind);
}

static bool covers(const struct marks *marks, const char *set, enum record_kind kind,
                   uint64_t stamp)
{
    return marks_cover(marks, group_of(set, 0), kind, (struct version){stamp, WRITER});
}

static struct marks random_marks(struct sim_random *random)
{
    struct marks marks = {0};
    for (uint64_t left = sim_random_below(random, 8); left > 0; left--) {
        const char *set = sets[sim_random_below(random, COUNT_OF(sets) - 1)];
        struct key_filter filter = filter_of(sim_random_chance(random, 50), set);
        struct partitions left_out = {{sim_random_below(random, 1U << PARTITIONS)}};
        key_filter_keep(&filter, partitions_not(left_out));
        struct mark mark = {.origin = ORIGIN(EAST, sim_random_below(random, STARTS))};
        for (int kind = 0; kind < MARK_KIND_COUNT; kind++) {
            mark.stamps[kind] = sim_random_next(random);
        }
        marks_raise_all(&marks, &filter, &mark);
        key_filter_free(&filter);
    }
    return marks;
}

/* Of what they cover, which folding must not change. */
static void assert_is_maximum(const struct marks *result, const struct marks *left,
                              const struct marks *right)
{
    for (size_t point = 0; point < COUNT_OF(sets) * STARTS * (PARTITIONS + 1); point++) {
        size_t place = point / STARTS;
        struct key_group group = group_of(sets[place % COUNT_OF(sets)], place / COUNT_OF(sets));
        uint64_t origin = ORIGIN(EAST, point % STARTS);
        for (int kind = MARK_WRITES; kind <= MARK_CHANGES; kind++) {
            uint64_t most = MAX(mark_row_get(marks_row(left, group), origin, kind),
                                mark_row_get(marks_row(right, group), origin, kind));
            ck_assert_uint_eq(mark_row_get(marks_row(result, group), origin, kind), most);
        }
    }
}

START_TEST(marks_cover_up_to_their_stamp_and_only_their_origin)
{
    struct marks marks = {0};
    ck_assert(!covers(&marks, "user", RECORD_STRING, 1));
    catch_up(&marks, &all, WRITER, 100);
    catch_up(&marks, &all, WRITER, 50);
    catch_up(&marks, &all, ORIGIN(EAST, 2), 200);

    ck_assert(covers(&marks, "user", RECORD_STRING, 100));
    ck_assert(covers(&marks, "user", RECORD_DELETED, 100));
    ck_assert(!covers(&marks, "user", RECORD_STRING, 101));
    ck_assert_uint_eq(marks_of_site(&marks, EAST, MARK_HELD), 200);
    ck_assert_uint_eq(marks_of_site(&marks, WEST, MARK_HELD), 0);
    ck_assert_uint_eq(marks_newest(&marks), 200);
    marks_free(&marks);
}
END_TEST

START_TEST(marks_through_a_filter_hold_only_for_what_passes)
{
    bool only = _i == 1;
    struct key_filter filter = filter_of(only, "user");
    struct marks theirs = {0};
    struct marks mine = {0};
    catch_up(&theirs, &all, WRITER, 100);

    marks_restrict(&theirs, &filter, true);
    marks_merge(&mine, &theirs);
    ck_assert_int_eq(covers(&mine, "user", RECORD_DELETED, 100), only);
    ck_assert_int_eq(covers(&mine, "cart", RECORD_DELETED, 100), !only);
    ck_assert_uint_eq(marks_least(&mine, &filter, WRITER, MARK_HELD), 100);
    ck_assert_uint_eq(marks_least(&mine, &all, WRITER, MARK_HELD), 0);

    marks_free(&theirs);
    marks_free(&mine);
    key_filter_free(&filter);
}
END_TEST

START_TEST(marks_of_some_partitions_hold_for_those_and_join_when_the_rest_catch_up)
{
    struct key_filter first = key_filter_of((struct partitions){{1}});
    struct marks marks = {0};
    catch_up(&marks, &first, WRITER, 100);
    ck_assert(marks_cover(&marks, group_of("", 0), RECORD_BINS, (struct version){100, WRITER}));
    ck_assert(!marks_cover(&marks, group_of("", 1), RECORD_BINS, (struct version){1, WRITER}));
    ck_assert_uint_eq(marks_least(&marks, &first, WRITER, MARK_HELD), 100);
    ck_assert_uint_eq(marks_least(&marks, &all, WRITER, MARK_HELD), 0);

    struct marks whole = {0};
    catch_up(&whole, &all, WRITER, 100);
    marks_merge(&marks, &whole);
    ck_assert_uint_eq(marks.more.count, 0);
    marks_free(&marks);
    marks_free(&whole);
}
END_TEST

START_TEST(a_link_without_deletes_vouches_for_writes_and_expiries_only)
{
    struct marks marks = {0};
    catch_up(&marks, &all, WRITER, 100);

    marks_restrict(&marks, &all, false);
    ck_assert(covers(&marks, "user", RECORD_BINS, 100));
    ck_assert(covers(&marks, "user", RECORD_EXPIRED, 100));
    ck_assert(!covers(&marks, "user", RECORD_DELETED, 1));
    ck_assert_uint_eq(stamp_of(&marks, "user", WRITER, MARK_HELD), 0);

    marks_require_deletes(&marks, WEST, &all);
    ck_assert(covers(&marks, "user", RECORD_BINS, 100));
    marks_require_deletes(&marks, EAST, &all);
    ck_assert(!covers(&marks, "user", RECORD_BINS, 1));
    marks_free(&marks);
}
END_TEST

START_TEST(a_floor_replaces_only_the_origins_of_its_site_that_it_has_passed)
{
    struct marks marks = {0};
    catch_up(&marks, &all, WRITER, 50);
    catch_up(&marks, &all, ORIGIN(EAST, 2), 150);
    catch_up(&marks, &all, ORIGIN(WEST, 1), 50);
    marks_raise(&marks, group_of(":", 0), WRITER, MARK_FORGOTTEN, 40);

    catch_up(&marks, &all, floor_origin(EAST), 100);
    ck_assert_uint_eq(stamp_of(&marks, "", WRITER, MARK_SEEN), 0);
    ck_assert_uint_eq(stamp_of(&marks, "", WRITER, MARK_CHANGES), 100);
    ck_assert_uint_eq(stamp_of(&marks, "", ORIGIN(EAST, 2), MARK_CHANGES), 150);
    ck_assert_uint_eq(stamp_of(&marks, "", ORIGIN(WEST, 1), MARK_CHANGES), 50);
    ck_assert_uint_eq(marks_of_site(&marks, EAST, MARK_FORGOTTEN), 40);
    marks_free(&marks);
}
END_TEST

START_TEST(withdrawn_marks_cover_nothing_and_remember_what_was_seen)
{
    struct marks marks = {0};
    catch_up(&marks, &all, WRITER, 100);
    catch_up(&marks, &all, floor_origin(EAST), 50);

    marks_withdraw(&marks);
    ck_assert(!covers(&marks, "user", RECORD_STRING, 1));
    ck_assert(!covers(&marks, "user", RECORD_DELETED, 1));
    ck_assert_uint_eq(marks_of_site(&marks, EAST, MARK_HELD_WRITES), 0);
    ck_assert_uint_eq(stamp_of(&marks, "user", WRITER, MARK_SEEN), 100);
    marks_free(&marks);
}
END_TEST

START_TEST(marks_skip_only_a_forgotten_delete_that_is_not_reflected_here)
{
    struct marks mine = {0};
    struct marks theirs = {0};
    catch_up(&mine, &all, WRITER, 50);
    catch_up(&theirs, &all, WRITER, 100);

    marks_raise(&theirs, group_of(":", 0), WRITER, MARK_FORGOTTEN, 50);
    ck_assert(!marks_skip_deletes(&mine, &theirs));
    marks_raise(&theirs, group_of(":", 0), WRITER, MARK_FORGOTTEN, 51);
    ck_assert(marks_skip_deletes(&mine, &theirs));
    marks_restrict(&theirs, &all, false);
    ck_assert(!marks_skip_deletes(&mine, &theirs));
    marks_free(&mine);
    marks_free(&theirs);
}
END_TEST

START_TEST(a_merge_is_the_maximum_at_every_point)
{
    struct sim_random random = {1};
    struct marks merged = {0};
    for (int round = 0; round < ROUNDS; round++) {
        struct marks left = random_marks(&random);
        struct marks right = random_marks(&random);
        marks_copy(&merged, &left);
        marks_merge(&merged, &right);
        assert_is_maximum(&merged, &left, &right);
        marks_free(&left);
        marks_free(&right);
    }
    marks_free(&merged);
}
END_TEST

START_TEST(marks_survive_their_encoding_and_no_other_length_of_it_decodes)
{
    struct sim_random random = {(uint64_t)_i};
    struct marks marks = random_marks(&random);
    struct marks decoded = {0};
    struct buffer bytes = {0};
    marks_encode(&marks, &bytes);
    size_t whole = bytes.size;
    buffer_put_u8(&bytes, 0);

    for (size_t size = 0; size <= bytes.size; size++) {
        ck_assert_int_eq(marks_decode(&decoded, slice_of(bytes.data, size)), size == whole);
    }
    ck_assert(marks_decode(&decoded, slice_of(bytes.data, whole)));
    assert_is_maximum(&decoded, &marks, &marks);
    ck_assert_uint_eq(marks_newest(&decoded), marks_newest(&marks));

    buffer_free(&bytes);
    marks_free(&marks);
    marks_free(&decoded);
}
END_TEST

static const struct {
    uint64_t origins[2];
    const char *sets[2];
    bool is_sound;
} encodings[] = {
    {{WRITER, WRITER + 1}, {"a", "b"}, true},  {{WRITER + 1, WRITER}, {"a", "b"}, false},
    {{WRITER, WRITER}, {"a", "b"}, false},     {{ORIGIN(0, 1), WRITER}, {"a", "b"}, false},
    {{WRITER, WRITER + 1}, {"a", "a"}, false}, {{WRITER, WRITER + 1}, {"a", ":"}, false},
};

START_TEST(disordered_origins_and_repeated_rows_are_no_marks)
{
    struct buffer bytes = {0};
    buffer_put_varint(&bytes, 2);
    for (size_t i = 0; i < 2; i++) {
        buffer_put_u64(&bytes, encodings[_i].origins[i]);
        buffer_put(&bytes, (uint8_t[MARK_KIND_COUNT]){0}, MARK_KIND_COUNT);
    }
    buffer_put_varint(&bytes, 2);
    for (size_t i = 0; i < 2; i++) {
        buffer_put_sized(&bytes, slice_of_text(encodings[_i].sets[i]));
        buffer_put_varint(&bytes, 0);
    }
    buffer_put_varint(&bytes, 0);

    struct marks marks = {0};
    ck_assert_int_eq(marks_decode(&marks, buffer_slice(&bytes)), encodings[_i].is_sound);
    marks_free(&marks);
    buffer_free(&bytes);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, marks_cover_up_to_their_stamp_and_only_their_origin);
    tcase_add_loop_test(tests, marks_through_a_filter_hold_only_for_what_passes, 0, 2);
    tcase_add_test(tests, marks_of_some_partitions_hold_for_those_and_join_when_the_rest_catch_up);
    tcase_add_test(tests, a_link_without_deletes_vouches_for_writes_and_expiries_only);
    tcase_add_test(tests, a_floor_replaces_only_the_origins_of_its_site_that_it_has_passed);
    tcase_add_test(tests, withdrawn_marks_cover_nothing_and_remember_what_was_seen);
    tcase_add_test(tests, marks_skip_only_a_forgotten_delete_that_is_not_reflected_here);
    tcase_add_test(tests, a_merge_is_the_maximum_at_every_point);
    tcase_add_loop_test(tests, marks_survive_their_encoding_and_no_other_length_of_it_decodes, 0,
                        10);
    tcase_add_loop_test(tests, disordered_origins_and_repeated_rows_are_no_marks, 0,
                        COUNT_OF(encodings));
}
