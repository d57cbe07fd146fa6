#include "shipper/sites/sites.h"
#include "store/marks.h"
#include "tests/unit/unit.h"

#include <stdio.h>

#define HORIZON 1000

/* The table of one node. */
struct view {
    struct sites sites;
    struct site *own;
    unsigned restarts; /* of others, that it has learnt of */
};

static uint64_t origin_of(const char *name, uint32_t start)
{
    return floor_origin(site_id(name)) | start;
}

static struct view view_of(const char *name, uint32_t start, uint64_t stamp)
{
    struct view view = {0};
    view.own = sites_find_or_add(&view.sites, name);
    sites_publish(&view.sites, view.own, origin_of(name, start), stamp);
    return view;
}

static void count_restart(void *context, const struct site *site)
{
    struct view *view = context;
    ck_assert_ptr_ne(site, view->own);
    view->restarts++;
}

static bool hear_bytes(struct view *view, struct slice table)
{
    bool ok = sites_merge(&view->sites, view->own, table, HORIZON, count_restart, view);
    sites_publish(&view->sites, view->own, view->own->origin, 0);
    return ok;
}

static void hear(struct view *view, const struct view *other)
{
    ck_assert(hear_bytes(view, buffer_slice(&other->sites.encoded)));
}

static struct site *row(struct view *view, const char *name)
{
    return sites_find_or_add(&view->sites, name);
}

/* With NULL, the link passes every set. */
static void add_link(struct view *view, const char *from, const char *to, const char *only_set,
                     bool ships_deletes)
{
    struct key_filter filter = only_set != NULL ? KEY_FILTER_NONE : (struct key_filter){0};
    if (only_set != NULL) {
        key_filter_add_name(&filter, slice_of_text(only_set));
    }
    site_add_link(row(view, from), site_id(to), &filter, ships_deletes);
    key_filter_free(&filter);
}

START_TEST(two_tables_agree_after_a_few_exchanges_and_then_rest)
{
    struct view east = view_of("east", 1, 10);
    struct view west = view_of("west", 1, 10);
    add_link(&west, "west", "east", "user", false);
    for (int round = 0; round < 2; round++) {
        hear(&west, &east);
        hear(&east, &west);
    }

    uint64_t hash = west.sites.hash;
    hear(&west, &east);
    ck_assert_uint_eq(west.sites.hash, hash);
    ck_assert_uint_eq(east.sites.hash, hash);
    ck_assert(site_knows_origin(row(&east, "west"), east.own->origin));

    const struct site_link *link = site_link_to(row(&east, "west"), east.own->id);
    ck_assert(link != NULL && !link->ships_deletes);
    ck_assert(key_filter_passes(&link->filter, (struct key_group){slice_of_text("user"), 0}));
    ck_assert(!key_filter_passes(&link->filter, (struct key_group){slice_of_text("cart"), 0}));
    sites_free(&east.sites);
    sites_free(&west.sites);
}
END_TEST

START_TEST(only_a_newer_row_within_the_horizon_is_taken_and_reported)
{
    static const struct {
        uint64_t stamp;
        uint32_t start_afterwards;
        unsigned restarts;
    } starts[] = {{20, 1, 1}, {10, 1, 1}, {HORIZON + 1, 1, 1}, {HORIZON, 4, 2}};

    struct view east = view_of("east", 1, 10);
    for (uint32_t i = 0; i < COUNT_OF(starts); i++) {
        struct view west = view_of("west", i + 1, starts[i].stamp);
        hear(&east, &west);
        hear(&east, &west);
        ck_assert_uint_eq(row(&east, "west")->origin,
                          origin_of("west", starts[i].start_afterwards));
        ck_assert_uint_eq(east.restarts, starts[i].restarts);
        sites_free(&west.sites);
    }
    sites_free(&east.sites);
}
END_TEST

START_TEST(a_wiped_node_with_a_slow_clock_outbids_its_old_row)
{
    struct view before = view_of("east", 1, 500);
    struct view after = view_of("east", 2, 10);
    struct view west = view_of("west", 1, 10);
    hear(&west, &before);

    hear(&after, &west);
    hear(&west, &after);
    ck_assert_uint_eq(after.own->origin, origin_of("east", 2));
    ck_assert_uint_eq(row(&west, "east")->origin, origin_of("east", 2));
    sites_free(&before.sites);
    sites_free(&after.sites);
    sites_free(&west.sites);
}
END_TEST

START_TEST(nothing_is_taken_from_a_cut_repeated_or_misnamed_row)
{
    struct view east = view_of("east", 1, 10);
    struct view west = view_of("west", 1, 10);
    struct buffer table = {0};
    size_t row_size = west.sites.encoded.size;
    buffer_put_slice(&table, buffer_slice(&west.sites.encoded));
    buffer_put(&table, west.sites.encoded.data + 1, row_size - 1);

    /* The first byte counts no layouts, and is a table by itself. */
    for (size_t size = 2; size <= table.size; size++) {
        ck_assert(size == row_size || !hear_bytes(&east, slice_of(table.data, size)));
    }
    table.size = 1;
    buffer_put_sized(&table, slice_of_text("best"));
    buffer_put(&table, west.sites.encoded.data + table.size, row_size - table.size);
    ck_assert(!hear_bytes(&east, slice_of(table.data, row_size)));
    ck_assert_uint_eq(east.sites.rows.count, 1);

    buffer_free(&table);
    sites_free(&east.sites);
    sites_free(&west.sites);
}
END_TEST

START_TEST(the_table_is_bounded_and_keeps_its_rows)
{
    struct view east = view_of("east", 1, 10);
    for (int number = 0; number < SITES_MAX; number++) {
        char name[NAME_SIZE];
        (void)snprintf(name, sizeof name, "site-%d", number);
        row(&east, name);
    }

    ck_assert_uint_le(east.sites.rows.count, SITES_MAX);
    ck_assert_ptr_null(row(&east, "west"));
    ck_assert_ptr_eq(row(&east, "east"), east.own);
    sites_free(&east.sites);
}
END_TEST

START_TEST(reach_narrows_along_a_path_and_widens_over_paths)
{
    struct view view = view_of("here", 1, 10);
    add_link(&view, "far", "left", NULL, true);
    add_link(&view, "far", "right", NULL, true);
    add_link(&view, "left", "here", "user", true);
    add_link(&view, "right", "here", "cart", false);
    add_link(&view, "blocked", "left", "cart", true);
    add_link(&view, "here", "sink", NULL, true);
    sites_trace_paths(&view.sites, view.own->id);

    const struct site *far = row(&view, "far");
    ck_assert(key_filter_passes(&far->reach, (struct key_group){slice_of_text("user"), 0}));
    ck_assert(key_filter_passes(&far->reach, (struct key_group){slice_of_text("cart"), 0}));
    ck_assert(!key_filter_passes(&far->reach, (struct key_group){UNNAMED_SETS, 0}));
    ck_assert(key_filter_passes(&far->delete_reach, (struct key_group){slice_of_text("user"), 0}));
    ck_assert(!key_filter_passes(&far->delete_reach, (struct key_group){slice_of_text("cart"), 0}));
    ck_assert(key_filter_passes_none(&row(&view, "blocked")->reach));
    ck_assert(key_filter_passes_none(&row(&view, "sink")->reach));
    sites_free(&view.sites);
}
END_TEST

START_TEST(a_ring_reaches_here_until_a_site_on_the_way_is_retired)
{
    struct view view = view_of("here", 1, 10);
    add_link(&view, "here", "far", NULL, true);
    add_link(&view, "far", "near", NULL, true);
    add_link(&view, "near", "here", NULL, true);
    sites_trace_paths(&view.sites, view.own->id);
    ck_assert(key_filter_passes_all(&row(&view, "far")->reach));
    ck_assert(key_filter_passes_none(&view.own->reach));

    row(&view, "near")->retired_at = 1;
    sites_trace_paths(&view.sites, view.own->id);
    ck_assert(key_filter_passes_none(&row(&view, "near")->reach));
    ck_assert(key_filter_passes_none(&row(&view, "far")->reach));
    sites_free(&view.sites);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, two_tables_agree_after_a_few_exchanges_and_then_rest);
    tcase_add_test(tests, only_a_newer_row_within_the_horizon_is_taken_and_reported);
    tcase_add_test(tests, a_wiped_node_with_a_slow_clock_outbids_its_old_row);
    tcase_add_test(tests, nothing_is_taken_from_a_cut_repeated_or_misnamed_row);
    tcase_add_test(tests, the_table_is_bounded_and_keeps_its_rows);
    tcase_add_test(tests, reach_narrows_along_a_path_and_widens_over_paths);
    tcase_add_test(tests, a_ring_reaches_here_until_a_site_on_the_way_is_retired);
}
