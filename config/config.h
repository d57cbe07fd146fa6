/* The settings of a node, as types. Durations are nanoseconds and sizes are bytes. Every value in
 * a loaded configuration has been checked, alone and against the others. */
#pragma once

#include "base/disk.h"
#include "base/log.h"

/* A name of a site, node, namespace or destination is 1 to 63 of [A-Za-z0-9_.-], and begins with
 * a letter or a digit. */
#define NAME_SIZE 64

/* In the data folder. It has a folder for each namespace. */
#define NAMESPACES_FOLDER "namespaces"

#define NAMESPACES_MAX 64
#define DESTINATIONS_MAX 32
#define USERS_MAX 256
#define CLUSTER_NODES_MAX 128
#define URLS_MAX 16 /* of a destination, or of etcd */
#define NODE_URL_SIZE 256
#define FILTER_SETS_MAX 64    /* in one `sets` or `ignore-sets` */
#define SET_NAME_SIZE_MAX 255 /* of a set that a filter or a truncation names */

#define CACHE_SIZE_MAX ((uint64_t)16 << 30)
#define RECORD_SIZE_MAX ((uint64_t)64 << 20) /* the highest `max-record-size` */
#define SEGMENT_SIZE_MIN ((uint64_t)4 << 10)
#define SEGMENT_SIZE_MAX ((uint64_t)256 << 20)

enum storage {
    STORAGE_DEVICE,
    STORAGE_MEMORY,
};

enum commit_mode {
    COMMIT_DEVICE,
    COMMIT_ASYNC,
};

enum conflict_policy {
    CONFLICT_LAST_UPDATE_TIME,
    CONFLICT_GENERATION,
};

/* Bits. */
enum role {
    ROLE_READ = 1 << 0,
    ROLE_WRITE = 1 << 1,
    ROLE_ADMIN = 1 << 2,
    ROLE_SHIP = 1 << 3,
    ROLE_METRICS = 1 << 4,
    ROLES_ALL = (1 << 5) - 1,
};

enum kafka_format {
    KAFKA_JSON,
    KAFKA_PROTOBUF,
    KAFKA_DEBEZIUM,
    KAFKA_AEROSPIKE_JSON,
};

/* A file that a setting names. Its text is never to be shown. */
struct secret {
    char *path;  /* NULL: not given */
    size_t line; /* of the setting */
    char *text;  /* NULL until config_load has read it; without the last line end */
};

struct property {
    char *name;
    struct secret value; /* with a path only if it is read from a file */
};

struct property_list {
    struct property *items;
    size_t count;
};

struct name_list {
    char **names;
    size_t count;
    bool given; /* an empty list is not the same as none */
};

struct address {
    char host[256]; /* without the brackets of IPv6 */
    uint16_t port;
};

struct namespace_config {
    char name[NAME_SIZE];
    enum storage storage;
    enum commit_mode commit;
    bool durable_delete;
    enum conflict_policy conflict_policy;
    uint64_t default_ttl_ns; /* 0: none */
    uint64_t segment_size;
    uint64_t max_record_size;
    uint64_t max_disk_size;   /* 0: what the file system has */
    uint64_t max_memory_size; /* of the index, and of the data with `storage: memory`; 0: none */
    uint64_t cache_size;
    uint64_t evict_disk_pct;   /* of max_disk_size; 0: never evict */
    uint64_t evict_memory_pct; /* of max_memory_size; 0: never evict */
    uint64_t defrag_lwm_pct;
    uint64_t defrag_sleep_ns;
    uint64_t erase_within_ns;
    uint64_t tomb_raider_period_ns;
    uint64_t tomb_raider_eligible_age_ns;
    uint64_t tomb_raider_sleep_ns;
};

struct kafka_config {
    char *brokers; /* NULL: the destination is a site */
    char *topic;
    enum kafka_format format;
    bool create_topic;
    uint64_t partitions;         /* of a topic that it creates; 0: the broker's default */
    uint64_t replication_factor; /* the same */
    bool null_after_delete;
    struct property_list properties;
    struct property_list property_files;
};

struct destination_config {
    char name[NAME_SIZE];
    struct name_list urls; /* none for Kafka */
    char user[NAME_SIZE];  /* empty: no password is sent */
    struct secret password;
    struct kafka_config kafka;
    bool delete_shipping_enabled;
    uint64_t reconcile_period_ns;
    uint64_t max_bytes_per_second; /* 0: no cap */
    struct name_list sets;
    struct name_list ignore_sets;
    struct name_list namespaces;
};

struct user_config {
    char name[NAME_SIZE];
    struct secret password;
    char *certificate_name; /* NULL: no certificate logs in as this user */
    unsigned roles;
    char site[NAME_SIZE]; /* the only one that may ship with this login; empty: any */
};

/* In PEM. */
struct tls_config {
    struct secret cert; /* with a key, or neither is given */
    struct secret key;
    struct secret ca;
};

struct cluster_config {
    struct name_list etcd_urls; /* none: the site is this one node */
    char *etcd_prefix;
    char etcd_user[NAME_SIZE];
    struct secret etcd_password;
    struct tls_config etcd_tls;
    struct name_list founders;
    uint64_t replication_factor;
    uint64_t min_copies;
    char rack[NAME_SIZE];
    uint64_t lease_ns;
    uint64_t replace_after_ns;
    struct address resp_address; /* as clients and other nodes reach this one */
    char *url;
    struct destination_config peers; /* the other nodes, as a destination with no URL */
};

struct config {
    char *path; /* of the file; NULL if it was not loaded from one */
    char site[NAME_SIZE];
    char node_name[NAME_SIZE];
    char wire_name[NAME_SIZE]; /* the site's, or in a cluster "SITE/NAME" */
    char *data_dir;
    uint64_t max_clock_skew_ns;
    struct address resp_address;
    struct address http_address;
    enum log_level log_level;
    enum log_format log_format;
    uint64_t log_period_ns;   /* 0: no periodic line */
    uint64_t digest_log_size; /* for all namespaces together */
    struct namespace_config *namespaces;
    size_t namespace_count; /* at least 1 */
    struct destination_config *destinations;
    size_t destination_count;
    struct user_config *users;
    size_t user_count; /* 0: there is no login, and both addresses are loopback */
    struct tls_config tls;
    struct cluster_config cluster;
};

/* Empty text gives the defaults. An error reads "<file_name>:LINE: what is wrong". Only the second
 * reads the files that settings name. */
struct config *config_parse(const char *file_name, struct slice text, struct error *error);
struct config *config_load(struct disk *disk, const char *path, struct error *error);
void config_free(struct config *config);

bool config_is_name(struct slice text);
bool config_lists(const struct name_list *list, const char *name);

/* The first namespace of that name, or NULL. */
const struct namespace_config *config_find_namespace(const struct config *config, const char *name);

static inline bool config_is_clustered(const struct config *config)
{
    return config->cluster.etcd_urls.count > 0;
}

static inline bool config_is_kafka(const struct destination_config *destination)
{
    return destination->kafka.brokers != NULL;
}

/* Whether a destination receives a namespace. */
bool config_ships_namespace(const struct destination_config *destination, const char *name);

/* A duration as the file spells it, where a bare number counts `bare_unit_ns`. */
bool config_parse_duration(const char *text, uint64_t bare_unit_ns, uint64_t *ns);
