#include "store/bins.h"

#include "base/memory.h"

#define STRING_BIN_NAME "value"

struct bin_cursor bins_of(const struct record *record)
{
    struct slice body = record_is_live(record->kind) ? record->body : (struct slice){0};
    return (struct bin_cursor){reader_of(body), .is_string = record->kind == RECORD_STRING};
}

static bool decode_value(struct bin *bin, uint8_t type, struct slice value)
{
    struct reader reader = reader_of(value);
    bin->type = (enum bin_type)type;

    switch (type) {
    case BIN_BYTES:
    case BIN_JSON:
        bin->bytes = value;
        return true;
    case BIN_INTEGER:
        bin->integer = (int64_t)reader_u64(&reader);
        return reader_finished(&reader);
    case BIN_DOUBLE: {
        uint64_t bits = reader_u64(&reader);
        memcpy(&bin->real, &bits, sizeof bits);
        return reader_finished(&reader);
    }
    case BIN_BOOLEAN: {
        uint8_t byte = reader_u8(&reader);
        bin->boolean = byte == 1;
        return byte <= 1 && reader_finished(&reader);
    }
    default:
        return false;
    }
}

bool bins_next(struct bin_cursor *cursor, struct bin *bin)
{
    struct reader *reader = &cursor->reader;

    if (cursor->is_string) {
        cursor->is_string = false;
        bin->name = slice_of_text(STRING_BIN_NAME);
        bin->type = BIN_BYTES;
        bin->bytes = reader_take(reader, reader->rest.size);
        return true;
    }
    if (reader->rest.size == 0) {
        return false;
    }

    bin->name = reader_sized(reader);
    uint8_t type = reader_u8(reader);
    struct slice value = reader_sized(reader);
    if (reader->failed || !decode_value(bin, type, value)) {
        reader_fail(reader);
        return false;
    }
    return true;
}

bool bins_find(const struct record *record, struct slice name, struct bin *bin)
{
    for (struct bin_cursor cursor = bins_of(record); bins_next(&cursor, bin);) {
        if (slice_equal(bin->name, name)) {
            return true;
        }
    }
    return false;
}

static size_t value_size(const struct bin *bin)
{
    switch (bin->type) {
    case BIN_INTEGER:
    case BIN_DOUBLE:
        return sizeof(uint64_t);
    case BIN_BOOLEAN:
        return sizeof(uint8_t);
    default:
        return bin->bytes.size;
    }
}

void bins_put(struct buffer *body, const struct bin *bin)
{
    buffer_put_sized(body, bin->name);
    buffer_put_u8(body, (uint8_t)bin->type);
    buffer_put_varint(body, value_size(bin));

    switch (bin->type) {
    case BIN_BYTES:
    case BIN_JSON:
        buffer_put_slice(body, bin->bytes);
        break;
    case BIN_INTEGER:
        buffer_put_u64(body, (uint64_t)bin->integer);
        break;
    case BIN_DOUBLE: {
        uint64_t bits;
        memcpy(&bits, &bin->real, sizeof bits);
        buffer_put_u64(body, bits);
        break;
    }
    case BIN_BOOLEAN:
        buffer_put_u8(body, bin->boolean);
        break;
    }
}

uint64_t bins_size(const struct record *record)
{
    if (record->kind != RECORD_BINS) {
        return record->body.size;
    }

    uint64_t values = 0;
    struct bin bin;
    for (struct bin_cursor cursor = bins_of(record); bins_next(&cursor, &bin);) {
        values += value_size(&bin);
    }
    return MAX(values, (record->body.size + 1) / 2);
}
