/* The parts of a request that are read by hand: times, and the Host and Origin headers. */
#include "base/env.h"
#include "base/memory.h"
#include "server/http/moment.h"
#include "server/http/origin.h"
#include "tests/unit/unit.h"

#define MORNING (1896077700 * SECOND) /* 2030-01-31T08:15:00Z */

START_TEST(a_time_is_nanoseconds_or_a_date_with_its_zone)
{
    static const struct {
        const char *text;
        uint64_t ns;
    } cases[] = {
        {"1896077700000000001", MORNING + 1},
        {"2030-01-31T08:15:00Z", MORNING},
        {"2030-01-31T08:15:00.25Z", MORNING + 250 * MILLISECOND},
        {"2030-01-31T08:15:00.0000000019Z", MORNING + 1},
        {"2030-01-31T09:45:00+01:30", MORNING},
        {"2030-01-31T09:45:00 01:30", MORNING},
        {"2030-01-30T23:15:00-09:00", MORNING},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t ns = 0;
        struct error error;
        ck_assert_msg(moment_parse(cases[i].text, &ns, &error), "%s", error.message);
        ck_assert_uint_eq(ns, cases[i].ns);
    }
}
END_TEST

START_TEST(a_time_that_could_be_misread_is_refused)
{
    static const char *const texts[] = {
        "",
        "0",
        "-1",
        "1896077700",
        "1896077700000",
        "1896077700000000",
        "99999999999999999999",
        "1896077700000000001x",
        "2030-01-31",
        "2030-01-31T08:15:00",
        "2030-02-30T08:15:00Z",
        "2030-01-31T08:15:00.Z",
        "2030-01-31T08:15:00+01",
        "1970-01-01T00:00:00Z",
        "9999-01-01T00:00:00Z",
    };

    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        uint64_t ns = 0;
        struct error error;
        ck_assert_msg(!moment_parse(texts[i], &ns, &error), "took \"%s\"", texts[i]);
    }
}
END_TEST

static bool admits(struct provenance request)
{
    struct error error;
    return origin_is_admitted(&request, &error);
}

START_TEST(without_users_only_a_loopback_host_is_admitted)
{
    static const char *const loopback[] = {
        "localhost", "LocalHost:1", "127.0.0.1", "127.9.8.7:8480", "[::1]", "[::1]:8480",
    };
    static const char *const others[] = {
        NULL,           "",
        "example.test", "localhost.example.test",
        "127.0.0.1.x",  "128.0.0.1",
        "0.0.0.0",      "localhost:80@example.test",
        "[::2]",        "[::1",
        "[::1]x",       "[",
        "::1",          "[localhost]",
    };

    for (size_t i = 0; i < COUNT_OF(loopback); i++) {
        ck_assert_msg(admits((struct provenance){.host = loopback[i]}), "%s", loopback[i]);
    }
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        ck_assert_msg(!admits((struct provenance){.host = others[i]}), "admitted host %zu", i);
        ck_assert(admits((struct provenance){.host = others[i], .has_users = true}));
    }
}
END_TEST

START_TEST(only_the_nodes_own_origin_is_admitted)
{
    static const char *const others[] = {
        "", "null", "http://example.test", "http://localhost:3000", "http://localhost:8480.x",
    };
    struct provenance request = {.host = "localhost:8480", .has_users = _i == 1};

    for (size_t i = 0; i < COUNT_OF(others); i++) {
        request.origin = others[i];
        ck_assert_msg(!admits(request), "admitted %s", others[i]);
    }

    request.origin = "http://localhost:8480";
    ck_assert(admits(request));
    request.is_tls = true;
    ck_assert(!admits(request));
    request.origin = "https://localhost:8480";
    ck_assert(admits(request));
    request.host = NULL;
    ck_assert(!admits(request));
}
END_TEST

START_TEST(a_page_from_elsewhere_may_only_link_to_the_status_page)
{
    static const struct {
        const char *site;
        const char *dest;
        bool is_for_page;
        bool is_admitted;
    } cases[] = {
        {"same-origin", "empty", false, true},  {"none", "document", false, true},
        {"cross-site", "document", true, true}, {"cross-site", "document", false, false},
        {"cross-site", "iframe", true, false},  {"same-site", "image", false, false},
        {"cross-site", NULL, true, false},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct provenance request = {
            .host = "localhost",
            .fetch_site = cases[i].site,
            .fetch_dest = cases[i].dest,
            .is_for_page = cases[i].is_for_page,
        };
        ck_assert_msg(admits(request) == cases[i].is_admitted, "case %zu", i);
    }
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, a_time_is_nanoseconds_or_a_date_with_its_zone);
    tcase_add_test(tests, a_time_that_could_be_misread_is_refused);
    tcase_add_test(tests, without_users_only_a_loopback_host_is_admitted);
    tcase_add_loop_test(tests, only_the_nodes_own_origin_is_admitted, 0, 2);
    tcase_add_test(tests, a_page_from_elsewhere_may_only_link_to_the_status_page);
}
