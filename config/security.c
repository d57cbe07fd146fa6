#include "config/security.h"

#include <arpa/inet.h>

static bool is_loopback(const char *host)
{
    struct in_addr four;
    if (inet_pton(AF_INET, host, &four) == 1) {
        return ntohl(four.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    }
    struct in6_addr six;
    if (inet_pton(AF_INET6, host, &six) == 1) {
        return memcmp(&six, &in6addr_loopback, sizeof six) == 0;
    }
    return strcasecmp(host, "localhost") == 0;
}

bool security_is_exposed(const struct config *config)
{
    return !is_loopback(config->resp_address.host) || !is_loopback(config->http_address.host);
}

static bool check_exposure(const struct config *config, const struct address *address,
                           struct source listen, const char *key)
{
    return config->user_count > 0 || is_loopback(address->host) ||
           document_fail(listen.document, source_at(listen, key),
                         "`%s`: `%s` is not a loopback address, and with no `users` anyone who "
                         "reached it could read and delete all data; add users, or listen on "
                         "127.0.0.1",
                         key, slice_printable(slice_of_text(address->host)).text);
}

static bool check_way_in(const struct config *config, const struct user_config *user,
                         struct source source)
{
    if (user->password.path == NULL && user->certificate_name == NULL) {
        return document_fail(source.document, source.node,
                             "the user `%s` needs a `password-file` or a `certificate-name`",
                             user->name);
    }
    if (user->certificate_name != NULL &&
        (config->tls.cert.path == NULL || config->tls.ca.path == NULL)) {
        return document_fail(source.document, source_at(source, "certificate-name"),
                             "a login by certificate needs `cert`, `key` and `ca` under `tls`");
    }
    return true;
}

static bool check_namesakes(const struct config *config, size_t index, struct source source)
{
    const struct user_config *user = &config->users[index];
    for (const struct user_config *other = config->users; other < user; other++) {
        if (strcmp(other->name, user->name) == 0) {
            return document_fail(source.document, source_at(source, "name"),
                                 "there are two users named `%s`", user->name);
        }
        if (other->certificate_name != NULL && user->certificate_name != NULL &&
            strcasecmp(other->certificate_name, user->certificate_name) == 0) {
            return document_fail(source.document, source_at(source, "certificate-name"),
                                 "the user `%s` has this `certificate-name` too", other->name);
        }
    }
    return true;
}

static bool check_user(const struct config *config, size_t index, struct source source)
{
    const struct user_config *user = &config->users[index];
    if (user->name[0] == '\0' || user->roles == 0) {
        return document_fail(source.document, source.node,
                             "a user needs a `name` and `roles`, such as [read, write]");
    }
    if (user->site[0] != '\0' && (user->roles & ROLE_SHIP) == 0) {
        return document_fail(source.document, source_at(source, "site"),
                             "`site` limits who may ship, and `%s` lacks the role `ship`",
                             user->name);
    }
    return check_way_in(config, user, source) && check_namesakes(config, index, source);
}

static bool check_login(const struct destination_config *destination, struct source source)
{
    bool has_user = source_has(source, "user");
    const yaml_node_t *line = source_at(source, has_user ? "user" : "password-file");
    if (has_user != source_has(source, "password-file")) {
        return document_fail(source.document, line, "`user` and `password-file` go together");
    }
    if (has_user && config_is_kafka(destination)) {
        return document_fail(source.document, line,
                             "a login to Kafka goes under its `properties` and `property-files`");
    }
    return true;
}

bool security_check(const struct config *config, struct source root)
{
    struct source tls = source_child(root, "tls");
    if (source_has(tls, "cert") != source_has(tls, "key")) {
        return document_fail(root.document, tls.node, "`cert` and `key` go together");
    }
    for (size_t i = 0; i < config->user_count; i++) {
        if (!check_user(config, i, source_item(source_child(root, "users"), i))) {
            return false;
        }
    }
    for (size_t i = 0; i < config->destination_count; i++) {
        if (!check_login(&config->destinations[i],
                         source_item(source_child(root, "destinations"), i))) {
            return false;
        }
    }

    struct source listen = source_child(root, "listen");
    return check_exposure(config, &config->resp_address, listen, "resp") &&
           check_exposure(config, &config->http_address, listen, "http");
}
