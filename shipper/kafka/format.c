#include "shipper/kafka/format.h"

#define DIGITS_PER_NUMBER (VERSION_TEXT_SIZE / 2)

static const char HEX_DIGITS[16] = "0123456789abcdef";

void format_change(enum kafka_format format, const struct change *change, struct buffer *into)
{
    switch (format) {
    case KAFKA_JSON:
        format_json(change, into);
        break;
    case KAFKA_PROTOBUF:
        format_protobuf(change, into);
        break;
    case KAFKA_DEBEZIUM:
        format_debezium(change, into);
        break;
    case KAFKA_AEROSPIKE_JSON:
        format_aerospike(change, into);
        break;
    }
}

struct version_text format_version(struct version version)
{
    struct version_text spelled = {0};
    for (size_t i = DIGITS_PER_NUMBER; i-- > 0; version.stamp >>= 4, version.origin >>= 4) {
        spelled.text[i] = HEX_DIGITS[version.stamp & 0xf];
        spelled.text[DIGITS_PER_NUMBER + i] = HEX_DIGITS[version.origin & 0xf];
    }
    return spelled;
}

bool format_parse_version(struct slice text, struct version *version)
{
    if (text.size != VERSION_TEXT_SIZE) {
        return false;
    }

    struct version parsed = {0};
    for (size_t i = 0; i < VERSION_TEXT_SIZE; i++) {
        const char *digit = memchr(HEX_DIGITS, text.data[i], sizeof HEX_DIGITS);
        if (digit == NULL) {
            return false;
        }
        uint64_t *number = i < DIGITS_PER_NUMBER ? &parsed.stamp : &parsed.origin;
        *number = *number << 4 | (uint64_t)(digit - HEX_DIGITS);
    }
    *version = parsed;
    return true;
}
