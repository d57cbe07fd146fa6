/* A choice is a mask: a bit for each of a few sets, and one for all the others. */
#include "base/memory.h"
#include "store/key_filter.h"
#include "tests/unit/unit.h"

#include <stdio.h>

static const char *const sets[] = {"user", "", "cart", "use"};

#define OTHERS (1U << COUNT_OF(sets))
#define CHOICE_COUNT (2 * OTHERS)

static struct key_filter filter_of(unsigned choice)
{
    bool only = (choice & OTHERS) == 0;
    struct key_filter filter = only ? KEY_FILTER_NONE : (struct key_filter){0};
    for (size_t i = 0; i < 2 * COUNT_OF(sets); i++) {
        size_t set = i % COUNT_OF(sets);
        if (((choice >> set & 1) != 0) == only) {
            key_filter_add_name(&filter, slice_of_text(sets[set]));
        }
    }
    return filter;
}

/* Frees the filter. */
static void assert_is(struct key_filter *filter, unsigned choice)
{
    for (size_t i = 0; i < COUNT_OF(sets); i++) {
        ck_assert_int_eq(key_filter_passes(filter, (struct key_group){slice_of_text(sets[i]), 0}),
                         choice >> i & 1);
    }
    ck_assert_int_eq(key_filter_passes(filter, (struct key_group){UNNAMED_SETS, 0}),
                     (choice & OTHERS) != 0);
    ck_assert_int_eq(key_filter_passes_all(filter), choice == CHOICE_COUNT - 1);
    ck_assert_int_eq(key_filter_passes_none(filter), choice == 0);

    struct key_filter canonical = filter_of(choice);
    ck_assert(slice_equal(buffer_slice(&filter->names), buffer_slice(&canonical.names)));
    key_filter_free(&canonical);
    key_filter_free(filter);
}

START_TEST(every_pair_of_choices_combines_like_sets)
{
    for (unsigned pair = 0; pair < CHOICE_COUNT * CHOICE_COUNT; pair++) {
        unsigned a = pair / CHOICE_COUNT;
        unsigned b = pair % CHOICE_COUNT;
        struct key_filter narrowed = filter_of(a);
        struct key_filter other = filter_of(b);
        struct key_filter widened = {0};
        key_filter_copy(&widened, &narrowed);
        ck_assert_int_eq(key_filter_contains(&narrowed, &other), (a & b) == b);

        key_filter_narrow(&narrowed, &other);
        key_filter_widen(&widened, &other);
        assert_is(&narrowed, a & b);
        assert_is(&widened, a | b);
        assert_is(&other, b);
    }
}
END_TEST

START_TEST(a_union_keeps_each_set_to_its_own_partitions)
{
    struct partitions low = {{1}};
    struct partitions high = {{2}};
    struct key_filter users = filter_of(1);
    struct key_filter filter = key_filter_of(high);
    key_filter_keep(&users, low);
    key_filter_widen(&filter, &users);

    ck_assert(key_filter_passes(&filter, (struct key_group){slice_of_text("user"), 0}));
    ck_assert(key_filter_passes(&filter, (struct key_group){slice_of_text("user"), 1}));
    ck_assert(!key_filter_passes(&filter, (struct key_group){slice_of_text("cart"), 0}));
    ck_assert(!key_filter_passes(&filter, (struct key_group){slice_of_text("user"), 2}));
    ck_assert(key_filter_contains(&filter, &users) && !key_filter_contains(&users, &filter));
    ck_assert(partitions_are_equal(key_filter_partitions(&filter), partitions_either(low, high)));
    key_filter_free(&filter);
    key_filter_free(&users);
}
END_TEST

/* Frees the bytes. */
static bool decodes(struct key_filter *into, struct buffer *encoded)
{
    struct reader reader = reader_of(buffer_slice(encoded));
    key_filter_decode(into, &reader);
    buffer_free(encoded);
    return reader_finished(&reader);
}

START_TEST(every_choice_survives_its_encoding)
{
    for (unsigned choice = 0; choice < CHOICE_COUNT; choice++) {
        struct key_filter filter = filter_of(choice);
        struct buffer encoded = {0};
        key_filter_encode(&filter, &encoded);

        key_filter_add_name(&filter, slice_of_text("replaced"));
        ck_assert(decodes(&filter, &encoded));
        assert_is(&filter, choice);
    }
}
END_TEST

static const char *const malformed[] = {
    "",        "\1",        "\3\3\1a\1",      "\2\3\1a\1",      "\1\4\1a\1",
    "\1\2\1a", "\1\3\1a\3", "\1\6\1b\1\1a\1", "\1\6\1a\1\1a\1", "\1\3\1:\1",
};

START_TEST(malformed_bytes_fail_the_reader)
{
    struct key_filter filter = {0};
    struct buffer encoded = {0};
    buffer_put_slice(&encoded, slice_of_text(malformed[_i]));
    ck_assert(!decodes(&filter, &encoded));
}
END_TEST

START_TEST(too_many_names_fail_the_reader)
{
    struct key_filter filter = {0};
    struct key_filter decoded = {0};
    for (int count = 1; count <= FILTER_NAMES_MAX + 1; count++) {
        char name[16];
        (void)snprintf(name, sizeof name, "%d", count);
        key_filter_add_name(&filter, slice_of_text(name));

        struct buffer encoded = {0};
        key_filter_encode(&filter, &encoded);
        ck_assert_int_eq(decodes(&decoded, &encoded), count <= FILTER_NAMES_MAX);
    }
    key_filter_free(&filter);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, every_pair_of_choices_combines_like_sets);
    tcase_add_test(tests, a_union_keeps_each_set_to_its_own_partitions);
    tcase_add_test(tests, every_choice_survives_its_encoding);
    tcase_add_loop_test(tests, malformed_bytes_fail_the_reader, 0, COUNT_OF(malformed));
    tcase_add_test(tests, too_many_names_fail_the_reader);
}
