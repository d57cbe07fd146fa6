/* The settings of a node, as types. Durations are nanoseconds and sizes are bytes. Every value in
 * a loaded configuration has been checked, alone and against the others. */
#pragma once

#include "base/disk.h"
#include "base/log.h"

/* A name of a site, node, namespace or destination is 1 to 63 of [A-Za-z0-9_.-], and begins with
 * a letter or a digit. */
#define NAME_SIZE 64

#define NAMESPACES_MAX 64
#define DESTINATIONS_MAX 32
#define FILTER_SETS_MAX 64    /* in one `sets` or `ignore-sets` */
#define SET_NAME_SIZE_MAX 255 /* of a set that a filter or a truncation names */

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
    uint64_t max_disk_size;    /* 0: what the file system has */
    uint64_t max_memory_size;  /* of the index, and of the data with `storage: memory`; 0: none */
    uint64_t evict_disk_pct;   /* of max_disk_size; 0: never evict */
    uint64_t evict_memory_pct; /* of max_memory_size; 0: never evict */
    uint64_t defrag_lwm_pct;
    uint64_t defrag_sleep_ns;
    uint64_t erase_within_ns;
    uint64_t tomb_raider_period_ns;
    uint64_t tomb_raider_eligible_age_ns;
    uint64_t tomb_raider_sleep_ns;
};

struct destination_config {
    char name[NAME_SIZE];
    char *url;
    bool delete_shipping_enabled;
    uint64_t reconcile_period_ns;
    uint64_t max_bytes_per_second; /* 0: no cap */
    struct name_list sets;
    struct name_list ignore_sets;
    struct name_list namespaces;
};

struct config {
    char site[NAME_SIZE];
    char node_name[NAME_SIZE];
    char *data_dir;
    uint64_t max_clock_skew_ns;
    struct address resp_address;
    struct address http_address;
    enum log_level log_level;
    uint64_t digest_log_size; /* for all namespaces together */
    struct namespace_config *namespaces;
    size_t namespace_count; /* at least 1 */
    struct destination_config *destinations;
    size_t destination_count;
};

/* Empty text gives the defaults. An error reads "<file_name>:LINE: what is wrong". */
struct config *config_parse(const char *file_name, struct slice text, struct error *error);
struct config *config_load(struct disk *disk, const char *path, struct error *error);
void config_free(struct config *config);

bool config_is_name(struct slice text);

/* Whether a destination receives a namespace. */
bool config_ships_namespace(const struct destination_config *destination, const char *name);

/* A duration as the file spells it, where a bare number counts `bare_unit_ns`. */
bool config_parse_duration(const char *text, uint64_t bare_unit_ns, uint64_t *ns);
