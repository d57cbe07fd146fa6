#include "config/settings.h"

#include "base/env.h"
#include "base/memory.h"
#include "base/nearest.h"
#include "config/cluster.h"
#include "config/config.h"
#include "config/kafka.h"

/* Low enough that a time plus a duration, and a size times a percentage, fit in 64 bits. */
#define DURATION_MAX (36500 * DAY)
#define BYTES_MAX ((uint64_t)1 << 50)

#define PAUSE_MAX MINUTE
#define PERCENT_MAX 99

#define OF_NODE(field) offsetof(struct config, field)
#define OF_NAMESPACE(field) offsetof(struct namespace_config, field)
#define OF_DESTINATION(field) offsetof(struct destination_config, field)
#define OF_USER(field) offsetof(struct user_config, field)
#define RELOADS .reloads = true

static const char *const STORAGES[] = {"device", "memory", NULL};
static const char *const COMMIT_MODES[] = {"device", "async", NULL};
static const char *const CONFLICT_POLICIES[] = {"last-update-time", "generation", NULL};
static const char *const LOG_LEVELS[] = {"debug", "info", "warning", "error", NULL};
static const char *const LOG_FORMATS[] = {"text", "json", NULL};
static const char *const ROLES[] = {"read", "write", "admin", "ship", "metrics", NULL};

static const struct setting NODE_SETTINGS[] = {
    {"site", SETTING_NAME, OF_NODE(site), .preset = "local"},
    {"name", SETTING_NAME, OF_NODE(node_name), .preset = NULL},
    {"data-dir", SETTING_PATH, OF_NODE(data_dir), .preset = "./tombship-data"},
    {"max-clock-skew", SETTING_DURATION, OF_NODE(max_clock_skew_ns), "30s",
     RANGE(MILLISECOND, DURATION_MAX)},
};

static const struct setting LISTEN_SETTINGS[] = {
    {"resp", SETTING_ADDRESS, OF_NODE(resp_address), .preset = "127.0.0.1:6379"},
    {"http", SETTING_ADDRESS, OF_NODE(http_address), .preset = "127.0.0.1:8480"},
};

static const struct setting LOG_SETTINGS[] = {
    {"level", SETTING_CHOICE, OF_NODE(log_level), "info", .choices = LOG_LEVELS},
    {"format", SETTING_CHOICE, OF_NODE(log_format), "text", .choices = LOG_FORMATS},
    {"period", SETTING_DURATION, OF_NODE(log_period_ns), "1m", RANGE(0, DURATION_MAX)},
};

static const struct setting NAMESPACE_SETTINGS[] = {
    {"name", SETTING_NAME, OF_NAMESPACE(name), .preset = "default"},
    {"storage", SETTING_CHOICE, OF_NAMESPACE(storage), "device", .choices = STORAGES},
    {"commit", SETTING_CHOICE, OF_NAMESPACE(commit), "device", .choices = COMMIT_MODES},
    {"durable-delete", SETTING_SWITCH, OF_NAMESPACE(durable_delete), .preset = "true"},
    {"conflict-resolution-policy", SETTING_CHOICE, OF_NAMESPACE(conflict_policy),
     "last-update-time", .choices = CONFLICT_POLICIES},
    {"default-ttl", SETTING_DURATION, OF_NAMESPACE(default_ttl_ns), "0",
     RANGE(MILLISECOND, DURATION_MAX)},
    {"segment-size", SETTING_SIZE, OF_NAMESPACE(segment_size), "8MiB",
     RANGE(SEGMENT_SIZE_MIN, SEGMENT_SIZE_MAX)},
    {"max-record-size", SETTING_SIZE, OF_NAMESPACE(max_record_size), "1MiB",
     RANGE(1, RECORD_SIZE_MAX)},
    {"max-disk-size", SETTING_SIZE, OF_NAMESPACE(max_disk_size), "0",
     RANGE(2 * SEGMENT_SIZE_MIN, BYTES_MAX)},
    {"max-memory-size", SETTING_SIZE, OF_NAMESPACE(max_memory_size), "0",
     RANGE(2 * SEGMENT_SIZE_MIN, BYTES_MAX)},
    {"cache-size", SETTING_SIZE, OF_NAMESPACE(cache_size), "64MiB", RANGE(0, CACHE_SIZE_MAX)},
    {"evict-disk-pct", SETTING_PERCENT, OF_NAMESPACE(evict_disk_pct), "0", RANGE(0, PERCENT_MAX)},
    {"evict-memory-pct", SETTING_PERCENT, OF_NAMESPACE(evict_memory_pct), "0",
     RANGE(0, PERCENT_MAX)},
    {"defrag-lwm-pct", SETTING_PERCENT, OF_NAMESPACE(defrag_lwm_pct), "50", RANGE(0, PERCENT_MAX),
     RELOADS},
    {"defrag-sleep", SETTING_PAUSE, OF_NAMESPACE(defrag_sleep_ns), "1000", RANGE(0, PAUSE_MAX),
     RELOADS},
    {"erase-within", SETTING_DURATION, OF_NAMESPACE(erase_within_ns), "1d",
     RANGE(MILLISECOND, DURATION_MAX), RELOADS},
    {"tomb-raider-period", SETTING_DURATION, OF_NAMESPACE(tomb_raider_period_ns), "1m",
     RANGE(MILLISECOND, DURATION_MAX), RELOADS},
    {"tomb-raider-eligible-age", SETTING_DURATION, OF_NAMESPACE(tomb_raider_eligible_age_ns), "1h",
     RANGE(0, DURATION_MAX), RELOADS},
    {"tomb-raider-sleep", SETTING_PAUSE, OF_NAMESPACE(tomb_raider_sleep_ns), "1000",
     RANGE(0, PAUSE_MAX), RELOADS},
};

static const struct setting DIGEST_LOG_SETTINGS[] = {
    {"size", SETTING_SIZE, OF_NODE(digest_log_size), "1GiB", RANGE(64 * KIB, BYTES_MAX)},
};

static const struct setting DESTINATION_SETTINGS[] = {
    {"name", SETTING_NAME, OF_DESTINATION(name), .preset = NULL},
    {"url", SETTING_URLS, OF_DESTINATION(urls), RANGE(1, URLS_MAX)},
    {"user", SETTING_NAME, OF_DESTINATION(user), .preset = NULL},
    {"password-file", SETTING_SECRET, OF_DESTINATION(password), .preset = NULL},
    {"delete-shipping-enabled", SETTING_SWITCH, OF_DESTINATION(delete_shipping_enabled),
     .preset = "true"},
    {"reconcile-period", SETTING_DURATION, OF_DESTINATION(reconcile_period_ns), "1d",
     RANGE(MILLISECOND, DURATION_MAX)},
    {"max-bytes-per-second", SETTING_SIZE, OF_DESTINATION(max_bytes_per_second), "0",
     RANGE(KIB, BYTES_MAX)},
    {"sets", SETTING_SETS, OF_DESTINATION(sets), .most = FILTER_SETS_MAX},
    {"ignore-sets", SETTING_SETS, OF_DESTINATION(ignore_sets), .most = FILTER_SETS_MAX},
    {"namespaces", SETTING_NAMES, OF_DESTINATION(namespaces), .most = NAMESPACES_MAX},
    {"kafka", SETTING_GROUP, OF_DESTINATION(kafka), .section = &KAFKA_SECTION},
};

static const struct setting USER_SETTINGS[] = {
    {"name", SETTING_NAME, OF_USER(name), .preset = NULL},
    {"password-file", SETTING_SECRET, OF_USER(password), .preset = NULL},
    {"certificate-name", SETTING_TEXT, OF_USER(certificate_name), .preset = NULL},
    {"roles", SETTING_FLAGS, OF_USER(roles), RANGE(1, COUNT_OF(ROLES) - 1), .choices = ROLES},
    {"site", SETTING_NAME, OF_USER(site), .preset = NULL},
};

static const struct setting TLS_SETTINGS[] = {
    {"cert", SETTING_SECRET, OF_NODE(tls.cert), .preset = NULL},
    {"key", SETTING_SECRET, OF_NODE(tls.key), .preset = NULL},
    {"ca", SETTING_SECRET, OF_NODE(tls.ca), .preset = NULL},
};

static void *namespace_at(const struct config *config, size_t index)
{
    return index < config->namespace_count ? &config->namespaces[index] : NULL;
}

static void *append_namespace(struct config *config)
{
    size_t index = config->namespace_count++;
    config->namespaces = memory_resize(config->namespaces, index + 1, sizeof *config->namespaces);
    config->namespaces[index] = (struct namespace_config){0};
    return &config->namespaces[index];
}

static void *destination_at(const struct config *config, size_t index)
{
    return index < config->destination_count ? &config->destinations[index] : NULL;
}

static void *append_destination(struct config *config)
{
    size_t index = config->destination_count++;
    config->destinations =
        memory_resize(config->destinations, index + 1, sizeof *config->destinations);
    config->destinations[index] = (struct destination_config){0};
    return &config->destinations[index];
}

static void *user_at(const struct config *config, size_t index)
{
    return index < config->user_count ? &config->users[index] : NULL;
}

static void *append_user(struct config *config)
{
    size_t index = config->user_count++;
    config->users = memory_resize(config->users, index + 1, sizeof *config->users);
    config->users[index] = (struct user_config){0};
    return &config->users[index];
}

static const struct section NODE = {SECTION("under `node`", NODE_SETTINGS)};
static const struct section LISTEN = {SECTION("under `listen`", LISTEN_SETTINGS)};
static const struct section LOG = {SECTION("under `log`", LOG_SETTINGS)};
static const struct section DIGEST_LOG = {SECTION("under `digest-log`", DIGEST_LOG_SETTINGS)};
static const struct section NAMESPACE = {SECTION("in an item of `namespaces`", NAMESPACE_SETTINGS),
                                         .append = append_namespace, .item = namespace_at};
static const struct section DESTINATION = {
    SECTION("in an item of `destinations`", DESTINATION_SETTINGS), .append = append_destination,
    .item = destination_at};
static const struct section USER = {SECTION("in an item of `users`", USER_SETTINGS),
                                    .append = append_user, .item = user_at};
static const struct section TLS = {SECTION("under `tls`", TLS_SETTINGS)};

static const struct setting TOP_SETTINGS[] = {
    {"node", SETTING_GROUP, .section = &NODE},
    {"listen", SETTING_GROUP, .section = &LISTEN},
    {"log", SETTING_GROUP, .section = &LOG, RELOADS},
    {"namespaces", SETTING_LIST, RANGE(1, NAMESPACES_MAX), .section = &NAMESPACE},
    {"digest-log", SETTING_GROUP, .section = &DIGEST_LOG},
    {"destinations", SETTING_LIST, RANGE(0, DESTINATIONS_MAX), .section = &DESTINATION, RELOADS},
    {"cluster", SETTING_GROUP, .section = &CLUSTER_SECTION},
    {"users", SETTING_LIST, RANGE(0, USERS_MAX), .section = &USER, RELOADS},
    {"tls", SETTING_GROUP, .section = &TLS, RELOADS},
};

const struct section SETTINGS = {SECTION("at the top level", TOP_SETTINGS)};

const struct setting *settings_find(const struct section *section, const char *key)
{
    for (size_t i = 0; i < section->count; i++) {
        if (strcmp(section->settings[i].key, key) == 0) {
            return &section->settings[i];
        }
    }
    return NULL;
}

/* NULL if none is near enough to have been meant. */
static const char *nearest_key(const struct section *section, const char *typed)
{
    struct nearest nearest = {.typed = typed};
    for (size_t i = 0; i < section->count; i++) {
        nearest_offer(&nearest, section->settings[i].key);
    }
    return nearest.name;
}

static const struct section *home_of(const char *key)
{
    if (settings_find(&SETTINGS, key) != NULL) {
        return &SETTINGS;
    }
    for (size_t i = 0; i < SETTINGS.count; i++) {
        const struct section *section = SETTINGS.settings[i].section;
        if (section != NULL && settings_find(section, key) != NULL) {
            return section;
        }
    }
    return settings_find(&KAFKA_SECTION, key) != NULL ? &KAFKA_SECTION : NULL;
}

void settings_suggest(const struct section *section, const char *key, struct buffer *advice)
{
    const struct section *home = home_of(key);
    if (home != NULL) {
        buffer_printf(advice, "it belongs %s", home->place);
        return;
    }

    const char *nearest = nearest_key(section, key);
    if (nearest != NULL) {
        buffer_printf(advice, "did you mean `%s`?", nearest);
        return;
    }

    buffer_printf(advice, "use one of");
    for (size_t i = 0; i < section->count; i++) {
        buffer_printf(advice, "%s%s", i == 0 ? " " : ", ", section->settings[i].key);
    }
}
