#include "base/memory.h"
#include "shipper/kafka/change.pb-c.h"
#include "shipper/kafka/format.h"
#include "shipper/wire/wire.h"
#include "store/bins.h"

#include <stdlib.h>

static Tombship__Bin message_of(const struct bin *bin)
{
    Tombship__Bin message = TOMBSHIP__BIN__INIT;
    message.name = wire_bytes(bin->name);
    switch (bin->type) {
    case BIN_BYTES:
        message.value_case = TOMBSHIP__BIN__VALUE_BYTES_VALUE;
        message.bytes_value = wire_bytes(bin->bytes);
        break;
    case BIN_INTEGER:
        message.value_case = TOMBSHIP__BIN__VALUE_INTEGER_VALUE;
        message.integer_value = bin->integer;
        break;
    case BIN_DOUBLE:
        message.value_case = TOMBSHIP__BIN__VALUE_DOUBLE_VALUE;
        message.double_value = bin->real;
        break;
    case BIN_BOOLEAN:
        message.value_case = TOMBSHIP__BIN__VALUE_BOOLEAN_VALUE;
        message.boolean_value = bin->boolean;
        break;
    case BIN_JSON:
        message.value_case = TOMBSHIP__BIN__VALUE_JSON_VALUE;
        message.json_value = wire_bytes(bin->bytes);
        break;
    }
    return message;
}

void format_protobuf(const struct change *change, struct buffer *into)
{
    const struct record *record = change->record;
    bool is_write = record_is_live(record->kind);
    struct version_text version = format_version(record->version);

    Tombship__Change message = TOMBSHIP__CHANGE__INIT;
    message.op = is_write ? TOMBSHIP__CHANGE__OP__WRITE : TOMBSHIP__CHANGE__OP__DELETE;
    message.namespace_ = (char *)change->namespace_name;
    message.key = wire_bytes(record->key);
    message.generation = record->generation;
    message.last_update_time = record->version.stamp;
    message.site = (char *)(change->site == NULL ? "" : change->site);
    message.version = version.text;
    message.is_string = record->kind == RECORD_STRING;
    message.expires_at = record->expires_at_ms;
    message.cause = (char *)(is_write ? "" : record_kind_name(record->kind));

    LIST(Tombship__Bin) bins = {0};
    struct bin bin;
    for (struct bin_cursor cursor = bins_of(record); bins_next(&cursor, &bin);) {
        LIST_PUSH(bins, message_of(&bin));
    }
    message.n_bins = bins.count;
    message.bins = (Tombship__Bin **)memory_new(bins.count, sizeof(Tombship__Bin *));
    for (size_t i = 0; i < bins.count; i++) {
        message.bins[i] = &bins.items[i];
    }

    uint8_t *room = buffer_reserve(into, tombship__change__get_packed_size(&message));
    into->size += tombship__change__pack(&message, room);
    free((void *)message.bins);
    free(bins.items);
}
