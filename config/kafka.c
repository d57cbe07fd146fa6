#include "config/kafka.h"

#include "base/memory.h"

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

bool kafka_check(const struct config *config, const struct destination_config *destination,
                 struct source source)
{
    (void)config;
    (void)destination;
    return document_fail(source.document, source_at(source, "kafka"),
                         "`kafka` is not supported by this version; remove it");
}
