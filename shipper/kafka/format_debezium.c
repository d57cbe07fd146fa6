/* A Debezium envelope with its schema, as Kafka Connect's JsonConverter writes one. */
#include "base/env.h"
#include "shipper/kafka/format.h"
#include "shipper/kafka/json_text.h"

#define FIELD(name, type, optional)                                                                \
    "{\"field\":\"" name "\",\"type\":\"" type "\",\"optional\":" optional "}"

// clang-format off
#define ROW(name)                                                                                  \
    "{\"field\":\"" name "\",\"type\":\"struct\",\"optional\":true,"                               \
    "\"name\":\"tombship.record.Value\",\"fields\":["                                              \
    FIELD("key", "string", "false") ","                                                            \
    FIELD("kind", "string", "true") ","                                                            \
    "{\"field\":\"bins\",\"type\":\"string\",\"optional\":true,"                                   \
    "\"name\":\"io.debezium.data.Json\",\"version\":1},"                                           \
    FIELD("generation", "int64", "true") ","                                                       \
    FIELD("expires_at", "int64", "true") "]}"

/* Sinks know an envelope by the end of its name. */
static const char SCHEMA[] =
    "{\"type\":\"struct\",\"optional\":false,\"name\":\"tombship.record.Envelope\",\"version\":1,"
    "\"fields\":[" ROW("before") "," ROW("after") ","
    "{\"field\":\"source\",\"type\":\"struct\",\"optional\":false,"
    "\"name\":\"tombship.Source\",\"fields\":["
    FIELD("version", "string", "false") ","
    FIELD("connector", "string", "false") ","
    FIELD("name", "string", "false") ","
    FIELD("ts_ms", "int64", "false") ","
    FIELD("db", "string", "false") ","
    FIELD("table", "string", "false") ","
    FIELD("site", "string", "true") ","
    FIELD("record_version", "string", "false") ","
    FIELD("cause", "string", "true") "]},"
    FIELD("op", "string", "false") ","
    FIELD("ts_ms", "int64", "true") "]}";
// clang-format on

static void put_written_row(const struct record *record, struct buffer *into)
{
    json_put_raw(into, "\"before\":null,\"after\":{\"key\":");
    json_put_name(into, record->key);
    json_put_raw(into, ",\"kind\":");
    json_put_text(into, record_kind_name(record->kind));

    struct buffer bins = {0};
    json_put_bins(&bins, record);
    json_put_raw(into, ",\"bins\":");
    json_put_string(into, buffer_slice(&bins));
    buffer_free(&bins);

    json_put_raw(into, ",\"generation\":");
    json_put_count(into, record->generation);
    json_put_raw(into, ",\"expires_at\":");
    json_put_time(into, record->expires_at_ms);
    json_put_raw(into, record->generation == 1 ? "},\"op\":\"c\"" : "},\"op\":\"u\"");
}

static void put_deleted_row(const struct record *record, struct buffer *into)
{
    json_put_raw(into, "\"before\":{\"key\":");
    json_put_name(into, record->key);
    json_put_raw(into, ",\"kind\":null,\"bins\":null,\"generation\":null,\"expires_at\":null},"
                       "\"after\":null,\"op\":\"d\"");
}

static void put_source(const struct change *change, struct buffer *into)
{
    const struct record *record = change->record;
    json_put_raw(into,
                 "{\"version\":\"" TOMBSHIP_VERSION "\",\"connector\":\"tombship\",\"name\":");
    json_put_text(into, change->destination);
    json_put_raw(into, ",\"ts_ms\":");
    json_put_count(into, record->version.stamp / MILLISECOND);
    json_put_raw(into, ",\"db\":");
    json_put_text(into, change->namespace_name);
    json_put_raw(into, ",\"table\":");
    json_put_name(into, key_set(record->key));
    json_put_raw(into, ",\"site\":");
    json_put_text(into, change->site);
    json_put_raw(into, ",\"record_version\":");
    json_put_text(into, format_version(record->version).text);
    json_put_raw(into, ",\"cause\":");
    json_put_text(into, record_is_live(record->kind) ? NULL : record_kind_name(record->kind));
    json_put_raw(into, "}");
}

void format_debezium(const struct change *change, struct buffer *into)
{
    const struct record *record = change->record;
    json_put_raw(into, "{\"schema\":");
    json_put_raw(into, SCHEMA);
    json_put_raw(into, ",\"payload\":{");
    (record_is_live(record->kind) ? put_written_row : put_deleted_row)(record, into);
    json_put_raw(into, ",\"source\":");
    put_source(change, into);
    json_put_raw(into, ",\"ts_ms\":");
    json_put_count(into, change->now_ms);
    json_put_raw(into, "}}");
}
