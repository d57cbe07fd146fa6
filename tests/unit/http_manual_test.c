/* Holds the reference pages against the tables of routes and metrics. */
#include "server/access.h"
#include "server/http/routes.h"
#include "server/metrics/table.h"
#include "tests/unit/unit.h"

#include <stdio.h>
#include <stdlib.h>

#define ROW_SIZE 512

static struct buffer row_of_route(const struct route *route)
{
    struct buffer row = {0};
    buffer_printf(&row, "\n| `%s %s` |", route->method, route->path);
    for (size_t i = 0; i < ROUTE_PARAMETERS_MAX && route->parameters[i] != NULL; i++) {
        buffer_printf(&row, "%s `%s`", i == 0 ? "" : ",", route->parameters[i]);
    }

    const char *separator = " | ";
    for (unsigned role = 1; role <= NO_LOGIN; role <<= 1) {
        if ((route->roles & role) != 0) {
            buffer_printf(&row, "%s%s", separator,
                          role == NO_LOGIN ? "no login" : access_role_name((enum role)role));
            separator = ", ";
        }
    }
    buffer_printf(&row, " | %s |", node_state_name(route->needs));
    return row;
}

START_TEST(the_manual_lists_exactly_the_routes)
{
    char *text = unit_read_text("docs/http.md");
    size_t count = 0;
    const struct route *routes = routes_list(&count);

    for (size_t i = 0; i < count; i++) {
        struct buffer row = row_of_route(&routes[i]);
        ck_assert_msg(strstr(text, (const char *)row.data) != NULL, "docs/http.md lacks:%s",
                      row.data);
        buffer_free(&row);
    }

    size_t rows = 0;
    for (enum node_state state = NODE_OPENING; state <= NODE_READY; state++) {
        char cell[ROW_SIZE];
        snprintf(cell, sizeof cell, "| %s |", node_state_name(state));
        rows += unit_count_in(text, cell);
    }
    ck_assert_uint_eq(rows, count);
    free(text);
}
END_TEST

static void check_metric(const char *text, const struct metric *metric)
{
    static const char *const headings[] = {
        [SCOPE_CLUSTER] = "## Of a cluster\n", [SCOPE_COPIES] = "## Of a cluster\n",
        [SCOPE_NODE] = "## Of the node\n",     [SCOPE_NAMESPACE] = "## Of a namespace\n",
        [SCOPE_STREAM] = "## Of a stream\n",
    };
    const char *section = strstr(text, headings[metric->scope]);
    ck_assert_ptr_nonnull(section);

    char row[ROW_SIZE];
    if (metric->label == NULL) {
        snprintf(row, sizeof row, "| `%s` | %s |\n", metric->name, metric->help);
    } else {
        snprintf(row, sizeof row, "| `%s{%s}` | %s |\n", metric->name, metric->label->name,
                 metric->help);
    }
    const char *found = strstr(section, row);
    ck_assert_msg(found != NULL && found < strstr(section, "\n## "), "docs/metrics.md lacks: %s",
                  row);

    for (size_t i = 0; metric->label != NULL && i < metric->label->count; i++) {
        ck_assert_ptr_nonnull(strstr(section, metric->label->value(i)));
    }
}

START_TEST(the_manual_lists_exactly_the_metrics)
{
    char *text = unit_read_text("docs/metrics.md");
    size_t count = 0;
    const struct metric *metrics = metrics_list(&count);

    for (size_t i = 0; i < count; i++) {
        check_metric(text, &metrics[i]);
    }
    ck_assert_uint_eq(unit_count_in(text, "\n| `"), count);
    free(text);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, the_manual_lists_exactly_the_routes);
    tcase_add_test(tests, the_manual_lists_exactly_the_metrics);
}
