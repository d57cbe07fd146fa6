/* The values of Kafka messages, in each format of docs/kafka.md. Safe on any thread. */
#pragma once

#include "base/buffer.h"
#include "config/config.h"
#include "store/record.h"

#define VERSION_TEXT_SIZE 32

/* A record's state: live, or a tombstone whose kind is the cause. */
struct change {
    const struct record *record;
    const char *namespace_name;
    const char *site; /* that wrote it; NULL if unknown */
    const char *destination;
    uint64_t now_ms;
};

/* Appends the value, which is never empty. */
void format_change(enum kafka_format format, const struct change *change, struct buffer *into);

/* Hex digits that sort as the versions do, and a NUL. */
struct version_text {
    char text[VERSION_TEXT_SIZE + 1];
};
struct version_text format_version(struct version version);
bool format_parse_version(struct slice text, struct version *version);

/* ---- For format.c ---- */

void format_json(const struct change *change, struct buffer *into);
void format_protobuf(const struct change *change, struct buffer *into);
void format_debezium(const struct change *change, struct buffer *into);
void format_aerospike(const struct change *change, struct buffer *into);
