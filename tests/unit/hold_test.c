#include "store/hold.h"
#include "tests/unit/unit.h"

#define HERE 1
#define WEST 2
#define ORIGIN(site, start) ((uint64_t)(site) << 32 | (start))
#define BIT(reason) (1U << (reason))

#define STAMP 100
#define APPLIED 200
#define ELIGIBLE_AGE 50

/* A tombstone that nothing holds, but only just. */
struct scene {
    struct reap_destination destinations[2];
    struct key_filter reach;
    struct reap_writer writer;
    struct reap_limits limits;
    struct marks marks;
    struct hold_rule rule;
    struct hold_subject subject;

    unsigned reasons;
    struct hold last;
    bool wants_more;
};

static void raise_mark(struct scene *scene, const char *set, uint64_t origin, enum mark_kind kind,
                       uint64_t stamp)
{
    marks_raise(&scene->marks, (struct key_group){slice_of_text(set), 0}, origin, kind, stamp);
}

static void set_up(struct scene *scene)
{
    *scene = (struct scene){
        .destinations = {{"west", APPLIED}, {"north", APPLIED}},
        .writer = {"west", WEST, &scene->reach},
        .limits = {scene->destinations, COUNT_OF(scene->destinations), &scene->writer, 1, false},
        .rule = {.limits = &scene->limits,
                 .marks = &scene->marks,
                 .own_site = HERE,
                 .own_name = "here",
                 .now = APPLIED + ELIGIBLE_AGE,
                 .eligible_age = ELIGIBLE_AGE},
        .subject = {RECORD_DELETED, STAMP, APPLIED, {slice_of_text("user"), 0}, NULL, false},
        .wants_more = true,
    };
    raise_mark(scene, "", ORIGIN(WEST, 1), MARK_HELD_WRITES, STAMP);
}

static void tear_down(struct scene *scene)
{
    marks_free(&scene->marks);
    key_filter_free(&scene->reach);
}

static bool note_hold(void *context, const struct hold *hold)
{
    struct scene *scene = context;
    ck_assert_uint_le(scene->reasons, 2 * BIT(hold->reason) - 1);
    scene->reasons |= BIT(hold->reason);
    scene->last = *hold;
    return scene->wants_more;
}

static unsigned reasons_of(struct scene *scene)
{
    scene->reasons = 0;
    bool is_held = hold_check(&scene->rule, &scene->subject, note_hold, scene);
    ck_assert_int_eq(is_held, scene->reasons != 0);
    return scene->reasons;
}

static void assert_held_by(struct scene *scene, enum hold_reason reason, const char *name,
                           uint64_t time)
{
    ck_assert_uint_eq(reasons_of(scene), BIT(reason));
    ck_assert_pstr_eq(scene->last.name, name);
    ck_assert_uint_eq(scene->last.time, time);
}

static void hold_for_every_reason(struct scene *scene)
{
    scene->destinations[0].last_ship_time = 0;
    scene->subject.stamp++;
    scene->rule.now--;
    scene->subject.hides_copy = true;
    scene->limits.migrating = true;
}

START_TEST(the_slowest_destination_holds_until_the_applied_time)
{
    struct scene scene;
    set_up(&scene);
    ck_assert_uint_eq(reasons_of(&scene), 0);

    scene.destinations[1].last_ship_time--;
    assert_held_by(&scene, HOLD_NOT_SHIPPED, "north", APPLIED - 1);
    tear_down(&scene);
}
END_TEST

START_TEST(a_writer_holds_until_it_is_heard_but_only_the_sets_that_it_reaches)
{
    struct scene scene;
    set_up(&scene);
    scene.subject.stamp++;
    assert_held_by(&scene, HOLD_AWAITING_WRITER, "west", STAMP);

    key_filter_add_name(&scene.reach, scene.subject.group.set);
    ck_assert_uint_eq(reasons_of(&scene), 0);
    tear_down(&scene);
}
END_TEST

START_TEST(an_uncovered_write_of_an_earlier_start_holds_here_and_elsewhere)
{
    uint64_t origin = ORIGIN(_i == 0 ? HERE : WEST, 2);
    struct scene scene;
    set_up(&scene);
    raise_mark(&scene, "", origin, MARK_SEEN, 30);
    raise_mark(&scene, "", origin, MARK_WRITES, 20);
    assert_held_by(&scene, HOLD_AWAITING_WRITER, _i == 0 ? "here" : "west", 20);

    raise_mark(&scene, "", origin, MARK_WRITES, 30);
    ck_assert_uint_eq(reasons_of(&scene), 0);
    tear_down(&scene);
}
END_TEST

START_TEST(an_expiry_waits_for_writers_from_when_it_took_effect)
{
    struct scene scene;
    set_up(&scene);
    scene.subject.cause = RECORD_EXPIRED;
    assert_held_by(&scene, HOLD_AWAITING_WRITER, "west", STAMP);

    raise_mark(&scene, "", ORIGIN(WEST, 1), MARK_HELD_WRITES, APPLIED);
    ck_assert_uint_eq(reasons_of(&scene), 0);
    tear_down(&scene);
}
END_TEST

START_TEST(a_truncation_waits_for_the_slowest_set_that_it_spans)
{
    struct key_filter spanned = {0};
    struct key_filter cart = KEY_FILTER_NONE;
    struct scene scene;
    set_up(&scene);
    key_filter_add_name(&cart, slice_of_text("cart"));
    marks_split(&scene.marks, &cart);
    raise_mark(&scene, "", ORIGIN(WEST, 1), MARK_HELD_WRITES, APPLIED);
    scene.subject = (struct hold_subject){RECORD_TRUNCATION, APPLIED, APPLIED, .reach = &spanned};
    assert_held_by(&scene, HOLD_AWAITING_WRITER, "west", STAMP);

    key_filter_add_name(&spanned, slice_of_text("cart"));
    ck_assert_uint_eq(reasons_of(&scene), 0);

    /* A set that only the writer's reach names has no row. */
    scene.subject.stamp++;
    scene.reach = KEY_FILTER_NONE;
    key_filter_add_name(&scene.reach, slice_of_text("user"));
    assert_held_by(&scene, HOLD_AWAITING_WRITER, "west", APPLIED);

    key_filter_free(&spanned);
    key_filter_free(&cart);
    tear_down(&scene);
}
END_TEST

START_TEST(youth_holds_neither_an_eviction_nor_anything_at_an_age_of_zero)
{
    struct scene scene;
    set_up(&scene);
    scene.rule.now = APPLIED - 1;
    assert_held_by(&scene, HOLD_TOO_YOUNG, NULL, APPLIED + ELIGIBLE_AGE);

    scene.subject.cause = RECORD_EVICTED;
    ck_assert_uint_eq(reasons_of(&scene), 0);
    scene.subject.cause = RECORD_DELETED;
    scene.rule.eligible_age = 0;
    ck_assert_uint_eq(reasons_of(&scene), 0);
    tear_down(&scene);
}
END_TEST

START_TEST(reasons_come_in_order_until_the_visitor_has_enough)
{
    struct scene scene;
    set_up(&scene);
    hold_for_every_reason(&scene);
    ck_assert_uint_eq(reasons_of(&scene), BIT(HOLD_REASON_COUNT) - 1);

    scene.wants_more = false;
    assert_held_by(&scene, HOLD_NOT_SHIPPED, "west", 0);
    tear_down(&scene);
}
END_TEST

START_TEST(an_expunge_waits_only_to_be_shipped)
{
    struct scene scene;
    set_up(&scene);
    hold_for_every_reason(&scene);
    scene.subject.cause = RECORD_EXPUNGED;
    assert_held_by(&scene, HOLD_NOT_SHIPPED, "west", 0);

    scene.destinations[0].last_ship_time = APPLIED;
    ck_assert_uint_eq(reasons_of(&scene), 0);
    tear_down(&scene);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, the_slowest_destination_holds_until_the_applied_time);
    tcase_add_test(tests, a_writer_holds_until_it_is_heard_but_only_the_sets_that_it_reaches);
    tcase_add_loop_test(tests, an_uncovered_write_of_an_earlier_start_holds_here_and_elsewhere, 0,
                        2);
    tcase_add_test(tests, an_expiry_waits_for_writers_from_when_it_took_effect);
    tcase_add_test(tests, a_truncation_waits_for_the_slowest_set_that_it_spans);
    tcase_add_test(tests, youth_holds_neither_an_eviction_nor_anything_at_an_age_of_zero);
    tcase_add_test(tests, reasons_come_in_order_until_the_visitor_has_enough);
    tcase_add_test(tests, an_expunge_waits_only_to_be_shipped);
}
