#include "base/env.h"
#include "shipper/receiver/tickets.h"
#include "tests/unit/unit.h"

#include <stdlib.h>

#define ORIGIN(site, start) ((uint64_t)(site) << 32 | (start))
#define OLD_START ORIGIN(1, 1)
#define NEW_START ORIGIN(1, 2)
#define OTHER_SITE ORIGIN(2, 1)

#define FLOOD 5000

static void issue_and_use(struct tickets *tickets, uint64_t origin, uint64_t value, uint64_t now)
{
    ck_assert_uint_eq(tickets_issue(tickets, origin, value, now), value);
    ck_assert(tickets_use(tickets, origin, value, now));
}

START_TEST(a_ticket_serves_only_its_origin_and_is_issued_once)
{
    struct tickets tickets = {0};
    ck_assert(!tickets_use(&tickets, OLD_START, 11, SECOND));
    issue_and_use(&tickets, OLD_START, 11, SECOND);

    ck_assert_uint_eq(tickets_issue(&tickets, OLD_START, 12, SECOND), 11);
    ck_assert(!tickets_use(&tickets, OLD_START, 12, SECOND));
    ck_assert(!tickets_use(&tickets, OTHER_SITE, 11, SECOND));
    ck_assert_uint_ne(tickets_issue(&tickets, OTHER_SITE, 0, SECOND), 0);
    free(tickets.list.items);
}
END_TEST

START_TEST(using_a_ticket_voids_those_of_other_starts_but_a_greeting_does_not)
{
    struct tickets tickets = {0};
    issue_and_use(&tickets, OLD_START, 11, SECOND);
    issue_and_use(&tickets, OTHER_SITE, 21, SECOND);

    ck_assert_uint_eq(tickets_issue(&tickets, NEW_START, 12, SECOND), 12);
    ck_assert_uint_eq(tickets_issue(&tickets, OLD_START, 13, SECOND), 11);

    ck_assert(tickets_use(&tickets, NEW_START, 12, SECOND));
    ck_assert(!tickets_use(&tickets, OLD_START, 11, SECOND));
    ck_assert(tickets_use(&tickets, OTHER_SITE, 21, SECOND));
    free(tickets.list.items);
}
END_TEST

START_TEST(news_of_another_start_voids_a_ticket)
{
    struct tickets tickets = {0};
    issue_and_use(&tickets, OLD_START, 11, SECOND);

    tickets_displace(&tickets, OLD_START);
    ck_assert(tickets_use(&tickets, OLD_START, 11, SECOND));
    tickets_displace(&tickets, NEW_START);
    ck_assert(!tickets_use(&tickets, OLD_START, 11, SECOND));
    free(tickets.list.items);
}
END_TEST

START_TEST(a_displaced_namesake_gets_no_ticket_until_its_rival_is_silent)
{
    struct tickets tickets = {0};
    issue_and_use(&tickets, OLD_START, 11, SECOND);
    issue_and_use(&tickets, NEW_START, 12, SECOND);

    ck_assert_uint_eq(tickets_issue(&tickets, OLD_START, 13, 2 * SECOND), 0);
    issue_and_use(&tickets, OLD_START, 13, MINUTE);
    ck_assert(!tickets_use(&tickets, NEW_START, 12, MINUTE));
    free(tickets.list.items);
}
END_TEST

START_TEST(after_a_loss_every_sender_needs_a_fresh_ticket)
{
    struct tickets tickets = {0};
    issue_and_use(&tickets, OLD_START, 11, SECOND);
    issue_and_use(&tickets, OTHER_SITE, 21, SECOND);

    tickets_void_all(&tickets);
    ck_assert(!tickets_use(&tickets, OTHER_SITE, 21, SECOND));
    issue_and_use(&tickets, OLD_START, 12, SECOND);
    ck_assert(!tickets_use(&tickets, OLD_START, 11, SECOND));
    free(tickets.list.items);
}
END_TEST

START_TEST(a_flood_of_greetings_is_bounded_and_spares_a_ticket_in_use)
{
    struct tickets tickets = {0};
    issue_and_use(&tickets, OLD_START, 11, SECOND);
    for (uint32_t start = 1; start <= FLOOD; start++) {
        tickets_issue(&tickets, ORIGIN(3, start), start, MINUTE);
    }

    ck_assert_uint_lt(tickets.list.count, FLOOD);
    ck_assert(tickets_use(&tickets, OLD_START, 11, MINUTE));
    free(tickets.list.items);
}
END_TEST

START_TEST(a_request_follows_only_the_last_one_with_records_that_came_in_order)
{
    struct tickets tickets = {0};
    ck_assert(!tickets_follow(&tickets, OLD_START, 0, 1));
    issue_and_use(&tickets, OLD_START, 11, SECOND);

    /* The second overtakes the first, so the third has no chain to join. */
    ck_assert(!tickets_follow(&tickets, OLD_START, 1, 2));
    ck_assert(tickets_follow(&tickets, OLD_START, 0, 1));
    ck_assert(!tickets_follow(&tickets, OLD_START, 2, 3));

    ck_assert(tickets_follow(&tickets, OLD_START, 1, 0));
    ck_assert(tickets_follow(&tickets, OLD_START, 1, 2));
    free(tickets.list.items);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, a_request_follows_only_the_last_one_with_records_that_came_in_order);
    tcase_add_test(tests, a_ticket_serves_only_its_origin_and_is_issued_once);
    tcase_add_test(tests, using_a_ticket_voids_those_of_other_starts_but_a_greeting_does_not);
    tcase_add_test(tests, news_of_another_start_voids_a_ticket);
    tcase_add_test(tests, a_displaced_namesake_gets_no_ticket_until_its_rival_is_silent);
    tcase_add_test(tests, after_a_loss_every_sender_needs_a_fresh_ticket);
    tcase_add_test(tests, a_flood_of_greetings_is_bounded_and_spares_a_ticket_in_use);
}
