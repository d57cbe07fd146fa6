#include "server/http/guard.h"

#include "server/access.h"
#include "server/http/origin.h"
#include "server/record_json.h"

#include <openssl/crypto.h>
#include <strings.h>

#define BASIC "Basic "

static bool check_origin(const struct call *call, struct error *error)
{
    const struct http_request *request = &call->request;
    struct provenance provenance = {
        .host = http_header(request, "Host"),
        .origin = http_header(request, "Origin"),
        .fetch_site = http_header(request, "Sec-Fetch-Site"),
        .fetch_dest = http_header(request, "Sec-Fetch-Dest"),
        .is_for_page = call->route != NULL && strcmp(call->route->path, "/") == 0,
        .is_tls = call->connection->channel.tls != NULL,
        .has_users = node_config(request->node)->user_count > 0,
    };
    return origin_is_admitted(&provenance, error);
}

/* ---- Logging in ---- */

/* No message repeats any of the header. */
static bool log_in_by_password(const struct config *config, const char *header, struct login *login,
                               struct error *error)
{
    struct buffer pair = {0};
    const uint8_t *colon = NULL;
    if (strncasecmp(header, BASIC, strlen(BASIC)) == 0) {
        const char *encoded = header + strlen(BASIC);
        encoded += strspn(encoded, " ");
        if (bytes_from_base64(&pair, slice_of_text(encoded), error) && pair.size > 0) {
            colon = memchr(pair.data, ':', pair.size);
        }
    }

    size_t user_size = colon == NULL ? 0 : (size_t)(colon - pair.data);
    bool is_right =
        colon != NULL && access_log_in(config, slice_of(pair.data, user_size),
                                       slice_of(colon + 1, pair.size - user_size - 1), login);
    OPENSSL_cleanse(pair.data, pair.capacity);
    buffer_free(&pair);

    return is_right ||
           error_set(error, ERROR_INVALID, "%s",
                     colon == NULL ? "the Authorization header should be Basic, with the base64 of "
                                     "USER:PASSWORD"
                                   : "the user or the password is wrong");
}

/* A password counts before a certificate, which a proxy or a machine may show for many users. */
static bool log_in(struct call *call, struct login *login, struct error *error)
{
    const struct config *config = node_config(call->request.node);
    const char *header = http_header(&call->request, "Authorization");
    const SSL *tls = call->connection->channel.tls;

    if (header == NULL) {
        return (tls != NULL && access_log_in_by_certificate(config, tls, login)) ||
               error_set(error, ERROR_INVALID,
                         "this node needs a login: a user and a password, or the certificate of a "
                         "user");
    }

    bool is_right = log_in_by_password(config, header, login, error);
    call->calls->stats.logins_refused += !is_right;
    return is_right;
}

/* ---- Roles ---- */

static bool check_roles(const struct call *call, const struct login *login, struct error *error)
{
    if (call->route == NULL || (call->route->roles & call->request.roles) != 0) {
        return true;
    }

    struct buffer wanted = {0};
    buffer_printf(&wanted, "the role");
    const char *separator = " ";
    for (unsigned role = 1; role <= ROLES_ALL; role <<= 1) {
        if ((call->route->roles & role) != 0) {
            buffer_printf(&wanted, "%s%s", separator, access_role_name((enum role)role));
            separator = " or ";
        }
    }

    error_set(error, ERROR_INVALID, "this route needs %s, which the user \"%s\" lacks",
              (const char *)wanted.data, login->user);
    buffer_free(&wanted);
    return false;
}

/* A request that a member passes on has the roles of that member's client. */
static bool take_mandate(struct call *call, const struct user_config *user, struct error *error)
{
    const char *text = http_header(&call->request, MANDATE_HEADER);
    if (text == NULL || call->route == NULL) {
        return true;
    }
    if (!mandate_accept(&call->mandate, text, node_config(call->request.node), user, error)) {
        return false;
    }

    call->request.roles = call->mandate.roles;
    return call->route->in_cluster != NULL ||
           error_set(error, ERROR_INVALID, "this route is never passed on between members");
}

static bool forbid(struct call *call, const struct error *error)
{
    http_reply_refusal(&call->request, STATUS_FORBIDDEN, "forbidden", error->message);
    return false;
}

bool guard_lets_in(struct call *call)
{
    struct http_request *request = &call->request;
    const struct config *config = node_config(request->node);
    struct login login = {0};
    struct error error;

    if (!check_origin(call, &error)) {
        return forbid(call, &error);
    }
    if (call->route != NULL && call->route->roles == NO_LOGIN) {
        return true;
    }

    if (config->user_count > 0 && !log_in(call, &login, &error)) {
        http_add_header(request, "WWW-Authenticate", "Basic realm=\"tombship\", charset=\"UTF-8\"");
        http_reply_refusal(request, STATUS_UNAUTHORIZED, "unauthorized", error.message);
        return false;
    }

    const struct user_config *user = config->user_count > 0 ? access_user(config, &login) : NULL;
    if (user != NULL) {
        memcpy(request->site, user->site, NAME_SIZE);
    }
    request->roles = access_roles(config, &login);
    return (take_mandate(call, user, &error) && check_roles(call, &login, &error)) ||
           forbid(call, &error);
}
