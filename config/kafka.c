#include "config/kafka.h"

#include "base/memory.h"
#include "config/topic.h"

#include <librdkafka/rdkafka.h>
#include <stdlib.h>
#include <strings.h>

#define PARTITIONS_MAX 10000
#define COPIES_MAX 100
#define PROPERTIES_MAX 64

#define OF_KAFKA(field) offsetof(struct kafka_config, field)

static const char *const FORMATS[] = {"json", "protobuf", "debezium", "aerospike-json", NULL};

static const struct setting KAFKA_SETTINGS[] = {
    {"brokers", SETTING_TEXT, OF_KAFKA(brokers), .preset = NULL},
    {"topic", SETTING_TEXT, OF_KAFKA(topic), .preset = NULL},
    {"format", SETTING_CHOICE, OF_KAFKA(format), "json", .choices = FORMATS},
    {"create-topic", SETTING_SWITCH, OF_KAFKA(create_topic), .preset = "false"},
    {"partitions", SETTING_COUNT, OF_KAFKA(partitions), "0", RANGE(0, PARTITIONS_MAX)},
    {"replication-factor", SETTING_COUNT, OF_KAFKA(replication_factor), "0", RANGE(0, COPIES_MAX)},
    {"null-after-delete", SETTING_SWITCH, OF_KAFKA(null_after_delete), .preset = "true"},
    {"properties", SETTING_PROPERTIES, OF_KAFKA(properties), .most = PROPERTIES_MAX},
    {"property-files", SETTING_PROPERTY_FILES, OF_KAFKA(property_files), .most = PROPERTIES_MAX},
};

const struct section KAFKA_SECTION = {SECTION("under a destination's `kafka`", KAFKA_SETTINGS)};

#define BROKER_SEPARATORS ", "
#define BROKERS_CHARACTERS TOPIC_CHARACTERS ":,[]/ "

/* librdkafka takes a topic's properties with this in front too. */
#define TOPIC_PROPERTY_PREFIX "topic."

#define LOSES "acknowledged messages could be lost"
#define REORDERS "a key's messages could change their order"

struct guarded_property {
    const char *name;
    const char *allowed[6]; /* the values that do no harm */
    const char *reason;
};

static const struct guarded_property GUARDED[] = {
    {"acks", {"all", "-1"}, LOSES},
    {"request.required.acks", {"all", "-1"}, LOSES},
    {"test.mock.num.brokers", {"0"}, LOSES},
    {"enable.idempotence", {"true", "t", "1"}, REORDERS},
    {"max.in.flight", {"1", "2", "3", "4", "5"}, REORDERS},
    {"max.in.flight.requests.per.connection", {"1", "2", "3", "4", "5"}, REORDERS},
    {"queuing.strategy", {"fifo"}, REORDERS},
    {"partitioner", {"murmur2_random", "murmur2"}, "partitions would not be the Java client's"},
    {"delivery.report.only.error", {"false", "f", "0"}, "the node needs every delivery report"},
    {"enabled_events", {NULL}, "the node needs every delivery report"},
    {"api.version.request", {"true", "t", "1"}, "messages would have no headers"},
    {"enable.sparse.connections", {"false", "f", "0"}, "a new leader could go unnoticed for long"},
    {"transactional.id", {NULL}, "a node of a cluster sets its own, and a lone one uses none"},
    {"allow.auto.create.topics",
     {"false", "f", "0"},
     "such a topic would not be compacted; use `create-topic`"},
    {"bootstrap.servers", {NULL}, "use `brokers`"},
    {"metadata.broker.list", {NULL}, "use `brokers`"},
    {"plugin.library.paths", {NULL}, "a plugin can change or drop messages"},
    {"log.queue", {"false", "f", "0"}, "that queue would grow without a bound"},
};

/* Why a property is refused, or NULL. `value` is NULL if it is yet to be read. */
static const char *harm_of(const char *name, const char *value)
{
    size_t prefix_size = strlen(TOPIC_PROPERTY_PREFIX);
    name += strncmp(name, TOPIC_PROPERTY_PREFIX, prefix_size) == 0 ? prefix_size : 0;
    if (strcmp(name, "retries") == 0 || strcmp(name, "message.send.max.retries") == 0) {
        return value == NULL || strtol(value, NULL, 0) < 1 ? "idempotence needs retries" : NULL;
    }

    for (size_t i = 0; i < COUNT_OF(GUARDED); i++) {
        if (strcmp(name, GUARDED[i].name) != 0) {
            continue;
        }
        const char *const *allowed = GUARDED[i].allowed;
        while (*allowed != NULL && (value == NULL || strcasecmp(value, *allowed) != 0)) {
            allowed++;
        }
        return *allowed == NULL ? GUARDED[i].reason : NULL;
    }
    return NULL;
}

/* The library's own words are not shown, since they can quote a secret. */
static rd_kafka_conf_res_t try_property(const char *name, const char *value)
{
    char ignored[ERROR_MESSAGE_SIZE];
    rd_kafka_conf_t *settings = rd_kafka_conf_new();
    rd_kafka_conf_res_t result = rd_kafka_conf_set(settings, name, value, ignored, sizeof ignored);
    rd_kafka_conf_destroy(settings);
    return result;
}

static bool check_property(const struct property *property, struct source list)
{
    const char *value = property->value.path != NULL ? NULL : property->value.text;
    const char *harm = harm_of(property->name, value);
    const yaml_node_t *line = source_at(list, property->name);
    struct printable name = slice_printable(slice_of_text(property->name));
    if (harm != NULL) {
        return document_fail(list.document, line, "the property `%s` cannot be set so: %s",
                             name.text, harm);
    }

    rd_kafka_conf_res_t result = try_property(property->name, value != NULL ? value : "");
    if (result == RD_KAFKA_CONF_UNKNOWN) {
        return document_fail(list.document, line, "librdkafka %s has no property `%s`",
                             rd_kafka_version_str(), name.text);
    }
    return result == RD_KAFKA_CONF_OK || value == NULL ||
           document_fail(list.document, line, "librdkafka %s does not take this value for `%s`",
                         rd_kafka_version_str(), name.text);
}

static bool check_properties(const struct kafka_config *kafka, struct source source)
{
    struct source values = source_child(source, "properties");
    struct source files = source_child(source, "property-files");
    for (size_t i = 0; i < kafka->properties.count; i++) {
        if (!check_property(&kafka->properties.items[i], values)) {
            return false;
        }
    }

    for (size_t i = 0; i < kafka->property_files.count; i++) {
        const struct property *property = &kafka->property_files.items[i];
        if (!check_property(property, files)) {
            return false;
        }
        if (source_has(values, property->name)) {
            return document_fail(source.document, source_at(files, property->name),
                                 "`%s` is under `properties` too; keep one", property->name);
        }
    }
    return true;
}

static struct slice next_broker(const char **list)
{
    *list += strspn(*list, BROKER_SEPARATORS);
    struct slice broker = slice_of(*list, strcspn(*list, BROKER_SEPARATORS));
    *list += broker.size;
    return broker;
}

static bool share_a_broker(const char *one, const char *other)
{
    for (struct slice broker; (broker = next_broker(&one)).size > 0;) {
        for (const char *rest = other; *rest != '\0';) {
            if (slice_equal(broker, next_broker(&rest))) {
                return true;
            }
        }
    }
    return false;
}

/* One namespace of one destination. */
struct publisher {
    const struct destination_config *destination;
    const char *namespace_name;
};

static struct topic_name topic_of(struct publisher publisher, const char *set)
{
    return kafka_topic_of(&publisher.destination->kafka, publisher.namespace_name,
                          slice_of_text(set));
}

static bool ships_set(const struct destination_config *destination, const char *set)
{
    return destination->sets.given ? config_lists(&destination->sets, set)
                                   : !config_lists(&destination->ignore_sets, set);
}

/* Whether a topic that is named outright is also the one that the other has for some set. */
static bool names_topic_of_set(struct publisher named, struct publisher other)
{
    struct topic_name topic = topic_of(named, "");
    struct topic_name prefix;
    struct topic_name suffix;
    kafka_topic_ends(&other.destination->kafka, other.namespace_name, &prefix, &suffix);
    if (strlen(topic.text) <= strlen(prefix.text)) {
        return false;
    }

    struct topic_name set = topic;
    char *name = set.text + strlen(prefix.text);
    for (size_t size = strlen(name); size > 0; name[--size] = '\0') {
        if (strcmp(topic_of(other, name).text, topic_of(named, name).text) == 0 &&
            ships_set(named.destination, name) && ships_set(other.destination, name)) {
            return true;
        }
    }
    return false;
}

static bool share_a_topic(struct publisher one, struct publisher other)
{
    return strcmp(topic_of(one, "").text, topic_of(other, "").text) == 0 ||
           names_topic_of_set(one, other) || names_topic_of_set(other, one);
}

/* A namespace that some destination up to this one sends to the same topic, or NULL. */
static const char *find_rival(const struct config *config,
                              const struct destination_config *destination, const char *name)
{
    for (const struct destination_config *other = config->destinations; other <= destination;
         other++) {
        bool is_same_cluster = config_is_kafka(other) &&
                               share_a_broker(other->kafka.brokers, destination->kafka.brokers);
        for (size_t i = 0; is_same_cluster && i < config->namespace_count; i++) {
            const char *rival = config->namespaces[i].name;
            if (strcmp(rival, name) != 0 && config_ships_namespace(other, rival) &&
                share_a_topic((struct publisher){destination, name},
                              (struct publisher){other, rival})) {
                return rival;
            }
        }
    }
    return NULL;
}

static bool check_topic(const struct config *config, const struct destination_config *destination,
                        struct source source)
{
    for (size_t i = 0; i < config->namespace_count; i++) {
        const char *name = config->namespaces[i].name;
        if (!config_ships_namespace(destination, name)) {
            continue;
        }
        if (!kafka_topic_is_valid(&destination->kafka, name)) {
            return document_fail(source.document, source_at(source, "topic"),
                                 "a topic's name is 1 to %d letters, digits, `.`, `_` and `-`, and "
                                 "may hold {namespace}, and {set}, which counts as %d",
                                 TOPIC_NAME_SIZE - 1, TOPIC_SET_SIZE_MAX);
        }

        const char *rival = find_rival(config, destination, name);
        if (rival != NULL) {
            return document_fail(
                source.document, source_at(source, "topic"),
                "the namespaces `%s` and `%s` would overwrite each other's keys in "
                "one topic; put {namespace} in `topic`, or choose one with "
                "`namespaces`",
                name, rival);
        }
    }
    return true;
}

static bool is_broker_list(const char *text)
{
    return strspn(text, BROKERS_CHARACTERS) == strlen(text) &&
           strspn(text, BROKER_SEPARATORS) < strlen(text);
}

bool kafka_check(const struct config *config, const struct destination_config *destination,
                 struct source source)
{
    const struct kafka_config *kafka = &destination->kafka;
    struct source section = source_child(source, "kafka");
    if (kafka->brokers == NULL || !is_broker_list(kafka->brokers)) {
        return document_fail(source.document, source_at(section, "brokers"),
                             "`kafka` needs `brokers`, like 127.0.0.1:9092, with commas between "
                             "several");
    }
    if (kafka->topic == NULL) {
        return document_fail(source.document, section.node, "`kafka` needs a `topic`");
    }
    return check_topic(config, destination, section) && check_properties(kafka, section);
}
