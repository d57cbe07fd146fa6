/* Holds the OpenAPI description against the table of routes. */
#include "server/access.h"
#include "server/http/openapi.h"
#include "server/http/routes.h"
#include "tests/unit/unit.h"

#include <ctype.h>

static json_t *find_operation(const json_t *paths, const struct route *route)
{
    char method[sizeof "delete"] = {0};
    for (size_t i = 0; route->method[i] != '\0'; i++) {
        method[i] = (char)tolower((unsigned char)route->method[i]);
    }

    json_t *operation = json_object_get(json_object_get(paths, route->path), method);
    ck_assert_msg(operation != NULL, "openapi.yaml lacks %s %s", route->method, route->path);
    return operation;
}

static void check_list(const struct route *route, const json_t *described, const json_t *real)
{
    struct buffer text = {0};
    json_print(real, &text);
    ck_assert_msg(json_equal(described, real), "openapi.yaml should have %.*s for %s %s",
                  (int)text.size, text.data, route->method, route->path);
    buffer_free(&text);
}

static void check_roles(const struct route *route, const json_t *operation)
{
    json_auto_t *roles = json_array();
    for (unsigned role = 1; role <= ROLES_ALL; role <<= 1) {
        if ((route->roles & role) != 0) {
            json_array_append_new(roles, json_string(access_role_name((enum role)role)));
        }
    }
    check_list(route, json_object_get(operation, route->roles == NO_LOGIN ? "security" : "x-roles"),
               roles);
}

static void check_query(const struct route *route, const json_t *operation)
{
    json_auto_t *real = json_array();
    for (size_t i = 0; i < ROUTE_PARAMETERS_MAX && route->parameters[i] != NULL; i++) {
        json_array_append_new(real, json_string(route->parameters[i]));
    }

    json_auto_t *described = json_array();
    const json_t *parameters = json_object_get(operation, "parameters");
    for (size_t i = 0; i < json_array_size(parameters); i++) {
        const json_t *parameter = json_array_get(parameters, i);
        if (json_is_text(json_object_get(parameter, "in"), "query")) {
            json_array_append(described, json_object_get(parameter, "name"));
        }
    }
    check_list(route, described, real);
}

START_TEST(the_description_has_exactly_the_routes)
{
    struct error error;
    json_auto_t *description = openapi_describe(&error);
    ck_assert_msg(description != NULL, "%s", error.message);
    json_t *paths = json_object_get(description, "paths");

    size_t count = 0;
    const struct route *routes = routes_list(&count);
    for (size_t i = 0; i < count; i++) {
        const json_t *operation = find_operation(paths, &routes[i]);
        check_roles(&routes[i], operation);
        check_query(&routes[i], operation);
        ck_assert((json_object_get(operation, "requestBody") == NULL) ==
                  (routes[i].body == BODY_NONE));
    }

    size_t described = 0;
    for (void *at = json_object_iter(paths); at != NULL; at = json_object_iter_next(paths, at)) {
        described += json_object_size(json_object_iter_value(at));
    }
    ck_assert_uint_eq(described, count);
}
END_TEST

void unit_add_tests(TCase *tests)
{
    tcase_add_test(tests, the_description_has_exactly_the_routes);
}
