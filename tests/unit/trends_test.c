/* Histograms, and the ring of trends. */
#include "server/metrics/trends.h"
#include "tests/unit/unit.h"

START_TEST(a_bucket_includes_its_bound_and_the_last_has_none)
{
    struct histogram histogram = {0};
    histogram_add(&histogram, 0);
    for (size_t i = 0; i < HISTOGRAM_BOUNDS; i++) {
        histogram_add(&histogram, histogram_bound_ns(i));
        histogram_add(&histogram, histogram_bound_ns(i) + 1);
    }
    histogram_add(&histogram, DAY);

    for (size_t i = 0; i < COUNT_OF(histogram.buckets); i++) {
        ck_assert_uint_eq(histogram.buckets[i], 2);
    }
    ck_assert_uint_eq(histogram.count, 2 * COUNT_OF(histogram.buckets));
}
END_TEST

START_TEST(many_durations_count_as_each_would)
{
    struct histogram many = {0};
    struct histogram each = {0};
    histogram_add_many(&many, 3 * MILLISECOND, 5);
    for (int i = 0; i < 5; i++) {
        histogram_add(&each, 3 * MILLISECOND);
    }

    ck_assert_mem_eq(&many, &each, sizeof many);
    ck_assert_uint_eq(many.sum_us, 15000);
}
END_TEST

/* A sample of one namespace, with one stream unless `destination` is NULL. */
static void record(struct trends *trends, uint64_t step,
                   const struct destination_config *destination, uint64_t shipped)
{
    struct namespace_sample namespace = {.store.tombstones = step};
    struct stream_sample stream = {.destination = destination, .stats.shipped_records = shipped};
    struct sample sample = {
        .namespaces = {.items = &namespace, .count = 1},
        .streams = {.items = &stream, .count = destination == NULL ? 0 : 1},
    };
    trends_record(trends, &sample, step * TRENDS_STEP_NS);
}

/* NULL if there is no such series. */
static json_t *values_of(const struct trends *trends, const char *name)
{
    json_auto_t *all = trends_to_json(trends, 0, DAY);
    size_t index = 0;
    json_t *series = NULL;

    json_array_foreach(json_object_get(all, "series"), index, series)
    {
        if (strcmp(json_string_value(json_object_get(series, "name")), name) == 0) {
            json_t *values = json_object_get(series, "values");
            ck_assert_uint_eq(json_array_size(values),
                              json_array_size(json_object_get(all, "ages_seconds")));
            return json_incref(values);
        }
    }
    return NULL;
}

static void check_values(const struct trends *trends, const char *name, const char *expected)
{
    json_auto_t *values = values_of(trends, name);
    struct buffer text = {0};
    json_print(values, &text);
    buffer_put_u8(&text, '\0');

    ck_assert_str_eq((const char *)text.data, expected);
    buffer_free(&text);
}

START_TEST(only_the_newest_points_are_kept_in_their_order)
{
    struct trends *trends = trends_new();
    const uint64_t steps = 2 * TRENDS_POINTS + 7;
    for (uint64_t step = 1; step <= steps; step++) {
        record(trends, step, NULL, 0);
    }

    json_auto_t *values = values_of(trends, "tombstones");
    ck_assert_uint_eq(json_array_size(values), TRENDS_POINTS);
    for (size_t i = 0; i < TRENDS_POINTS; i++) {
        ck_assert_double_eq(json_real_value(json_array_get(values, i)),
                            (double)(steps - TRENDS_POINTS + 1 + i));
    }
    trends_free(trends);
}
END_TEST

START_TEST(a_destination_may_come_late_count_from_zero_again_and_go)
{
    const struct destination_config west = {.name = "west"};
    struct trends *trends = trends_new();
    record(trends, 1, NULL, 0);
    record(trends, 2, &west, 100);
    record(trends, 3, &west, 110);
    record(trends, 4, &west, 4);
    check_values(trends, "shipped_per_second", "[null,null,5.0,2.0]");
    check_values(trends, "lag_seconds", "[null,0.0,0.0,0.0]");

    record(trends, 5, NULL, 0);
    ck_assert_ptr_null(values_of(trends, "lag_seconds"));
    trends_free(trends);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, a_bucket_includes_its_bound_and_the_last_has_none);
    tcase_add_test(tests, many_durations_count_as_each_would);
    tcase_add_test(tests, only_the_newest_points_are_kept_in_their_order);
    tcase_add_test(tests, a_destination_may_come_late_count_from_zero_again_and_go);
}
