#include "base/memory.h"
#include "store/cache.h"
#include "tests/unit/unit.h"

#define CACHE_SIZE (64 * KIB)
#define PLACES 5000
#define COPY_SIZE_MAX 700

/* Each place has bytes and a size of its own. */
static struct slice bytes_of(uint64_t place, uint8_t room[COPY_SIZE_MAX])
{
    size_t size = 1 + place * 37 % COPY_SIZE_MAX;
    for (size_t i = 0; i < size; i++) {
        room[i] = (uint8_t)(place + i * (place >> 8));
    }
    return slice_of(room, size);
}

static bool holds(const struct cache *cache, uint64_t place)
{
    uint8_t room[COPY_SIZE_MAX];
    struct slice expected = bytes_of(place, room);
    const uint8_t *found = cache_find(cache, place);
    if (found != NULL && !slice_equal(slice_of(found, expected.size), expected)) {
        ck_abort_msg("the copy of place %u is wrong", (unsigned)place);
    }
    return found != NULL;
}

START_TEST(a_copy_is_whole_or_gone_over_many_laps)
{
    struct cache cache;
    cache_init(&cache, CACHE_SIZE);
    for (uint64_t place = 1; place <= PLACES; place++) {
        uint8_t room[COPY_SIZE_MAX];
        ck_assert(!holds(&cache, place));
        cache_add(&cache, place, bytes_of(place, room));
        ck_assert(holds(&cache, place));

        size_t held = 0;
        for (uint64_t age = 0; age < MIN(place, 400); age++) {
            held += holds(&cache, place - age);
        }
        ck_assert_uint_ge(held, MIN(place, 100) * 9 / 10);
    }
    ck_assert(!holds(&cache, 1));
    cache_free(&cache);
}
END_TEST

START_TEST(a_large_record_is_not_kept_and_nor_is_any_in_a_cache_of_no_size)
{
    static const uint8_t large[8 * KIB];
    struct cache cache;
    cache_init(&cache, CACHE_SIZE);
    cache_add(&cache, 1, slice_of(large, sizeof large));
    ck_assert_ptr_null(cache_find(&cache, 1));
    cache_free(&cache);

    cache_init(&cache, 0);
    cache_add(&cache, 1, slice_of(large, 1));
    cache_prefetch(&cache, 1);
    ck_assert_ptr_null(cache_find(&cache, 1));
    cache_free(&cache);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, a_copy_is_whole_or_gone_over_many_laps);
    tcase_add_test(tests, a_large_record_is_not_kept_and_nor_is_any_in_a_cache_of_no_size);
}
