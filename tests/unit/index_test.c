#include "store/index.h"
#include "tests/unit/unit.h"

#include <stdlib.h>

#define SPREAD_COUNT 400000
#define CROWDED_COUNT 2000

typedef struct digest (*digest_fn)(uint32_t number);

static struct digest spread(uint32_t number)
{
    return record_digest(
        &(struct record){.kind = RECORD_STRING, .key = slice_of(&number, sizeof number)});
}

/* All in one table, with one tag and one home, so that the counts of passers reach their top. */
static struct digest crowded(uint32_t number)
{
    struct digest digest = {0};
    memcpy(digest.bytes + DIGEST_SIZE - sizeof number, &number, sizeof number);
    return digest;
}

static void add_all(struct index *index, digest_fn make_digest, uint32_t count, uint32_t step)
{
    for (uint32_t i = 0; i < count; i += step) {
        struct digest digest = make_digest(i);
        index_at(index, index_add(index, &digest))->generation = i;
    }
}

static void remove_every_other(struct index *index, digest_fn make_digest, uint32_t count)
{
    for (uint32_t i = 0; i < count; i += 2) {
        struct digest digest = make_digest(i);
        index_remove(index, index_find(index, &digest));
    }
}

static void count_entry(void *context, const struct entry *entry)
{
    (void)entry;
    ++*(uint64_t *)context;
}

static void expect(const struct index *index, digest_fn make_digest, uint32_t count, bool has_even)
{
    uint32_t wrong = 0;
    for (uint32_t i = 0; i < count; i++) {
        struct digest digest = make_digest(i);
        uint32_t number = index_find(index, &digest);
        bool is_found = number != 0 && index_at(index, number)->generation == i;
        wrong += has_even || i % 2 == 1 ? !is_found : number != 0;
    }
    ck_assert_uint_eq(wrong, 0);

    /* Ranges narrower than a table rely on the order of the tags. */
    uint64_t visited = 0;
    unsigned bits = INDEX_SHARD_BITS + 3;
    for (uint64_t part = 0; part < 1U << bits; part++) {
        index_visit_range(index, (struct digest_range){part << (64 - bits), bits}, count_entry,
                          &visited);
    }
    ck_assert_uint_eq(visited, has_even ? count : count / 2);
}

static void add_remove_and_add_again(digest_fn make_digest, uint32_t count)
{
    struct index *index = memory_new(1, sizeof *index);
    add_all(index, make_digest, count, 1);
    expect(index, make_digest, count, true);

    remove_every_other(index, make_digest, count);
    expect(index, make_digest, count, false);

    uint64_t bytes = index_bytes(index);
    add_all(index, make_digest, count, 2);
    expect(index, make_digest, count, true);
    ck_assert_uint_eq(index_bytes(index), bytes);
    index_free(index);
    free(index);
}

START_TEST(entries_are_found_through_growth_and_removal)
{
    add_remove_and_add_again(spread, SPREAD_COUNT);
}
END_TEST

START_TEST(entries_are_found_though_all_their_digests_collide)
{
    add_remove_and_add_again(crowded, CROWDED_COUNT);
}
END_TEST

START_TEST(too_large_a_reservation_is_given_back)
{
    struct index *index = memory_new(1, sizeof *index);
    index_reserve(index, UINT64_C(10) * SPREAD_COUNT);
    add_all(index, spread, SPREAD_COUNT, 1);
    ck_assert_uint_gt(index_bytes(index) / SPREAD_COUNT, INDEX_BYTES_PER_ENTRY);

    index_fit(index);
    ck_assert_uint_le(index_bytes(index), (uint64_t)SPREAD_COUNT * INDEX_BYTES_PER_ENTRY);
    expect(index, spread, SPREAD_COUNT, true);
    index_free(index);
    free(index);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, entries_are_found_through_growth_and_removal);
    tcase_add_test(tests, entries_are_found_though_all_their_digests_collide);
    tcase_add_test(tests, too_large_a_reservation_is_given_back);
}
