#include "shipper/kafka/format.h"
#include "shipper/kafka/json_text.h"

void format_json(const struct change *change, struct buffer *into)
{
    const struct record *record = change->record;
    bool is_write = record_is_live(record->kind);
    json_put_raw(into, is_write ? "{\"op\":\"write\"" : "{\"op\":\"delete\"");
    json_put_raw(into, ",\"namespace\":");
    json_put_text(into, change->namespace_name);
    json_put_raw(into, ",\"key\":");
    json_put_bytes(into, record->key);

    json_put_raw(into, is_write ? ",\"kind\":" : ",\"cause\":");
    json_put_text(into, record_kind_name(record->kind));
    if (is_write) {
        json_put_raw(into, ",\"bins\":");
        json_put_bins(into, record);
        json_put_raw(into, ",\"expires_at\":");
        json_put_time(into, record->expires_at_ms);
    }

    json_put_raw(into, ",\"generation\":");
    json_put_count(into, record->generation);
    json_put_raw(into, ",\"last_update_time\":");
    json_put_count(into, record->version.stamp);
    json_put_raw(into, ",\"site\":");
    json_put_text(into, change->site);
    json_put_raw(into, ",\"version\":\"");
    json_put_raw(into, format_version(record->version).text);
    json_put_raw(into, "\"}");
}
