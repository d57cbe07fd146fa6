/* The steps of a map as plain functions, with members that do at once what the map asks of them. */
#include "cluster/steps.h"
#include "tests/sim/random.h"
#include "tests/unit/unit.h"

#include <stdio.h>

#define ROUNDS_MAX 12
#define LARGE 50
#define NOW (1000 * SECOND)

struct model {
    struct map map;
    struct roll roll;
    struct balance_rules rules;
    unsigned racks; /* 0: none are named */
    unsigned added;
};

static struct member *member_at(const struct model *model, size_t index)
{
    return &model->map.members.items[index];
}

static struct presence *presence_of(const struct model *model, const struct member *member)
{
    return (struct presence *)roll_find(&model->roll, member->name);
}

static struct member *add_member(struct model *model)
{
    struct presence presence = {
        .lease = 1, .report = {.lease = 1, .map_version = UINT64_MAX, .is_ready = true}};
    snprintf(presence.name, sizeof presence.name, "n%03u", model->added);
    LIST_PUSH(model->roll.nodes, presence);

    struct member *member = map_add(&model->map, presence.name);
    member->lease = presence.lease;
    if (model->racks != 0) {
        snprintf(member->rack, sizeof member->rack, "r%u", model->added % model->racks);
    }
    model->added++;
    return member;
}

/* Fills the new copies, and hands over. Returns how many copies were filled. */
static unsigned obey(struct model *model)
{
    struct partitions handed = {0};
    struct partitions led = {0};
    for (size_t i = 0; i < model->map.members.count; i++) {
        const struct member *member = member_at(model, i);
        handed = partitions_either(handed, member->succeeding);
        led = roll_is_up(&model->roll, member) ? partitions_either(led, member->mastered) : led;
    }

    unsigned filled = 0;
    for (size_t i = 0; i < model->map.members.count; i++) {
        struct member *member = member_at(model, i);
        struct partitions due =
            partitions_without(partitions_both(member->held, led), member->in_sync);
        if (roll_is_up(&model->roll, member)) {
            filled += partitions_count(due);
            member->in_sync = partitions_either(member->in_sync, due);
        }
        member->mastered =
            partitions_either(partitions_without(member->mastered, handed), member->succeeding);
        member->succeeding = PARTITIONS_NONE;
    }
    return filled;
}

static void check_sound(const struct map *map)
{
    struct buffer bytes = {0};
    struct map copy = {0};
    struct error error;
    map_encode(map, &bytes);
    ck_assert(map_decode(&copy, buffer_slice(&bytes), &error));
    map_free(&copy);
    buffer_free(&bytes);
}

/* Plans until nothing changes. Returns how many copies were filled. */
static unsigned settle(struct model *model)
{
    struct map before = {0};
    unsigned filled = 0;
    int rounds = 0;
    do {
        ck_assert_int_lt(rounds++, ROUNDS_MAX);
        map_copy(&before, &model->map);
        steps_fail_over(&model->map, &model->roll, NOW);
        steps_balance(&model->map, &model->roll, &model->rules);
        check_sound(&model->map);
        filled += obey(model);
    } while (map_advance(&model->map, &before));
    map_free(&before);
    return filled;
}

static struct model grow(unsigned nodes, unsigned copies, unsigned racks)
{
    struct model model = {.map.id = 1, .rules.copies = copies, .racks = racks};
    struct member *founder = add_member(&model);
    founder->held = PARTITIONS_ALL;
    founder->in_sync = PARTITIONS_ALL;
    founder->mastered = PARTITIONS_ALL;
    while (model.added < nodes) {
        add_member(&model);
    }
    settle(&model);
    return model;
}

static void model_free(struct model *model)
{
    map_free(&model->map);
    roll_free(&model->roll);
}

static void check_copies(const struct model *model, unsigned copies)
{
    ck_assert(partitions_are_all(map_with_copies(&model->map, copies)));
    ck_assert(partitions_are_none(map_with_copies(&model->map, copies + 1)));
    ck_assert(partitions_are_none(map_lagging(&model->map)));
    ck_assert(partitions_are_none(map_leaving(&model->map)));
}

static void check_even(const struct model *model)
{
    unsigned nodes = (unsigned)model->map.members.count;
    unsigned copies = MIN(model->rules.copies, nodes);
    check_copies(model, copies);
    for (size_t i = 0; i < nodes; i++) {
        unsigned held = partitions_count(member_at(model, i)->held);
        unsigned mastered = partitions_count(member_at(model, i)->mastered);
        ck_assert_uint_ge(held, copies * PARTITION_COUNT / nodes);
        ck_assert_uint_le(held, copies * PARTITION_COUNT / nodes + 1);
        ck_assert_uint_ge(mastered + 2, PARTITION_COUNT / nodes);
        ck_assert_uint_le(mastered, PARTITION_COUNT / nodes + 2);
    }
}

static struct partitions held_in_rack(const struct model *model, const char *rack)
{
    struct partitions held = {0};
    for (size_t i = 0; i < model->map.members.count; i++) {
        const struct member *member = member_at(model, i);
        held = strcmp(member->rack, rack) == 0 ? partitions_either(held, member->held) : held;
    }
    return held;
}

static void check_racks_differ(const struct model *model)
{
    for (size_t i = 0; i < model->map.members.count; i++) {
        for (size_t other = 0; other < i; other++) {
            ck_assert(strcmp(member_at(model, i)->rack, member_at(model, other)->rack) != 0 ||
                      !partitions_meet(member_at(model, i)->held, member_at(model, other)->held));
        }
    }
}

START_TEST(a_new_node_takes_its_share_and_nothing_else_moves)
{
    struct model model = grow(1, (unsigned)_i, 0);
    while (model.added < LARGE) {
        const struct member *member = add_member(&model);
        unsigned filled = settle(&model);
        ck_assert_uint_eq(filled, partitions_count(member->held));
        check_even(&model);
    }
    model_free(&model);
}
END_TEST

START_TEST(draining_a_node_moves_only_its_copies)
{
    struct model model = grow((unsigned)_i, 2, 0);
    while (model.map.members.count > 2) {
        struct member *member = member_at(&model, model.map.members.count / 2);
        unsigned held = partitions_count(member->held);
        member->is_draining = true;
        ck_assert_uint_eq(settle(&model), held);
        ck_assert(partitions_are_none(member->held));

        steps_remove(&model.map, &model.roll, member);
        check_even(&model);
    }
    model_free(&model);
}
END_TEST

START_TEST(a_drained_copy_stays_until_the_other_has_shown_that_it_lives)
{
    struct model model = grow(2, 2, 0);
    struct member *drained = member_at(&model, 0);
    struct report *other = &presence_of(&model, member_at(&model, 1))->report;

    other->map_version = model.map.version;
    drained->is_draining = true;
    settle(&model);
    ck_assert(partitions_are_all(drained->in_sync));

    other->map_version = model.map.version;
    settle(&model);
    ck_assert(partitions_are_none(drained->held));
    model_free(&model);
}
END_TEST

/* The other may be dead by now, with a lease that has yet to run out. */
START_TEST(a_drained_copy_that_was_the_last_to_leave_sync_waits_for_the_other_too)
{
    struct model model = grow(2, 2, 0);
    struct member *drained = member_at(&model, 0);
    struct report *other = &presence_of(&model, member_at(&model, 1))->report;

    other->map_version = model.map.version;
    presence_of(&model, drained)->lease = 0;
    drained->is_draining = true;
    settle(&model);
    ck_assert(partitions_are_all(drained->runner_up));

    other->map_version = model.map.version;
    settle(&model);
    ck_assert(partitions_are_none(drained->held));
    model_free(&model);
}
END_TEST

static void bring_back(struct model *model, struct member *member)
{
    steps_return(&model->map, &model->roll, member, true);
    presence_of(model, member)->lease = member->lease;
    settle(model);
}

static void take_down(struct model *model, const struct member *member)
{
    presence_of(model, member)->lease = 0;
    settle(model);
}

START_TEST(a_drained_copy_stays_while_the_member_that_must_take_it_is_down)
{
    struct model model = grow(3, 2, 0);
    struct member *drained = member_at(&model, 0);
    struct member *absent = member_at(&model, 1);
    struct partitions shared = partitions_both(drained->held, member_at(&model, 2)->held);

    presence_of(&model, absent)->lease = 0;
    drained->is_draining = true;
    settle(&model);
    ck_assert(partitions_contain(drained->in_sync, shared));

    bring_back(&model, absent);
    ck_assert(partitions_are_none(drained->held));
    check_copies(&model, 2);
    model_free(&model);
}
END_TEST

START_TEST(a_drain_waits_for_a_replaced_member_until_that_is_removed)
{
    unsigned copies = (unsigned)_i;
    struct model model = grow(copies + 1, copies, 0);
    struct member *drained = member_at(&model, 0);
    struct member *absent = member_at(&model, 1);

    model.rules.replace_before = NOW;
    take_down(&model, absent);
    drained->is_draining = true;
    settle(&model);
    ck_assert(partitions_are_none(absent->held));
    ck_assert(partitions_are_all(map_with_copies(&model.map, copies)));

    steps_remove(&model.map, &model.roll, absent);
    settle(&model);
    ck_assert(partitions_are_none(drained->held));
    check_copies(&model, copies - 1);
    model_free(&model);
}
END_TEST

START_TEST(a_drain_waits_for_the_rest_of_its_rack_even_through_a_restart)
{
    struct model model = grow(2 * (unsigned)_i, (unsigned)_i, (unsigned)_i);
    struct member *drained = member_at(&model, 0);
    struct member *absent = member_at(&model, (size_t)_i);

    take_down(&model, absent);
    drained->is_draining = true;
    settle(&model);
    take_down(&model, drained);
    bring_back(&model, drained);
    ck_assert(partitions_are_all(partitions_either(drained->in_sync, absent->held)));

    bring_back(&model, absent);
    ck_assert(partitions_are_none(drained->held));
    check_copies(&model, model.rules.copies);
    check_racks_differ(&model);
    model_free(&model);
}
END_TEST

START_TEST(copies_are_on_different_racks_even_if_those_are_unequal)
{
    struct model model = grow(3, (unsigned)_i, 3);
    while (model.added < 14) {
        add_member(&model);
        settle(&model);
        check_copies(&model, model.rules.copies);
        check_racks_differ(&model);
        if (model.added % model.racks == 0) {
            check_even(&model);
        }
    }
    model_free(&model);
}
END_TEST

START_TEST(with_too_few_racks_each_has_a_copy)
{
    struct model model = grow(6, 3, 2);
    check_even(&model);
    ck_assert(partitions_are_all(held_in_rack(&model, "r0")));
    ck_assert(partitions_are_all(held_in_rack(&model, "r1")));
    model_free(&model);
}
END_TEST

START_TEST(a_failover_moves_no_copy_and_stamps_above_the_dead_master)
{
    struct model model = grow(4, 2, 0);
    struct member *dead = member_at(&model, 1);
    presence_of(&model, dead)->lease = 0;
    presence_of(&model, dead)->report.stamp_ceiling = NOW;

    steps_fail_over(&model.map, &model.roll, NOW);
    ck_assert(partitions_are_none(dead->in_sync));
    ck_assert_uint_eq(model.map.stamp_floor, NOW);
    ck_assert_uint_eq(settle(&model), 0);
    for (size_t i = 0; i < model.map.members.count; i++) {
        ck_assert_uint_le(partitions_count(member_at(&model, i)->mastered),
                          PARTITION_COUNT / 3 + 1);
    }

    model.rules.replace_before = NOW;
    ck_assert_uint_eq(settle(&model), PARTITION_COUNT / 2);
    ck_assert(partitions_are_none(dead->held));
    check_copies(&model, 2);
    model_free(&model);
}
END_TEST

START_TEST(a_copy_that_is_behind_is_never_made_master_of_an_intact_one)
{
    struct model model = grow(2, 2, 0);
    struct member *last = member_at(&model, 0);
    struct member *behind = member_at(&model, 1);
    presence_of(&model, behind)->lease = 0;
    settle(&model);

    presence_of(&model, last)->lease = 0;
    presence_of(&model, behind)->lease = behind->lease;
    steps_return(&model.map, &model.roll, behind, true);
    model.rules.replace_before = NOW;
    settle(&model);
    ck_assert(partitions_are_all(last->mastered));

    ck_assert(partitions_are_all(steps_return(&model.map, &model.roll, last, false)));
    ck_assert(partitions_are_all(behind->mastered));
    model_free(&model);
}
END_TEST

START_TEST(any_mix_of_racks_and_troubles_comes_to_rest)
{
    struct sim_random random = {(uint64_t)_i};
    unsigned copies = (unsigned)sim_random_between(&random, 1, 4);
    struct model model = grow(3, copies, (unsigned)sim_random_below(&random, 5));
    model.rules.replace_before = sim_random_chance(&random, 50) ? NOW : 0;

    for (int step = 0; step < 30; step++) {
        struct member *member = member_at(&model, sim_random_below(&random, model.added));
        struct presence *presence = presence_of(&model, member);
        if (sim_random_chance(&random, 25)) {
            add_member(&model);
        } else if (sim_random_chance(&random, 40)) {
            member->is_draining = !member->is_draining;
        } else if (presence->lease != 0) {
            presence->lease = 0;
        } else {
            steps_return(&model.map, &model.roll, member, true);
            presence->lease = member->lease;
        }
        settle(&model);
    }
    model_free(&model);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_new_node_takes_its_share_and_nothing_else_moves, 1, 4);
    tcase_add_loop_test(tests, draining_a_node_moves_only_its_copies, 3, 10);
    tcase_add_loop_test(tests, draining_a_node_moves_only_its_copies, LARGE, LARGE + 1);
    tcase_add_loop_test(tests, copies_are_on_different_racks_even_if_those_are_unequal, 2, 4);
    tcase_add_test(tests, a_drained_copy_stays_while_the_member_that_must_take_it_is_down);
    tcase_add_test(tests, a_drained_copy_stays_until_the_other_has_shown_that_it_lives);
    tcase_add_test(tests, a_drained_copy_that_was_the_last_to_leave_sync_waits_for_the_other_too);
    tcase_add_loop_test(tests, a_drain_waits_for_a_replaced_member_until_that_is_removed, 2, 4);
    tcase_add_loop_test(tests, a_drain_waits_for_the_rest_of_its_rack_even_through_a_restart, 2, 4);
    tcase_add_test(tests, with_too_few_racks_each_has_a_copy);
    tcase_add_test(tests, a_failover_moves_no_copy_and_stamps_above_the_dead_master);
    tcase_add_test(tests, a_copy_that_is_behind_is_never_made_master_of_an_intact_one);
    tcase_add_loop_test(tests, any_mix_of_racks_and_troubles_comes_to_rest, 0, 20);
}
