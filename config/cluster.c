#include "config/cluster.h"

#include "base/env.h"
#include "base/memory.h"

#include <stdio.h>

#define COPIES_MAX 8

#define OF_CLUSTER(field) offsetof(struct config, cluster.field)

static const struct setting CLUSTER_SETTINGS[] = {
    {"etcd", SETTING_URLS, OF_CLUSTER(etcd_urls), RANGE(1, URLS_MAX)},
    {"etcd-prefix", SETTING_TEXT, OF_CLUSTER(etcd_prefix), .preset = "/tombship/"},
    {"etcd-user", SETTING_NAME, OF_CLUSTER(etcd_user), .preset = NULL},
    {"etcd-password-file", SETTING_SECRET, OF_CLUSTER(etcd_password), .preset = NULL},
    {"etcd-cert", SETTING_SECRET, OF_CLUSTER(etcd_tls.cert), .preset = NULL},
    {"etcd-key", SETTING_SECRET, OF_CLUSTER(etcd_tls.key), .preset = NULL},
    {"etcd-ca", SETTING_SECRET, OF_CLUSTER(etcd_tls.ca), .preset = NULL},
    {"founders", SETTING_NAMES, OF_CLUSTER(founders), .most = CLUSTER_NODES_MAX},
    {"replication-factor", SETTING_COUNT, OF_CLUSTER(replication_factor), "2",
     RANGE(1, COPIES_MAX)},
    {"min-copies", SETTING_COUNT, OF_CLUSTER(min_copies), "1", RANGE(1, COPIES_MAX)},
    {"rack", SETTING_NAME, OF_CLUSTER(rack), .preset = NULL},
    {"lease", SETTING_DURATION, OF_CLUSTER(lease_ns), "5s", RANGE(2 * SECOND, MINUTE)},
    {"replace-after", SETTING_DURATION, OF_CLUSTER(replace_after_ns), "1h",
     RANGE(SECOND, 365 * DAY)},
    {"advertise-resp", SETTING_ADDRESS, OF_CLUSTER(resp_address), .preset = NULL},
    {"advertise-url", SETTING_URL, OF_CLUSTER(url), .preset = NULL},
    {"user", SETTING_NAME, OF_CLUSTER(peers.user), .preset = NULL},
    {"password-file", SETTING_SECRET, OF_CLUSTER(peers.password), .preset = NULL},
};

const struct section CLUSTER_SECTION = {SECTION("under `cluster`", CLUSTER_SETTINGS)};

static bool check_pairs(struct source source)
{
    static const char *const pairs[][2] = {
        {"etcd-user", "etcd-password-file"}, {"etcd-cert", "etcd-key"}, {"user", "password-file"}};
    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        bool has_first = source_has(source, pairs[i][0]);
        if (has_first != source_has(source, pairs[i][1])) {
            return document_fail(source.document, source_at(source, pairs[i][has_first ? 0 : 1]),
                                 "`%s` and `%s` go together", pairs[i][0], pairs[i][1]);
        }
    }
    return true;
}

static bool is_word(const char *text)
{
    while (*text > ' ' && *text <= '~') {
        text++;
    }
    return *text == '\0';
}

static bool check_advertised(const struct address *address, struct source source, const char *key)
{
    bool is_wildcard = strcmp(address->host, "0.0.0.0") == 0 || strcmp(address->host, "::") == 0;
    return (!is_wildcard && is_word(address->host)) ||
           document_fail(source.document, source_at(source, key),
                         "others cannot reach this node at `%s`; give `%s` under `cluster` an "
                         "address that they can",
                         slice_printable(slice_of_text(address->host)).text, key);
}

static bool settle_addresses(struct config *config, struct source source)
{
    struct cluster_config *cluster = &config->cluster;
    if (!source_has(source, "advertise-resp")) {
        cluster->resp_address = config->resp_address;
    }
    if (cluster->url == NULL) {
        const struct address *http = &config->http_address;
        if (!check_advertised(http, source, "advertise-url")) {
            return false;
        }
        struct buffer url = {0};
        buffer_printf(&url, strchr(http->host, ':') != NULL ? "%s://[%s]:%u" : "%s://%s:%u",
                      config->tls.cert.path != NULL ? "https" : "http", http->host, http->port);
        cluster->url = (char *)url.data;
    }
    if (strlen(cluster->url) >= NODE_URL_SIZE || !is_word(cluster->url)) {
        return document_fail(source.document, source_at(source, "advertise-url"),
                             "`advertise-url` must be ASCII, and shorter than %d bytes",
                             NODE_URL_SIZE);
    }
    return check_advertised(&cluster->resp_address, source, "advertise-resp");
}

static bool check_namespaces(const struct config *config, struct source root)
{
    for (size_t i = 0; i < config->namespace_count; i++) {
        if (config->namespaces[i].conflict_policy == CONFLICT_GENERATION) {
            struct source space = source_item(source_child(root, "namespaces"), i);
            return document_fail(root.document, source_at(space, "conflict-resolution-policy"),
                                 "`conflict-resolution-policy: generation` cannot be used in a "
                                 "cluster: a former master's old copy could beat a later delete");
        }
    }
    return true;
}

static bool check_cluster(const struct config *config, struct source source)
{
    const struct cluster_config *cluster = &config->cluster;
    if (!config_is_clustered(config)) {
        return document_fail(source.document, source.node,
                             "`cluster` needs `etcd`, like [http://127.0.0.1:2379]");
    }
    if (strlen(config->site) + 1 + strlen(config->node_name) >= NAME_SIZE) {
        return document_fail(source.document, source.node,
                             "in a cluster, `site` and `name` may have %d letters together",
                             NAME_SIZE - 2);
    }
    if (cluster->min_copies > cluster->replication_factor) {
        return document_fail(
            source.document, source_at(source, "min-copies"),
            "`min-copies` is above `replication-factor`, so no write could be made");
    }
    if (config->user_count > 0 && !source_has(source, "user") && config->tls.ca.path == NULL) {
        return document_fail(
            source.document, source.node,
            "with `users`, the nodes log in to each other: give `cluster` a `user` "
            "and a `password-file`, or use certificates");
    }
    return check_pairs(source);
}

bool cluster_settle(struct config *config, struct source root)
{
    struct source source = source_child(root, "cluster");
    memcpy(config->wire_name, config->site, NAME_SIZE);
    if (source.node == NULL) {
        return true;
    }

    struct destination_config *peers = &config->cluster.peers;
    memcpy(peers->name, config->site, NAME_SIZE);
    peers->delete_shipping_enabled = true;
    peers->reconcile_period_ns = DAY;
    (void)snprintf(config->wire_name, NAME_SIZE, "%s/%s", config->site, config->node_name);
    return check_cluster(config, source) && check_namespaces(config, root) &&
           settle_addresses(config, source);
}
